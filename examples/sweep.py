"""
A sweep with Hydra
==================

Does the result depend on the model or the seed? We fit one table under several settings, and pool
the runs. This needs the extra ``experiments``, and is run from the root of a clone.
"""

# %%
# The table is scikit-learn's iris, with the species as known groups.
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from matplotlib.figure import Figure
from sklearn.datasets import load_iris

scratch = TemporaryDirectory()
folder = Path(scratch.name)
load_iris(as_frame=True).frame.to_csv(folder / "iris.csv", index=False)


def python(*words):
    subprocess.run([sys.executable, "-m", *map(str, words)], check=True, stdout=subprocess.DEVNULL)


# %%
# Sweep
# -----
# With ``-m``, Hydra runs every combination of the values with commas, each into its own folder.
# The same command resumes an interrupted sweep. Add ``hydra/launcher=joblib`` to use all cores,
# or ``hydra/launcher=slurm`` for a cluster.
python(
    *("experiments", "-m", "experiment=fit", f"out={folder / 'sweep'}"),
    *(f"data.path={folder / 'iris.csv'}", "data.truth=target", "replicates=2"),
    "method.micl.covariance=diag,pooled,tied,full",
    "method.micl.n_components=3",
)

# %%
# Pool the runs
# -------------
# Each key that varies gets a column.
python("experiments.collect", folder / "sweep", "--out", folder / "pooled")
results = pd.read_csv(folder / "pooled" / "results.csv")
results = results.rename(columns={"method.micl.covariance": "covariance"})
scratch.cleanup()
print(results[["covariance", "replicate", "nrv", "micl", "ari"]].round(2))

# %%
# Compare them
# ------------
# The models' MICLs can be compared, and need no known groups. Here the measurements are correlated
# within each species, so both models with a covariance matrix score higher than those without.
best = results.groupby("covariance")[["micl", "ari"]].max()
assert best["micl"].nlargest(2).index.isin(["tied", "full"]).all()

figure = Figure(figsize=(6, 3.6), layout="constrained")
axes = figure.subplots()
axes.scatter(results["micl"], results["ari"])
for name, point in best.iterrows():
    axes.annotate(name, point, xytext=(0, 7), textcoords="offset points", ha="center")
axes.set(xlabel="MICL (larger is better)", ylabel="adjusted Rand index with the species")
axes.margins(0.15)
