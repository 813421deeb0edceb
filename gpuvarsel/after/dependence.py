"""A score test, for each pair of variables, of their independence within clusters.

A row's score for a pair is the product of its two residuals, averaged over the clusters by its
probabilities. The fit absorbs part of any dependence, so the variance is that of what the
mixture's own scores leave unexplained.
"""

import numpy as np
import pandas as pd
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.after.clustered import Clustered
from gpuvarsel.after.indicators import Indicators
from gpuvarsel.after.information import Information, cluster_means, indicators_for_information
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.errors import warn
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.wording import residuals as say

#: The pairs are those of this many leading variables, or in a quick test of so many.
MOST_VARIABLES, QUICK_VARIABLES = 200, 20
#: A variable's rarer categories are joined, so that it has at most this many.
MOST_CATEGORIES = 7
#: A pair is named in a warning under this p-value, times the number of pairs.
ALARM = 0.01
#: A quick test takes as many rows as give this many scores, but no fewer than so many.
QUICK_SCORES, QUICK_ROWS = 3_000_000, 2000
#: Every score has this much more variance, in units of a row that is in the wrong cell.
LEAST_VARIANCE = 0.25
COLUMNS = ["variable", "other", "statistic", "p_value"]


def residuals(model: Predictor, clustered: Clustered, is_quick: bool = False) -> pd.DataFrame:
    """Return the table of ``gpuvarsel.residuals``, with the degrees of freedom in ``df``.

    A quick test of a long table sees a sample, to which the mixture was not fitted. So it takes
    the whole variance of the scores, which is right for certain labels and cautious for others.
    """
    result, (_, clustered) = model.result, clustered.without_empty_clusters()
    most = QUICK_VARIABLES if is_quick else MOST_VARIABLES
    n_selected = int(clustered.support.sum())
    leading = clustered.leading(result.power, most) if n_selected else result.schema.layout.columns
    tested = Indicators.of(model, clustered.on(leading[:most]))
    is_joint = tested.covariance in JOINT
    first, second = np.triu_indices(len(tested.columns), 1)
    most_rows = max(QUICK_SCORES // max(len(first) * _width(tested) ** 2, 1), QUICK_ROWS)
    if is_sample := is_quick and len(clustered.rows) > most_rows:
        clustered = clustered.sampled(most_rows)
        tested = Indicators.of(model, clustered.on(tested.columns))
        first, second = np.triu_indices(len(tested.columns), 1)
    fitted = None if is_joint or is_sample else indicators_for_information(model, clustered)
    values = np.full((len(clustered.rows), len(tested.columns), _width(tested)), np.nan)
    values[tested.is_kept] = _statistics(tested)

    def work(cells: Cells) -> list[np.ndarray]:
        membership, mass = send(cells.device, clustered.membership, clustered.weights)
        information = Information.of(fitted, membership, mass) if fitted else None
        block = cells.block(slice(0, len(mass)), *send(cells.device, np.arange(cells.shape[1])))
        means = cluster_means(block, membership * mass[:, None])[0]
        block, means = (each.T.unflatten(0, values.shape[1:]).mT for each in (block, means))

        def tests(some: slice) -> tuple[Tensor, Tensor]:
            a, b = ((block[j], means[j]) for j in send(cells.device, first[some], second[some]))
            return _tests(a, b, membership, mass, information, is_joint)

        pair_bytes = 64 * len(mass) * values.shape[2] ** 2
        return fetch(*in_chunks(tests, cells.budget.blocks(len(first), pair_bytes, at_least=8)))

    matrix = values.reshape(len(values), -1)
    placement = Placement.choose(model.machine, matrix.shape, warn)
    statistics, freedom = placement.run(matrix, work) if len(first) else (first * 0.0, first)
    p_values = np.where(freedom > 0, scipy.special.chdtrc(freedom.clip(min=1), statistics), 1.0)
    names = np.array(result.schema.names, object)[tested.columns]
    columns = dict(zip(COLUMNS, (names[first], names[second], statistics, p_values), strict=True))
    table = pd.DataFrame(columns | {"df": freedom})
    table = table.iloc[np.lexsort((-statistics, p_values))].reset_index(drop=True)
    bad = table[table["p_value"] * len(table) < ALARM]
    are_measurements = len(tested.layout.continuous) == len(tested.columns)
    table.attrs = {
        "about": say.about(len(tested.columns), n_selected if n_selected > most else 0, is_joint)
        + say.sampled(most_rows) * is_sample,
        "notes": [] if is_joint or bad.empty else [say.dependent(bad, result, are_measurements)],
    }
    return table


def _width(indicators: Indicators) -> int:
    return int(np.clip(indicators.layout.n_levels.max(initial=2), 2, MOST_CATEGORIES)) - 1


def _statistics(indicators: Indicators) -> Float[np.ndarray, "row variable statistic"]:
    """Return each number, or indicators of the commonest categories but one, padded with zeros."""
    cells = indicators.standardised
    found = np.zeros((*cells.shape, _width(indicators)))
    found[..., 0] = cells
    for j in indicators.layout.categorical:
        categories, counts = np.unique(cells[~np.isnan(cells[:, j]), j], return_counts=True)
        common = categories[np.argsort(-counts, kind="stable")][:-1][: found.shape[2]]
        found[:, j, : len(common)] = cells[:, j, None] == common
    found[np.isnan(cells)] = np.nan
    return found


def _tests(
    first: tuple[Float[Tensor, "pair row statistic"], Float[Tensor, "pair cluster statistic"]],
    second: tuple[Tensor, Tensor],
    membership: Float[Tensor, "row cluster"],
    mass: Float[Tensor, " row"],
    information: Information | None,
    is_joint: bool,
) -> tuple[Float[Tensor, " pair"], Tensor]:
    """Return each pair's χ² and degrees of freedom, from its variables' values and means."""
    is_seen = ~(first[0][..., :1].isnan() | second[0][..., :1].isnan())
    scores = observed = expected = mass.new_zeros(())
    for k, chances in enumerate(membership.T):
        a, b = ((x - means[:, k, None]).where(is_seen, 0.0) for x, means in (first, second))
        products, weights = (a[..., None] * b[..., None, :]).flatten(2), chances * mass.square()
        scores = scores + chances[:, None] * products
        # The variance if the labels were known: as the rows show it, and under independence.
        observed = observed + _gram(products, weights)
        crossed = _gram(a, weights)[:, :, None, :, None] * _gram(b, weights)[:, None, :, None]
        total = (weights[:, None] * is_seen).sum(1, keepdim=True).clamp(min=1e-300)
        expected = expected + crossed.flatten(3).flatten(1, 2) / total

    # From here on, in units in which the expected variance is the identity.
    white, freedom = _inverse_root(expected)
    scores, observed = product(scores, white), product(product(white, observed), white)
    left, inflation = scores, 1.0
    if information is not None:
        left = information.unexplained(scores.transpose(0, 1).flatten(1))
        left = left.unflatten(1, (len(scores), -1)).transpose(0, 1)
        inflation = len(mass) / max(len(mass) - int(information.scores.any(0).sum()), 1)
    variance = inflation * _gram(left, mass.square())
    if is_joint:
        # The covariances were fitted, so the total is an estimate, and doubt widens its error.
        variance = observed.square() / variance.clamp(min=1e-300)

    # Rare categories make that variance too small in two ways. Their empty cells bring none,
    sizes, axes = torch.linalg.eigh(observed)
    variance += product(axes * (1 - sizes).clamp(min=0)[:, None], axes.mT)
    # and the fit explains too much of the few rows that carry a large share of it.
    leverage = product(scores, _inverse_root(observed)[0]).square().sum(2) * mass.square()
    variance += _gram(scores, (leverage * mass.square())[:, None])
    # A pair that can hardly vary in any cluster must not be judged on a fraction of one row.
    variance += LEAST_VARIANCE * mass.square().mean() * product(white, white)
    total = (scores * mass[:, None]).sum(1)[..., None]
    return product(_inverse_root(variance)[0], total).square().sum((1, 2)), freedom


def _gram(values: Float[Tensor, "pair row statistic"], weights: Tensor) -> Tensor:
    return product(values.mT * weights, values)


def _inverse_root(matrices: Float[Tensor, "pair statistic statistic"]) -> tuple[Tensor, Tensor]:
    """Return the symmetric square roots of the pseudo-inverses, and the ranks."""
    sizes, axes = torch.linalg.eigh(matrices)
    is_real = sizes > (1e-9 * sizes[:, -1:]).clamp(min=1e-8)
    return product(axes * sizes.rsqrt().where(is_real, 0.0)[:, None], axes.mT), is_real.sum(1)
