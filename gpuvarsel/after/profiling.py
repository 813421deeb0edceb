"""Each cluster's means and shares, with standard errors that allow for uncertain labels.

An estimate weighs each row by its probability of the cluster, as EM's last step does. Its variance
is a sandwich: the sum of the squares of what each row adds to it, directly and by way of the fit.
"""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.after import intervals
from gpuvarsel.after.bch import boundary_variance
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.after.indicators import Indicators
from gpuvarsel.after.information import (
    BOUNDARY,
    Information,
    StatisticIndex,
    cluster_means,
    indicators_for_information,
    is_doubtful,
)
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.errors import warn
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.tables import level_names, names_of
from gpuvarsel.wording import profiles as say

#: The mixture's information is estimated from at most this many rows.
INFORMING_ROWS = 5000


class Attached(pd.DataFrame):
    """A table that another keeps in its ``attrs``.

    pandas compares ``attrs`` with ``==`` whenever it joins tables, or prints a long one, and a
    plain DataFrame has no truth value for that.
    """

    def __eq__(self, other: object) -> Any:  # type: ignore[override]
        return self.equals(other) if isinstance(other, Attached) else super().__eq__(other)

    def __deepcopy__(self, memo: Any = None) -> "Attached":
        return Attached(self.copy())


def profiles(model: Predictor, clustered: Clustered, most: int | None = None) -> pd.DataFrame:
    """Return the table of ``gpuvarsel.profiles``, for the ``most`` leading variables or for all.

    Its clusters are numbers, and ``column`` has each variable's place, since names may repeat.
    """
    result, schema = model.result, model.result.schema
    clusters, clustered = clustered.without_empty_clusters()
    columns = clustered.leading(result.power, most)
    columns = columns if len(columns) else np.sort(schema.layout.columns)
    categories = [schema.levels.get(j, np.array([np.nan])) for j in columns.tolist()]
    places = np.arange(len(columns)).repeat([len(each) for each in categories])
    statistics = StatisticIndex(places, np.concatenate(categories).astype(float))
    sample = clustered.sampled(INFORMING_ROWS)
    indicators = indicators_for_information(model, sample)
    estimated = partial(_estimated, model, columns, statistics)
    if indicators is None or sample is clustered:
        found, share_errors, is_identified = estimated(clustered, indicators)
    else:
        # The information widens a long table's errors by the factor that a sample shows.
        found, share_errors, _ = estimated(clustered, None)
        rough, exact = estimated(sample, None), estimated(sample, indicators)
        found[1] = found[1] * _ratio(exact[0][1], rough[0][1])
        share_errors, is_identified = share_errors * _ratio(exact[1], rough[1]), exact[2]

    labels = [
        level_names(result.schema, j) if j in schema.levels else [None] for j in columns.tolist()
    ]
    keys = {
        "variable": np.array(schema.names, object)[columns[places]],
        "category": np.array([label for each in labels for label in each], object),
    }
    table = pd.DataFrame(
        {name: pd.Series(key.repeat(len(clusters)), dtype=object) for name, key in keys.items()}
        | {"cluster": np.tile(clusters, len(places))}
        | _with_intervals(found, schema.kinds[columns[places]], ~np.isnan(statistics.categories))
        | {"column": columns[places].repeat(len(clusters))}
    )
    table.attrs = {
        "shares": _proportions(clustered, clusters, share_errors),
        "about": say.about(is_doubtful(clustered), indicators is not None),
        "notes": [say.NOT_IDENTIFIED] * (not is_identified) + say.gaps(table, names_of(result)),
    }
    return table


def _estimated(
    model: Predictor,
    columns: np.ndarray,
    statistics: StatisticIndex,
    clustered: Clustered,
    indicators: Indicators | None,
) -> tuple[list[np.ndarray], np.ndarray, bool]:
    """Return the ``_estimates``, the proportions' errors, and whether the model is identified."""

    def work(cells: Cells) -> tuple[list[np.ndarray], np.ndarray, bool]:
        membership, mass = send(cells.device, clustered.membership, clustered.weights)
        information = Information.of(indicators, membership, mass) if indicators else None

        def estimated(some: slice) -> tuple[Tensor, ...]:
            part = StatisticIndex(*(each[some] for each in statistics))
            block = cells.block(slice(0, len(mass)), *send(cells.device, part.columns)).double()
            is_share = send(cells.device, ~np.isnan(part.categories))[0]
            return _estimates(part.from_cells(block), is_share, membership, mass, information)

        chunks = cells.budget.blocks(len(statistics.columns), 64 * membership.numel(), at_least=32)
        found = fetch(*in_chunks(estimated, chunks, dim=1))
        if information is None:
            return found, _errors_of_proportions_by_log_odds(clustered), True
        return found, _errors_of_proportions(information), information.is_identified

    matrix = _values(model, clustered, columns)
    placement = Placement.choose(model.machine, matrix.shape, warn)
    return placement.run(matrix, work)


