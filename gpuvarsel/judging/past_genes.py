"""When sex or a share of genes made the clusters, offer as a view those of the other genes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.encoding.annotated import named_table
from gpuvarsel.encoding.matrix import as_table
from gpuvarsel.judging.genes import GeneSet, gene_sets
from gpuvarsel.judging.truth import compare
from gpuvarsel.results.auto import View
from gpuvarsel.results.result import Result
from gpuvarsel.wording import suspects as say

#: Two views are one grouping from this adjusted Rand index.
SAME = 0.8


def unsuspected_columns(result: Result) -> np.ndarray | None:
    """Return a mask without the genes that made the clusters, if a further view may do without."""
    if result.settings["n_views"] < 2 or not (sets := _suspected_sets(result)):
        return None
    is_kept = np.ones(len(result.support), bool)
    is_kept[np.concatenate([each.columns for each in sets])] = False
    return is_kept


def on_columns(X: Any, result: Result, is_kept: np.ndarray) -> tuple[Any, dict[str, Any]]:
    """Return these columns of a fitted table, and the arguments that change for their fit."""
    kinds, places = result.settings["kinds"], np.cumsum(is_kept) - 1
    if isinstance(kinds, dict):
        kinds = {int(places[j]): kind for j, kind in kinds.items() if is_kept[j]}
    changed = {"n_views": 1, "kinds": kinds, "random_state": result.seed}
    if isinstance(table := as_table(X), pd.DataFrame):
        return table.loc[:, is_kept], changed
    names = np.array(table.names, object)[is_kept].tolist()
    return named_table(table[:, is_kept], names, table.ids), changed


def with_second_view(result: Result, other: Result, is_kept: np.ndarray) -> Result:
    """Return the result with another's clusters, of these columns, as its second view if new."""
    assert result.auto is not None
    sets, n_views = _suspected_sets(result), result.settings["n_views"]
    own, *later = result.auto.views
    if other.auto is None or not other.has_clusters or _are_same(own, other.auto.views[0]):
        return result
    view = _widened(other.auto.views[0], is_kept, say.without_genes([each.name for each in sets]))
    views = own, view, *(each for each in later if not _are_same(each, view))
    remedies = [say.REMEDIES[each.name] for each in sets]
    warnings = tuple(
        f"{warning} {say.see_view(2)}" if any(each in warning for each in remedies) else warning
        for warning in result.warnings
    )
    return replace(result, auto=replace(result.auto, views=views[:n_views]), warnings=warnings)


def _suspected_sets(result: Result) -> list[GeneSet]:
    suspected = say.found(result.warnings)
    return [s for s in gene_sets(result.schema.names) if s.name in suspected] if suspected else []


def _are_same(first: View, second: View) -> bool:
    return compare(pd.Series(first.labels_), second.labels_).ari >= SAME


def _widened(view: View, is_kept: np.ndarray, note: str) -> View:
    support, power = np.zeros(len(is_kept), bool), np.zeros(len(is_kept))
    support[is_kept], power[is_kept] = view.support_, view.discriminative_power_
    return replace(
        view, support_=support, discriminative_power_=power, choices=(note, *view.choices)
    )
