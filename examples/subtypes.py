"""
Subtypes, with a validation cohort
==================================

A subtype is convincing when a second cohort has it too. We find three subtypes, carry them to a
cohort from another platform, and relate them to survival there.
"""

# %%
# Both cohorts are simulated. The second measures half of the genes, each on another scale. It
# lacks the third subtype, and has a fourth of its own.
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from gpuvarsel import AutoMixture, load, plots, relate, transfer

random = np.random.default_rng(0)


def patients(sizes):
    subtype = np.repeat(np.arange(len(sizes)), sizes)
    is_marker = subtype[:, None] == np.arange(120) // 20
    genes = random.normal(size=is_marker.shape) + 2.5 * is_marker
    return pd.DataFrame(genes).add_prefix("gene"), subtype


discovery, _ = patients([60, 50, 40])
cohort, subtype = patients([100, 30, 0, 15])
cohort = (cohort * random.lognormal(size=120) + random.normal(8, 2, 120)).iloc[:, ::2]
months = random.exponential(np.where(subtype == 1, 20, 60))

# %%
# Fit the discovery cohort
# ------------------------
# Fix the model before you look at the second cohort.
model = AutoMixture(random_state=0).fit(discovery)
assert model.n_components_ == model.n_separate_ == 3
plots.heatmap(model, discovery)

# %%
# Carry it to the new cohort
# --------------------------
# The saved model is all that another laboratory needs. ``choices_`` says how many columns were
# found, and how far they had to be moved.
with TemporaryDirectory() as folder:
    model.save(Path(folder, "subtypes.safetensors"))
    found = transfer(load(Path(folder, "subtypes.safetensors")), cohort)
print(*found.choices_, sep="\n")

# %%
# See which subtypes replicate
# ----------------------------
# The first two do. The patients of the new type fit no cluster, and are marked as outliers.
assert found.replication_["replicates"].tolist() == [True, True, False]
assert found.outliers_[subtype == 3].all()
print(found.replication_.round(3))
print(f"{found.outliers_.sum()} outliers")

# %%
plots.projection(found, cohort)

# %%
# Relate them to survival
# -----------------------
# Neither fit saw the outcome. Follow-up ends at 60 months. The estimate is the mean survival up
# to the horizon, without the outliers, and the p-value is the log-rank test's.
survival = relate(found, cohort, survival=(months.clip(max=60), months < 60))
print(survival[["cluster", "estimate", "standard_error", "p_value"]].round(4))
print(f"Horizon: {survival.attrs['horizon']:.0f} months")
