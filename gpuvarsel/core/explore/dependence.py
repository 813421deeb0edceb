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
from jaxtyping import Bool

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.padding import columns_at, first
from gpuvarsel.core.explore.scores import FEW_COLUMNS, MOST_ANCHORS, Scores
from gpuvarsel.core.models.groups import GRAIN
from gpuvarsel.core.runtime.kernels import largest, product
from gpuvarsel.core.runtime.transfer import fetch, send

#: The level of each of the three tests: of pairs, of their sum, and of the leading eigenvalue.
LEVEL = 0.004
#: Tracy and Widom's quantile at that level.
EDGE = 2.55
#: The most components that are tested, and the passes of subspace iteration that find them.
MOST_COMPONENTS, N_PASSES = 30, 8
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
    scores: Scores, is_enough: Callable[[int, Links], bool] = lambda *_: False
) -> list[Links]:
    """Test each table. Its pairs are not tested if what its components show ``is_enough``."""
    found, is_open = [], np.zeros(len(scores.owner), bool)
    for t, (owner, loadings) in enumerate(zip(scores.owner, _loadings(scores), strict=True)):
        n_columns, n_components = owner.max() + 1, loadings.shape[1]
        linked = np.zeros(n_columns, bool)
        if n_components:
            bar = scipy.special.chdtri(n_components, min(0.01, 0.5 / n_columns))
            explained = np.square(loadings).sum(1).clip(max=1 - 1e-9)
            strong = -(scores.freedom[t] - n_components / 2) * np.log1p(-explained) > bar
            linked[owner[: scores.n_main][strong]] = True
        found.append(Links(n_components > 0, linked, loadings[:n_columns]))
        is_open[t] = _can_be_tested(scores)[t] and not is_enough(t, found[t])
    if is_open.any():
        rest = scores.take(is_open)
        each = zip(
            np.flatnonzero(is_open).tolist(), _paired(rest), _sum_is_large(rest), strict=True
        )
        for t, paired, is_large in each:
            found[t].linked[scores.owner[t, paired]] = True
            found[t] = found[t]._replace(found=bool(found[t].found or paired.any() or is_large))
    return found


def are_independent(scores: Scores, pairs: bool = True) -> np.ndarray:
    """Return whether each table passes the tests of ``find_links``."""
    is_open = _can_be_tested(scores)
    tests = [_sum_is_large, lambda s: np.array([each.size > 0 for each in _loadings(s, 1)])]
    is_dependent = np.zeros(len(is_open), bool)
    for test in tests + [lambda s: _paired(s).any(1)] * pairs:
        if (is_open := is_open & ~is_dependent).any():
            is_dependent[is_open] = test(scores.take(is_open))
    return ~is_dependent


def follow(scores: Scores, leaders: Scores) -> np.ndarray:
    """Return whether columns, each too faint to tell, together follow the leaders' components.

    They must also add something to the leaders, or a stray excess among thousands would count.
    """
    counts = np.array([max(each.shape[1], 1) for each in _loadings(leaders)])
    points, variances = leading(leaders.main, counts.max(), N_PASSES)
    along = product(torch.nn.functional.normalize(points, dim=1).mT, scores.main)
    squares, size = fetch(along.square().sum(2), scores.main.square().sum((1, 2)))
    is_used = first(counts, points.shape[2])
    total, expected = (squares * is_used).sum(1), size / scores.freedom * counts * scores.margin
    is_material = total - expected > LEAST_FOLLOWING * (variances * is_used).sum(1)
    return is_material & (scipy.special.chdtrc(expected, total) < LEVEL)


def _can_be_tested(scores: Scores) -> np.ndarray:
    return (scores.freedom >= 5) & (_n_columns(scores) >= 2)


def _n_columns(scores: Scores) -> np.ndarray:
    return np.array([np.count_nonzero(np.bincount(each[each >= 0])) for each in scores.owner])


