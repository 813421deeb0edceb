"""Whether columns depend on each other, whatever their shapes, and which ones do.

Clusters in two or more columns make those columns dependent. Skew, tails and ties do not, and on
ranks they cannot imitate it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
import torch

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.scores import FEW_COLUMNS, MOST_ANCHORS, Scores
from gpuvarsel.core.models.groups import GRAIN
from gpuvarsel.core.runtime.kernels import largest
from gpuvarsel.core.runtime.transfer import fetch

#: The level of each of the three tests: of pairs, of their sum, and of the leading eigenvalue.
LEVEL = 0.004
#: Tracy and Widom's quantile at that level.
EDGE = 2.55
#: The most components that are tested.
MOST_COMPONENTS = 30
#: Faint columns count if together they hold this share of what the clear ones do.
LEAST_FOLLOWING = 0.4


class Links(NamedTuple):
    """What the tests found.

    Attributes:
        linked: The columns that take part, as far as they can be told. It may be empty.
        loadings: Each column's rank correlation with each significant component.
    """

    found: bool
    linked: np.ndarray
    loadings: np.ndarray


def find_links(
    scores: Scores, n_columns: int, is_enough: Callable[[Links], bool] = lambda _: False
) -> Links:
    """The pairs are not tested if what the components show ``is_enough``."""
    linked = np.zeros(n_columns, bool)
    if scores.freedom < 5 or n_columns < 2:
        return Links(False, linked, np.zeros((n_columns, 0)))
    loadings = _components(scores)
    if n_components := loadings.shape[1]:
        bar = scipy.special.chdtri(n_components, min(0.01, 0.5 / n_columns))
        explained = np.square(loadings).sum(1).clip(max=1 - 1e-9)
        strong = -(scores.freedom - n_components / 2) * np.log1p(-explained) > bar
        linked[scores.owner[: scores.n_main][strong]] = True
    if is_enough(links := Links(n_components > 0, linked, loadings[:n_columns])):
        return links
    linked[scores.owner[paired := _paired(scores)]] = True
    return links._replace(found=bool(n_components or paired.any() or _sum_is_large(scores)))


def are_independent(scores: Scores, pairs: bool = True) -> bool:
    """``find_links``, as far as the first test that rejects."""
    if scores.freedom < 5:
        return True
    return not (
        _sum_is_large(scores)
        or _components(scores, 1).shape[1]
        or (pairs and _paired(scores).any())
    )


def follow(scores: Scores, leaders: Scores) -> bool:
    """Whether these columns, each too faint to tell, together follow the leaders' components.

    They must also add something to the leaders, or a stray excess among thousands would count.
    """
    main, others = leaders.values[:, : leaders.n_main], scores.values[:, : scores.n_main]
    points, variances = leading(main, max(_components(leaders).shape[1], 1))
    along = others.T @ (points / points.norm(dim=0))
    total, size = map(float, fetch(along.square().sum(), others.square().sum()))
    expected = size / scores.freedom * points.shape[1] * scores.margin
    is_material = total - expected > LEAST_FOLLOWING * variances.sum()
    return bool(is_material and scipy.special.chdtrc(expected, total) < LEVEL)


def _components(scores: Scores, most: int = MOST_COMPONENTS) -> np.ndarray:
    """The main scores' correlations with each component that passes the noise's edge."""
    main, n = scores.values[:, : scores.n_main], scores.freedom
    points, variances = leading(main, most)
    along = main.T @ (points / points.norm(dim=0)) / math.sqrt(len(main))
    left, loadings = (each.astype(float) for each in fetch(main.square().mean(0), along))
    live, count = left > 0, 0
    for variance in variances.tolist():
        if min(n, live.sum()) - count < 2:
            break
        a, b = math.sqrt(n - count - 0.5), math.sqrt(live.sum() - count - 0.5)
        edge = (a + b) * (a + b + EDGE * (1 / a + 1 / b) ** (1 / 3))
        # Missing values and earlier components leave scores unequal, and the larger ones set the
        # edge.
        noise = np.quantile(left[live], 0.9, method="higher") * len(main) / (n - count)
        if not variance > (scores.margin + 1.5 * scores.closure) * edge * noise:
            break
        left, count = left - np.square(loadings[:, count]), count + 1
    return loadings[:, :count]


def _paired(scores: Scores) -> np.ndarray:
    """The scores that correlate with another, beyond Bonferroni's bar."""
    values, n = scores.values, len(scores.values)
    width, skew = values.shape[1], (values.square() * values).mean(0)
    anchors = torch.arange(width, device=values.device)
    if width > MOST_ANCHORS:
        anchors = largest(scores.promise, MOST_ANCHORS, GRAIN)
    n_pairs = max(len(anchors) * (width - len(anchors) / 2 - 0.5), 1)
    bar = -scipy.special.ndtri(LEVEL / 2 / n_pairs) * scores.margin
    stretch = math.sqrt((scores.freedom - 2) / 1.06)
    paired = np.zeros(width, bool)
    for some in anchors.split(max(2**22 // width, 1)):
        r = (values[:, some].T @ values).div_(n).scatter_(1, some[:, None], 0.0)
        # Dividing by a total makes columns oppose each other, so then only agreement counts.
        strength = r.sub_(scores.closure) if scores.closure else r.abs()
        first, second = (strength > math.tanh(bar / stretch)).nonzero().T
        high = r[first, second]
        skews = skew[some[first]] * skew[second] * high.sign() / math.sqrt(n)
        found, tilt, left, right = fetch(high.abs(), skews, some[first], second)
        # Two-valued scores that agree in every row do so by chance once in 2ⁿ.
        z = np.minimum(
            np.arctanh(found.clip(max=1 - 1e-6)) * stretch, found * math.sqrt(n * math.log(4))
        )
        # Two skewed scores meet by chance as a Poisson count does, whose tail is longer.
        u = np.maximum(tilt * z, 1e-3).astype(float)
        is_real = z * np.sqrt(2 * ((1 + u) * np.log1p(u) - u)) / u > bar
        paired[left[is_real]] = paired[right[is_real]] = True
    return paired


def _sum_is_large(scores: Scores) -> bool:
    """Many weak correlations among few columns: their sum of squares is about χ²."""
    if len(np.unique(scores.owner)) > FEW_COLUMNS or scores.closure:
        return False
    main, owner = scores.values[:, : scores.n_main], scores.owner[: scores.n_main]
    r, fourth = (
        each.astype(float)
        for each in fetch(main.T @ main / len(main), main.square().square_().mean(0))
    )
    live = r.diagonal() > 0
    pairs = (owner[:, None] < owner) & live & live[:, None]
    if not pairs.any():
        return False
    excess = (fourth - 3).clip(min=0)
    spread = 1 + np.outer(excess, excess)[pairs].mean() / 2 / len(main)
    total = scores.freedom * np.square(r[pairs]).sum()
    return bool(scipy.special.chdtrc(pairs.sum() / spread, total / spread) < LEVEL)
