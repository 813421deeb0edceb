"""What marks each cluster, with the variables that it has before those that it lacks."""

from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import PRESENT, marker_table, markers, moments

#: A cluster's line names this many markers.
NAMED = 4


def present_first(result: Result, table: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return the ``table`` of markers, made if need be, with each cluster's higher ones first."""
    if table is None and result.auto is not None:
        table = markers(result)
    elif table is None:
        support = result.support & result.has_clusters
        table = marker_table(result.schema, result.mixture, _cohens_d(result), support)
    return table.iloc[np.lexsort((table["effect_size"] < 0, table["cluster"]))]


def _cohens_d(result: Result) -> np.ndarray:
    """Return each mean less the other clusters', in standard deviations within clusters."""
    weights, (means, variances) = result.mixture.weights.numpy(), moments(result)
    others = np.where(np.eye(len(weights)), 0, weights)
    with np.errstate(all="ignore"):
        elsewhere = others @ means / others.sum(1, keepdims=True)
        return np.nan_to_num((means - elsewhere) / np.sqrt(weights @ variances))


def leading(table: pd.DataFrame, most: int) -> dict[int, list[Any]]:
    """Return each cluster's first lines of ``present_first``.

    Lower markers that beat all the higher ones get up to half of the places, but only a quarter
    if they are counts or categories, which the cluster merely lacks.
    """
    clusters, effects = table["cluster"].to_numpy(), table["effect_size"].to_numpy()
    can_lack, places = table["share_in_cluster"].notna().to_numpy(), []
    for own in np.split(np.arange(len(table)), np.flatnonzero(np.diff(clusters)) + 1):
        higher, lower = own[effects[own] > 0], own[effects[own] <= 0]
        n_stronger = (-effects[lower] > effects[higher].max(initial=0)).sum()
        higher = higher[: most - min(n_stronger, most // (4 if can_lack[lower].any() else 2))]
        places += [*higher, *lower[: most - len(higher)]]
    lines = table.iloc[places].itertuples()
    return {k: list(own) for k, own in groupby(lines, attrgetter("cluster"))}


def phrases(table: pd.DataFrame) -> dict[int, str]:
    """Return each cluster's leading markers in a few words, from ``present_first``."""
    return {k: _phrase(own) for k, own in leading(table, NAMED).items()}


def legend(table: pd.DataFrame) -> str:
    has_levels = (table["level"].notna() & (table["level"] != PRESENT)).any()
    return "Markers compare a cluster with the other rows." + (
        " A category comes with its share in the cluster, and in the rest." * bool(has_levels)
    )


def _phrase(own: list[Any]) -> str:
    groups: dict[str, list[str]] = {}
    for marker in own:
        word, name = _described(marker)
        groups.setdefault(word, []).append(name)
    return "; ".join(f"{word}{', '.join(names)}" for word, names in groups.items())


def _described(marker: Any) -> tuple[str, str]:
    """Return the word that heads a marker's group, and its own text."""
    is_higher = marker.effect_size > 0
    if pd.isna(marker.level):
        return "high " if is_higher else "low ", marker.variable
    if marker.level == PRESENT:
        return "detected " if is_higher else "undetected ", marker.variable
    shares = f"{marker.in_cluster:.0%} vs {marker.elsewhere:.0%}"
    return "", f"{marker.variable} = {marker.level} ({shares})"