def _loadings(scores: Scores, most: int = MOST_COMPONENTS) -> list[np.ndarray]:
    """Return the main scores' correlations with each component that passes the noise's edge."""
    main, is_tested = scores.main, _can_be_tested(scores)
    if not is_tested.any():
        return [np.zeros((scores.n_main, 0))] * len(main)
    points, variances = leading(main, most, N_PASSES)
    products = product(torch.nn.functional.normalize(points, dim=1).mT, main)
    squares, along = (each.astype(float) for each in fetch(main.square().sum(1), products))
    found = []
    for t, (n_rows, n) in enumerate(zip(scores.n_rows.clip(min=1), scores.freedom, strict=True)):
        live, loadings = squares[t] > 0, along[t] / math.sqrt(n_rows)
        left, count = squares[t, live] / n_rows, 0
        for variance in variances[t].tolist() * int(is_tested[t]):
            if min(n, len(left)) - count < 2:
                break
            a, b = math.sqrt(n - count - 0.5), math.sqrt(len(left) - count - 0.5)
            edge = (a + b) * (a + b + EDGE * (1 / a + 1 / b) ** (1 / 3))
            # Missing values and earlier components leave scores unequal, and the larger ones set
            # the edge.
            place = math.ceil(0.9 * (len(left) - 1))
            noise = np.partition(left, place)[place] * n_rows / (n - count)
            if not variance > (scores.margin[t] + 1.5 * scores.closure[t]) * edge * noise:
                break
            left, count = left - np.square(loadings[count, live]), count + 1
        found.append(loadings[:count].T)
    return found


def _paired(scores: Scores) -> Bool[np.ndarray, "table score"]:
    """Return the scores that correlate with another, beyond Bonferroni's bar."""
    values, n, (n_tables, length) = scores.values, scores.n_rows, scores.owner.shape
    anchors = torch.arange(length, device=values.device).expand(n_tables, -1)
    if scores.promise is not None:
        anchors = largest(scores.promise, MOST_ANCHORS, GRAIN)
    width = (scores.owner >= 0).sum(1)
    n_anchors = width.clip(max=MOST_ANCHORS)
    n_pairs = (n_anchors * (width - n_anchors / 2 - 0.5)).clip(min=1)
    bar = -scipy.special.ndtri(LEVEL / 2 / n_pairs) * scores.margin
    stretch = np.sqrt((scores.freedom - 2) / 1.06)
    # Dividing by a total makes columns oppose each other, so then only agreement counts.
    least = np.tanh(bar / stretch)
    limits = n * np.array([np.where(scores.closure > 0, -2, -least), least + scores.closure])
    (limits,) = send(values.device, limits.astype(np.float32)[..., None, None])
    skew = (values.square() * values).sum(1).cpu().numpy() / n[:, None]
    paired = np.zeros((n_tables, length), bool)
    for some in anchors.split(max(2**22 // length, 1), 1):
        sums = product(columns_at(values, some).mT, values).scatter_(2, some[..., None], 0.0)
        # Few anchors have a partner, so those are found first.
        is_high, is_low = sums.amax(2, True) > limits[1], sums.amin(2, True) < limits[0]
        table, anchor, _ = (is_high | is_low).nonzero().T
        sums, own = sums[table, anchor], limits[:, table, 0]
        place, other = ((sums < own[0]) | (sums > own[1])).nonzero().T
        r, t, left, right = fetch(
            sums[place, other], table[place], some[table, anchor][place], other
        )
        r = r / n[t] - scores.closure[t]
        # Two-valued scores that agree in every row do so by chance once in 2ⁿ.
        size = np.abs(r).clip(max=1 - 1e-6)
        z = np.minimum(np.arctanh(size) * stretch[t], size * np.sqrt(n[t] * math.log(4)))
        # Two skewed scores meet by chance as a Poisson count does, whose tail is longer.
        u = np.maximum(skew[t, left] * skew[t, right] * np.sign(r) / np.sqrt(n[t]) * z, 1e-3)
        is_real = z * np.sqrt(2 * ((1 + u) * np.log1p(u) - u)) / u > bar[t]
        paired[t[is_real], left[is_real]] = paired[t[is_real], right[is_real]] = True
    return paired


def _sum_is_large(scores: Scores) -> np.ndarray:
    """Test for many weak correlations among few columns: their sum of squares is about χ²."""
    is_large = (_n_columns(scores) <= FEW_COLUMNS) & (scores.closure == 0)
    if not is_large.any():
        return is_large
    main = scores.take(is_large).main
    sums = fetch(product(main.mT, main), main.square().square_().sum(1))
    for t, products, fourths in zip(np.flatnonzero(is_large), *sums, strict=True):
        n, owner, live = scores.n_rows[t], scores.owner[t, : scores.n_main], products.diagonal() > 0
        pairs = (owner[:, None] < owner) & live & live[:, None]
        if pairs.any():
            excess = (fourths / n - 3).clip(min=0)
            spread = 1 + np.outer(excess, excess)[pairs].mean() / 2 / n
            total = scores.freedom[t] * np.square(products[pairs] / n).sum()
            is_large[t] = scipy.special.chdtrc(pairs.sum() / spread, total / spread) < LEVEL
        is_large[t] &= pairs.any()
    return is_large
