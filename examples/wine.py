"""
Which variables matter?
=======================

Three cultivars of wine differ in 13 chemical measurements. We hide those among 260 columns of
noise, and ask for the clusters and for the columns that define them.
"""

# %%
# Each decoy is a real column with its rows shuffled, so it has a real distribution and no link
# to the cultivars.
import numpy as np
import pandas as pd
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

from gpuvarsel import AutoMixture, panel, plots

wine = load_wine(as_frame=True)
random = np.random.default_rng(0)
decoys = random.permuted(np.tile(wine.data, 20), axis=0)
table = wine.data.join(pd.DataFrame(decoys).add_prefix("decoy_"))

# %%
# Find the clusters
# -----------------
# We ask for three. Without that argument, the number of clusters is chosen too.
model = AutoMixture(3, random_state=0).fit(table)
print(pd.crosstab(wine.target.rename("cultivar"), pd.Series(model.labels_, name="cluster")))

# %%
# The adjusted Rand index is 1 for the true groups, and 0 by chance.
assert adjusted_rand_score(wine.target, model.labels_) > 0.7
print(f"Adjusted Rand index: {adjusted_rand_score(wine.target, model.labels_):.2f}")
print("Selected:", ", ".join(model.get_feature_names_out()))

# %%
# See what defines them
# ---------------------
# A variable's discriminative power is the evidence that it differs between the clusters.
plots.discriminative_power(model)

# %%
plots.projection(model, table)

# %%
# Measure less next time
# ----------------------
# A panel is a few variables that give held-out wines the same clusters.
few = panel(model, table, accuracy=0.9)
print(few)
