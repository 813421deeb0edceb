"""A result as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.core.models.full import FullMixture
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.table.families import CategoricalMarginals
from gpuvarsel.encoding import Schema
from gpuvarsel.errors import InputError
from gpuvarsel.kinds import numeric_kinds
from gpuvarsel.preparation.steps import changes_of
from gpuvarsel.results.auto import Division, Level
from gpuvarsel.results.inclusion import inclusion_probabilities
from gpuvarsel.results.names import NUMBERS, Names
from gpuvarsel.results.result import Result

#: A variable marks a cluster from this effect size. A cluster's strongest one always does.
MARKER_SIZE = 0.5
#: The level of a marker that sets a cluster apart by being seen, or by not being seen.
PRESENT = "present"
#: The markers' columns that need the rows themselves.
TESTED = ("q_value", "share_in_cluster", "share_elsewhere")


def names_of(result: Result) -> Names:
    """Return what the clusters are called."""
    return NUMBERS if result.auto is None else result.auto.names


def covariances(result: Result) -> np.ndarray:
    """Return ``covariances_``."""
    if not isinstance(result.mixture, FullMixture):
        raise AttributeError("covariances_ needs covariance='full' or 'tied'. See variances_.")
    return result.mixture.covariances().numpy()


def moments(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and the variances, by cluster and column."""
    return _moments(result.schema, result.mixture)


