"""What a user of scanpy runs: from a file of raw counts to labels, markers and a UMAP on disk.

If the cells have a batch, Harmony corrects their components.
"""

import json
import sys
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from scipy import sparse


def main(table: str, job: str, answer: str) -> None:
    import scanpy

    seed, folder = json.loads(job)["seed"], Path(answer).parent
    if table.endswith(".h5ad"):
        cells = scanpy.read_h5ad(table)
    else:
        cells = scanpy.read_csv(table, first_column_names=True)
        cells.X = sparse.csr_matrix(cells.X)
    scanpy.pp.normalize_total(cells)
    scanpy.pp.log1p(cells)
    scanpy.pp.highly_variable_genes(cells, n_top_genes=min(2000, cells.n_vars))
    scanpy.pp.pca(cells, n_comps=min(50, min(cells.shape) - 1), random_state=seed)
    if "batch" in cells.obs:
        import harmonypy

        points = cells.obsm["X_pca"]
        corrected = harmonypy.run_harmony(points, cells.obs, "batch", verbose=False).Z_corr
        cells.obsm["X_pca"] = corrected if corrected.shape == points.shape else corrected.T
    scanpy.pp.neighbors(cells, n_neighbors=min(15, cells.n_obs // 3), random_state=seed)
    scanpy.tl.leiden(cells, flavor="igraph", n_iterations=2, directed=False, random_state=seed)
    scanpy.tl.rank_genes_groups(cells, "leiden")
    scanpy.tl.umap(cells, random_state=seed)

    cells.obs.to_csv(folder / "labels.csv")
    pd.DataFrame(cells.uns["rank_genes_groups"]["names"][:100]).to_csv(folder / "markers.csv")
    scanpy.pl.umap(cells, color="leiden", return_fig=True).savefig(folder / "umap.png")
    Path(answer).write_text(json.dumps({"version": version("scanpy")}), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