def _ratio(exact: np.ndarray, rough: np.ndarray) -> np.ndarray:
    return np.divide(exact, rough, np.ones_like(exact), where=exact * rough > 0)


def _values(model: Predictor, clustered: Clustered, columns: np.ndarray) -> np.ndarray:
    """Return what ``means_`` describes: a named model's values are adjusted for its covariates."""
    if model.result.auto is None and model.result.preparation.steps:
        return model.prepared(clustered.encoded, columns)[clustered.rows]
    return clustered.encoded.sample(clustered.rows, columns).matrix


def _estimates(
    values: Float[Tensor, "row statistic"],
    is_share: Tensor,
    membership: Float[Tensor, "row cluster"],
    mass: Float[Tensor, " row"],
    information: Information | None,
) -> tuple[Float[Tensor, "cluster statistic"], ...]:
    """Return the means, their standard errors, and their total and effective numbers of rows."""
    # In units of the largest value, no square leaves the range of float64.
    unit = values.nan_to_num(0.0).abs().amax(0).clamp(min=1e-300)
    values, weights = values / unit, membership * mass[:, None]
    means, sizes = cluster_means(values, weights)
    squares = product((weights * mass[:, None]).T, (~values.isnan()).double())
    worth = sizes.square() / squares.clamp(min=1e-300)

    # Where no one variable sways the labels, the estimate is a regression on the probabilities.
    gram = product(weights.T, membership)
    leverage = product(weights, torch.linalg.pinv(gram, hermitian=True))
    residuals = (values - product(membership, means)).nan_to_num_(0.0)
    variances = product(leverage.square().T, residuals.square_())
    variances *= (weights.sum(0)[:, None] / sizes.clamp(min=1e-300)).square()
    if information is not None:
        direct = (values - means[:, None]).nan_to_num_(0.0) * membership.T[..., None]
        direct /= sizes.clamp(min=1e-300)[:, None]
        influence = information.unexplained(direct.transpose(0, 1).flatten(1))
        influence += information.influence(information.slopes(direct).flatten(0, 1))
        exact = product(mass.square()[None], influence.square_()).view_as(means)
        is_held = is_share & (torch.minimum(means, 1 - means) * sizes <= BOUNDARY)
        variances = variances.where(is_held, exact)
    errors = (variances * worth / (worth - 1).clamp(min=0.5)).sqrt()
    return means * unit, errors * unit, sizes, worth


def _with_intervals(
    found: list[np.ndarray], kinds: np.ndarray, is_share: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the table's columns of numbers, from the arrays of ``_estimates``."""
    means, errors, sizes, worth = found
    means = np.where(sizes > 1e-3, np.where(is_share, means.clip(0, 1), means), np.nan)
    errors = np.where((worth > 1.5) & ~np.isnan(means), errors, np.nan)
    low, high = intervals.for_means(means, errors, worth)
    own = (each[:, is_share] for each in (means, errors, worth))
    low[:, is_share], high[:, is_share] = intervals.for_shares(*own)
    # A count's mean is positive, and may be above 0 though only zeros were seen.
    is_count = (kinds == "count") & ~is_share
    low[:, is_count] = low[:, is_count].clip(min=0)
    high[:, is_count] = np.maximum(high, intervals.NORMAL_REACH**2 / worth.clip(min=1))[:, is_count]
    columns = {"estimate": means, "standard_error": errors, "low": low, "high": high}
    return {name: each.T.ravel() for name, each in columns.items()}


def _errors_of_proportions(information: Information) -> np.ndarray:
    membership, mass = information.membership, information.mass
    centred = membership - product(mass[None], membership) / mass.sum()
    influence = information.unexplained(centred) + information.influence(
        information.proportion_slopes
    )
    return ((mass.square() @ influence.square()).sqrt() / mass.sum()).cpu().numpy()


def _errors_of_proportions_by_log_odds(clustered: Clustered) -> np.ndarray:
    """Return the proportions' standard errors where the information is not estimated.

    The sampling error and that of the boundaries go together, so their sizes add up.
    """
    membership, mass = clustered.membership, clustered.weights
    sampling = mass**2 @ np.square(membership - np.average(membership, 0, mass))
    moved = np.zeros(membership.shape[1])
    for a, b in combinations(range(len(moved)), 2):
        moved[[a, b]] += boundary_variance(membership[:, a], membership[:, b], mass, mass[:, None])
    return (np.sqrt(sampling) + np.sqrt(moved.clip(min=0))) / mass.sum()


def _proportions(clustered: Clustered, clusters: np.ndarray, errors: np.ndarray) -> pd.DataFrame:
    mass = clustered.weights
    shares = np.average(clustered.membership, 0, mass).clip(0, 1)
    low, high = intervals.for_shares(shares, errors, np.array(mass.sum() ** 2 / (mass @ mass)))
    columns = {"estimate": shares, "standard_error": errors, "low": low, "high": high}
    return Attached({"cluster": clusters} | columns)
