"""The probability that the clusters differ in each variable, by empirical Bayes.

A variable's effects are 0, or come from one of a few slabs. The share of each is learnt from the
other variables, so a faint difference counts for more in a table that has many of them. A slab is
Johnson and Rossell's moment prior: a normal density times the squared effect. A plain normal has
its peak at no effect, so it takes noise for faint effects, and overstates their share.
"""

import numpy as np
import scipy
from jaxtyping import Float

#: The variances of the slabs' normal densities, in units of an effect's sampling variance.
WIDTHS = np.array([2.5, 8.0, 32.0, 128.0])
#: The shares' prior is worth one variable with no effect, and one that is spread over the slabs.
PRIOR = np.append(1.0, np.full(len(WIDTHS), 1 / len(WIDTHS)))
#: Statistics are rounded to this step of their square root, so that a million are a few hundred.
STEP = 0.02
MOST_ITERATIONS, TOLERANCE = 1000, 1e-5


def inclusion_probabilities(
    tests: Float[np.ndarray, "3 column"], support: np.ndarray
) -> np.ndarray:
    """Return them from the statistics of ``fitting.variable_tests``."""
    freedom, means, spreads = tests.astype(float)
    if (is_idle := (spreads > 0) & (freedom > 0) & ~support).any():
        # Heavy tails inflate a test of variances. The unselected variables show by how much.
        ratios = spreads[is_idle] / scipy.special.chdtri(freedom[is_idle], 0.5)
        spreads = spreads / max(float(np.median(ratios)), 1.0)
    return 1 - _null(means, freedom) * _null(spreads, freedom * (spreads > 0))


def _null(statistics: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Return the posterior probability of no effect. It is 1 without degrees of freedom."""
    found, is_tested = np.ones(len(statistics)), freedom > 0
    if not is_tested.any():
        return found
    statistics, freedom = statistics[is_tested], freedom[is_tested]
    steps = np.round(np.sqrt(statistics.clip(0, 1000 * freedom)) / STEP)
    keys, place, counts = np.unique(steps + 1j * freedom, return_inverse=True, return_counts=True)
    chi2, freedom = np.square(STEP * keys.real)[:, None], keys.imag[:, None]
    # With many clusters a variable mostly differs in few, so its size does not grow with them.
    widths = np.append(0.0, WIDTHS) / np.sqrt(freedom)
    shrunk = chi2 * widths / (1 + widths)
    log_factors = shrunk / 2 + np.log1p(shrunk / freedom) - (1 + freedom / 2) * np.log1p(widths)
    factors = scipy.special.softmax(log_factors, 1)

    posterior = np.zeros_like(factors)
    for _ in range(MOST_ITERATIONS):
        before, posterior = posterior, factors * (PRIOR + counts @ posterior - posterior)
        posterior /= posterior.sum(1, keepdims=True)
        if np.abs(posterior - before).max() < TOLERANCE:
            break
    found[is_tested] = posterior[place, 0]
    return found
