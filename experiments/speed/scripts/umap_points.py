"""scanpy's UMAP of some principal components."""

import json
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np


def main(table: str, job: str, answer: str) -> None:
    import scanpy

    rows, seed = scanpy.AnnData(np.load(table).astype(np.float32)), json.loads(job)["seed"]
    scanpy.pp.neighbors(rows, n_neighbors=min(15, rows.n_obs // 3), use_rep="X", random_state=seed)
    scanpy.tl.umap(rows, random_state=seed)
    found = {"version": version("scanpy"), "points": rows.obsm["X_umap"].tolist()}
    Path(answer).write_text(json.dumps(found), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