def _moments(schema: Schema, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
    means, variances = mixture.moments(len(schema.names)).numpy()
    # A rate of zero is kept just above it, and a mean of zeros comes with a rounding error.
    is_zero = np.abs(means) < 1e-9 * np.sqrt(variances) + 1e-14 * np.abs(means).max(0)
    means[is_zero] = variances[is_zero & (schema.kinds == "count")] = 0.0
    variances[:, schema.kinds == "constant"] = 0.0
    schema.with_constants(means)
    means[:, list(schema.labels)] = variances[:, list(schema.labels)] = np.nan
    return means, variances


def roles(result: Result) -> np.ndarray:
    """Return ``roles_``."""
    found = np.array(["independent", "relevant"], object)[result.support.astype(int)]
    found[list(result.follows)] = "redundant"
    return found


def variable_table(result: Result) -> pd.DataFrame:
    """Return ``variables_``."""
    names = result.schema.names
    follows: list[tuple[str, ...]] = [()] * len(names)
    for j, columns_before in result.follows.items():
        follows[j] = tuple(names[i] for i in columns_before)
    # A million columns then share a few strings.
    kinds, which = np.unique(result.schema.shown_kinds, return_inverse=True)
    columns = {
        "kind": np.array(kinds.tolist(), object)[which],
        "selected": result.support,
        "discriminative_power": result.power,
        "role": roles(result),
        "follows": follows,
        "inclusion_probability": np.nan
        if result.differences is None
        else inclusion_probabilities(result.differences, result.support),
    }
    columns |= changes_of(result.preparation.steps, len(names)).statistics
    return pd.DataFrame(columns, index=pd.Index(names, name="variable"))


def parameter_tables(result: Result) -> dict[str, pd.DataFrame]:
    """Return ``parameters_``."""
    schema = result.schema
    names = np.array(schema.names, dtype=object)
    means, variances = moments(result)
    tables = {}
    for kind in numeric_kinds():
        values = {"rate": means} if kind == "count" else {"mean": means, "variance": variances}
        if len(columns := np.flatnonzero(schema.kinds == kind)):
            chosen = {name: array[:, columns] for name, array in values.items()}
            tables[kind] = _long({"variable": names[columns]}, chosen)
    if levels := level_probabilities(result.mixture):
        keys = {
            "variable": np.repeat(names[list(levels)], [p.shape[1] for p in levels.values()]),
            "level": np.concatenate([level_names(result.schema, j) for j in levels]),
        }
        tables["categorical"] = _long(keys, {"probability": np.hstack(list(levels.values()))})
    return tables


def _long(keys: dict[str, np.ndarray], values: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return a table with one row for each key and cluster, from arrays of (cluster, key)."""
    n_clusters, n_keys = next(iter(values.values())).shape
    return pd.DataFrame(
        {name: np.repeat(key, n_clusters) for name, key in keys.items()}
        | {"cluster": np.tile(np.arange(n_clusters), n_keys)}
        | {name: array.T.ravel() for name, array in values.items()}
    )


def level_probabilities(
    mixture: Mixture, wanted: np.ndarray | None = None
) -> dict[int, np.ndarray]:
    """Return an array of (cluster, level) for each categorical column, or each in a mask."""
    found: dict[int, np.ndarray] = {}
    for part in mixture.apart + mixture.shared:
        if isinstance(part, CategoricalMarginals):
            table = part.probability.expand(len(mixture.weights), -1).numpy()
            columns, n_levels = part.columns.numpy(), part.n_levels.numpy()
            ends = np.column_stack([columns, n_levels.cumsum() - n_levels, n_levels.cumsum()])
            ends = ends if wanted is None else ends[wanted[columns]]
            found |= {j: table[:, first:last] for j, first, last in ends.tolist()}
    return dict(sorted(found.items()))


def level_names(schema: Schema, j: int) -> np.ndarray:
    """Return a categorical column's levels as the user wrote them."""
    levels = schema.decode(j, schema.levels[j]).tolist()
    whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in levels]
    return np.array(whole, dtype=object)


def markers(result: Result) -> pd.DataFrame:
    """Return ``markers_``, with its clusters as numbers."""
    assert result.auto is not None
    auto, support = result.auto, result.support & result.has_clusters
    tests = auto.tests if result.has_clusters else None
    return marker_table(result.schema, result.mixture, auto.effects, support, auto.presence, tests)


def marker_table(
    schema: Schema,
    mixture: Mixture,
    effects: np.ndarray,
    support: np.ndarray,
    presence: np.ndarray | None = None,
    tests: np.ndarray | None = None,
) -> pd.DataFrame:
    """Return the selected variables that set each cluster apart, the strongest first.

    A level's effect size is Cohen's h, and a number's is Cohen's d in the prepared units. A
    measurement whose ``presence`` would mark a cluster is given as the level "present".
    """
    means, weights = _moments(schema, mixture)[0], mixture.weights.numpy()
    effects, levels = effects.copy(), np.full(means.shape, None, object)

    def elsewhere(values: np.ndarray) -> np.ndarray:
        others = np.where(np.eye(len(weights)), 0, weights)
        return others @ values / others.sum(1, keepdims=True).clip(min=1e-300)

    inside, outside, clusters = means, elsewhere(means), np.arange(len(weights))
    for j, shares in level_probabilities(mixture, support).items():
        rest = elsewhere(shares)
        h = _cohens_h(shares, rest)
        best = h.argmax(1)
        effects[:, j], levels[:, j] = h[clusters, best], level_names(schema, j)[best]
        inside[:, j], outside[:, j] = shares[clusters, best], rest[clusters, best]
    if presence is not None:
        h = _cohens_h(presence, rest := elsewhere(presence))
        is_presence = np.abs(h) >= 2 * MARKER_SIZE
        levels[is_presence] = PRESENT
        for values, new in (effects, h), (inside, presence), (outside, rest):
            values[is_presence] = new[is_presence]
    size = np.abs(effects) * support * (weights * len(weights) > 1e-9)[:, None]
    k, marker = np.nonzero(
        (size >= np.minimum(MARKER_SIZE, size.max(1, keepdims=True))) & (size > 0)
    )
    order = np.lexsort((-size[k, marker], k))
    k, marker = k[order], marker[order]
    columns = {
        "cluster": k,
        "variable": np.array(schema.names, dtype=object)[marker],
        "level": levels[k, marker],
        "direction": np.where(effects[k, marker] > 0, "higher", "lower").astype(object),
        "effect_size": effects[k, marker],
        "in_cluster": inside[k, marker],
        "elsewhere": outside[k, marker],
    }
    tested = (
        np.full((3, len(k)), np.nan) if tests is None else tests[:, k, support.cumsum()[marker] - 1]
    )
    return with_tests(pd.DataFrame(columns | dict(zip(TESTED, tested, strict=True))))


def with_tests(markers: pd.DataFrame) -> pd.DataFrame:
    """Return markers with all the ``TESTED`` columns, empty where they are not known."""
    markers = markers.reindex(columns=[*markers.columns.difference(TESTED, sort=False), *TESTED])
    for name in ("in_cluster", "elsewhere"):
        markers[f"share_{name}"] = markers[f"share_{name}"].where(
            markers["level"].isna(), markers[name]
        )
    return markers


def _cohens_h(shares: np.ndarray, others: np.ndarray) -> np.ndarray:
    return 2 * (np.arcsin(np.sqrt(shares.clip(0, 1))) - np.arcsin(np.sqrt(others.clip(0, 1))))


def levels(result: Result) -> tuple[Level, ...]:
    """Return an automatic model's nested clusterings. Its own may be the only one."""
    assert result.auto is not None
    if result.auto.levels:
        return result.auto.levels
    own = result.auto.views[0]
    return (Level(own.labels_, own.support_, markers(result), own.n_components_, own.n_separate_),)


def level_place(result: Result, level: Any) -> int:
    """Return a level as a place in ``levels``.

    It may count from the end, or be None for the own.
    """
    assert result.auto is not None
    count = max(len(result.auto.levels), 1)
    if level is None:
        return result.auto.classifier.own
    if (
        isinstance(level, bool)
        or not isinstance(level, int | np.integer)
        or not -count <= level < count
    ):
        raise InputError(
            f"level must be a place in levels_, from 0 to {count - 1}; got {level!r}. Leave it out "
            "for the model's own clustering."
        )
    return int(level) % count


def split_table(result: Result) -> pd.DataFrame:
    """Return ``splits_``: one row for each cluster that the next level divides."""
    assert result.auto is not None
    divisions, found = result.auto.divisions, result.auto.levels
    table = pd.DataFrame(list(divisions), columns=list(Division._fields))
    table.insert(2, "size", [(found[d.level].labels_ == d.cluster).sum() for d in divisions])
    return table.astype({"level": int, "cluster": int, "size": int, "apart": bool})
