"""
Latent classes of a survey
==========================

We go from yes-or-no answers to what a paper reports: the number of classes, their profiles, a
check of local independence, and who belongs to each.
"""

# %%
# 900 simulated people answer ten questions, and skip 5% of them. Three classes differ in the
# first eight. Older people are more often in the second class, and men in the third.
import numpy as np
import pandas as pd

from gpuvarsel import VarSelMixture, fit_indices, membership_odds, plots, residuals

random = np.random.default_rng(0)
people = pd.DataFrame({"age": random.normal(45, 12, 900), "sex": random.choice(["f", "m"], 900)})
pull = np.c_[np.zeros(900), (people["age"] - 45) / 15, 0.7 * (people["sex"] == "m")]
true_class = (np.log([0.55, 0.3, 0.15]) + pull + random.gumbel(size=(900, 3))).argmax(1)

chances = np.full((3, 10), 0.5)
chances[:, :8] = np.repeat([[0.1, 0.1], [0.9, 0.15], [0.85, 0.9]], 4, axis=1)
answers = np.where(random.random((900, 10)) < chances[true_class], "yes", "no")
items = pd.DataFrame(answers, columns=[f"q{j}" for j in range(1, 11)])
items = items.mask(random.random(items.shape) < 0.05)

# %%
# Choose the number of classes
# ----------------------------
# The fit chooses it by MICL, and leaves out the questions that tell nothing.
model = VarSelMixture(range(1, 6), random_state=0).fit(items)
assert model.n_components_ == 3 and not model.support_[8:].any()
print(model.variables_[["selected", "inclusion_probability"]].round(2))

# %%
# Journals ask for this table too. Less is better for AIC and BIC, and the p-value tests one class
# fewer against each line.
indices = fit_indices(model, items, range(1, 5), n_bootstrap=99)
print(indices[["log_likelihood", "AIC", "BIC", "relative_entropy", "p_value"]].round(2))

# %%
# Describe them
# -------------
# The intervals allow for people whose class is uncertain.
plots.profiles(model, items)

# %%
# Check local independence
# ------------------------
# These are the worst of 28 pairs, so a p-value near 0.05 is expected by chance. A pair that stood
# out would raise a warning.
print(residuals(model, items).head(3).round(3))

# %%
# See who belongs to each
# -----------------------
# The odds are against class 0, for one year of age or for men against women. They are corrected
# for misclassification.
print(membership_odds(model, items, people).round(3))
