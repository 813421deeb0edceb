"""scanpy on Dask, from an .h5ad of raw counts that stays on disk to Leiden labels.

The answer is written again after each stage, since the time limit ends the process at once.
"""

import faulthandler
import json
import os
import sys
import time
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np

_ROWS_A_CHUNK = 20_000


def stages(table: str, seed: int, labels: Path) -> Iterator[str]:
    """Names each stage before it starts. A lazy one's work is done by the next that needs it."""
    yield "import"
    import anndata
    import dask
    import h5py
    import scanpy
    from sklearn_ann.kneighbors.annoy import AnnoyTransformer

    # Threads, as ours: the peak memory is then that of one process.
    dask.config.set(scheduler="threads", num_workers=int(os.environ.get("OMP_NUM_THREADS", 0)))
    yield "read"
    with h5py.File(table, "r") as file:
        obs, var = (anndata.io.read_elem(file[name]) for name in ("obs", "var"))
        chunks = min(_ROWS_A_CHUNK, len(obs)), len(var)
        cells = anndata.AnnData(anndata.experimental.read_elem_lazy(file["X"], chunks), obs, var)
    yield "normalize_total"
    scanpy.pp.normalize_total(cells, target_sum=1e4)
    yield "log1p"
    scanpy.pp.log1p(cells)
    yield "highly_variable_genes"
    scanpy.pp.highly_variable_genes(cells, n_top_genes=min(2000, cells.n_vars))
    yield "pca"
    scanpy.pp.pca(cells, n_comps=min(50, min(cells.shape) - 1), svd_solver="covariance_eigh")
    cells.obsm["X_pca"] = cells.obsm["X_pca"].compute()
    yield "neighbors"
    scanpy.pp.neighbors(cells, transformer=AnnoyTransformer(n_neighbors=15))
    yield "leiden"
    scanpy.tl.leiden(cells, flavor="igraph", n_iterations=2, directed=False, random_state=seed)
    np.save(labels, cells.obs["leiden"].cat.codes.to_numpy())


def main(table: str, job: str, answer: str) -> None:
    settings = json.loads(job)
    # This watchdog needs no GIL, which numba and igraph hold for a long time.
    faulthandler.dump_traceback_later(settings["limit"], exit=True)
    seconds: dict[str, float] = {}
    remaining = stages(table, settings["seed"], Path(answer).with_name("labels.npy"))
    stage = next(remaining, None)
    while True:
        state = {"version": version("scanpy"), "seconds": seconds, "unfinished": stage}
        Path(answer).write_text(json.dumps(state), encoding="utf-8")
        if stage is None:
            return
        start, following = time.perf_counter(), next(remaining, None)
        seconds[stage] = time.perf_counter() - start
        print(f"scanpy, {stage}: {seconds[stage]:.1f} s", flush=True)
        stage = following


if __name__ == "__main__":
    main(*sys.argv[1:])
