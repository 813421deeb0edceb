"""
Single cells in batches
=======================

Cells from two runs differ by their run as well as by their type. We cluster across the runs, and
write the result into an AnnData for scanpy. This needs the extra ``anndata``.
"""

# %%
# We simulate raw counts of four types, with 25 marker genes each. The runs hold the types in
# unequal shares, so subtracting each run's mean would remove some of the biology too.
import anndata
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from gpuvarsel import AutoMixture, annotate, plots

random = np.random.default_rng(0)
run = np.repeat(["first", "second"], 300)
cell_type = np.repeat(np.tile(np.arange(4), 2), [140, 80, 50, 30, 40, 60, 90, 110])
level = random.normal(0, 0.7, 500) + 1.5 * (cell_type[:, None] == np.arange(500) // 25)
level[run == "second"] += random.normal(0, 0.6, 500)
depth = random.lognormal(0, 0.3, (600, 1))

adata = anndata.AnnData(sparse.csr_matrix(random.poisson(depth * np.exp(level)), dtype="float32"))
adata.var_names = [f"gene{j}" for j in range(500)]
adata.obs["run"], adata.obs["type"] = run, np.array(["T", "B", "NK", "monocyte"])[cell_type]

# %%
# Without the batch, the runs split the types
# -------------------------------------------
naive = AutoMixture(random_state=0).fit(adata)
assert adjusted_rand_score(cell_type, naive.labels_) < 0.9
print(pd.crosstab([adata.obs["type"], adata.obs["run"]], naive.labels_, colnames=["cluster"]))

# %%
# With it, each type is one cluster
# ---------------------------------
# Give raw counts: they are scaled by depth and logged for you.
model = AutoMixture(random_state=0).fit(adata, batch=adata.obs["run"])
assert adjusted_rand_score(cell_type, model.labels_) > 0.95
print(pd.crosstab([adata.obs["type"], adata.obs["run"]], model.labels_, colnames=["cluster"]))

# %%
# ``annotate`` writes the clusters, the markers and a map where scanpy looks for them.
# ``sc.pl.embedding(adata, "gpuvarsel", color="gpuvarsel")`` would draw the left panel.
annotate(model, adata)

figure = Figure(figsize=(8, 3.8), layout="constrained")
for axes, column in zip(figure.subplots(1, 2), ["gpuvarsel", "run"], strict=True):
    for name, rows in adata.obs.groupby(column, observed=True).indices.items():
        axes.scatter(*adata.obsm["X_gpuvarsel"][rows].T, s=6, label=name)
    axes.set(xticks=[], yticks=[])
    axes.legend(title="run" if column == "run" else "cluster", markerscale=2)

# %%
# Read the markers
# ----------------
# A q-value is given only for a cluster that is apart from all the others.
higher = model.markers_.query("direction == 'higher'")
print(higher.groupby("cluster").head(2)[["cluster", "variable", "effect_size", "q_value"]])

# %%
plots.heatmap(model, adata, batch=adata.obs["run"])
