"""Confidence intervals for means and shares."""

import numpy as np
import scipy

from gpuvarsel.results.relations import CONFIDENCE

_QUANTILE = (1 + CONFIDENCE) / 2
#: The standard errors on either side of a normal estimate.
NORMAL_REACH = float(scipy.special.ndtri(_QUANTILE))


def for_means(
    estimates: np.ndarray, errors: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return Student's interval, for these effective numbers of rows."""
    reach = scipy.special.stdtrit((sizes - 1).clip(min=1), _QUANTILE) * errors
    return estimates - reach, estimates + reach


def for_shares(
    estimates: np.ndarray, errors: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return Wilson's interval, widened by the part of each variance that is not binomial.

    That part comes from wrong labels, and does not vanish at a share of 0 or 1. So it is added to
    the binomial variance. As a factor on it, it would be boundless there.
    """
    sizes, binomial = sizes.clip(min=1e-12), estimates * (1 - estimates)
    extra, pull = (errors**2 - binomial / sizes).clip(min=0), NORMAL_REACH**2 / sizes
    centre = (estimates + pull / 2) / (1 + pull)
    reach = np.sqrt(pull * binomial + pull**2 / 4 + (1 + pull) * NORMAL_REACH**2 * extra)
    # Where that part leads, the estimate is nearly normal, and the interval at least the usual one.
    least = NORMAL_REACH * np.sqrt(np.minimum(errors**2, 2 * extra))
    low = np.minimum(centre - reach / (1 + pull), estimates - least)
    high = np.maximum(centre + reach / (1 + pull), estimates + least)
    return low.clip(min=0), high.clip(max=1)
