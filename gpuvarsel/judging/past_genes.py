"""When sex or a share of genes made the clusters, offer as a view those of the other genes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.encoding.annotated import named_table
from gpuvarsel.encoding.matrix import as_table
from gpuvarsel.errors import InputError
from gpuvarsel.judging.genes import gene_sets
from gpuvarsel.judging.truth import compare
from gpuvarsel.results.auto import View
from gpuvarsel.results.result import Result
from gpuvarsel.wording import suspects as say

#: Two views are one grouping from this adjusted Rand index.
SAME = 0.8

Fit = Callable[[Any, dict[str, Any]], Result]


def with_view_past_genes(result: Result, X: Any, fit: Fit, arguments: dict[str, Any]) -> Result:
    """Return the result with that view as its second, if ``n_views`` allows one."""
    suspected, n_views = say.found(result.warnings), result.settings["n_views"]
    if result.auto is None or n_views < 2 or not suspected:
        return result
    if not (sets := [each for each in gene_sets(result.schema.names) if each.name in suspected]):
        return result
    is_kept = np.ones(len(result.support), bool)
    is_kept[np.concatenate([each.columns for each in sets])] = False
    try:
        other = fit(_columns(X, is_kept), arguments | _arguments(result, is_kept))
    except InputError:
        # The user's blocks may name the genes that have gone.
        return result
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


def _columns(X: Any, is_kept: np.ndarray) -> Any:
    if isinstance(table := as_table(X), pd.DataFrame):
        return table.loc[:, is_kept]
    names = np.array(table.names, object)[is_kept].tolist()
    return named_table(table[:, is_kept], names, table.ids)


def _arguments(result: Result, is_kept: np.ndarray) -> dict[str, Any]:
    """The same seed, and any kinds at their columns' new places."""
    kinds, places = result.settings["kinds"], np.cumsum(is_kept) - 1
    if isinstance(kinds, dict):
        kinds = {int(places[j]): kind for j, kind in kinds.items() if is_kept[j]}
    return {"n_views": 1, "kinds": kinds, "random_state": result.seed}


def _are_same(first: View, second: View) -> bool:
    return compare(pd.Series(first.labels_), second.labels_).ari >= SAME


def _widened(view: View, is_kept: np.ndarray, note: str) -> View:
    support, power = np.zeros(len(is_kept), bool), np.zeros(len(is_kept))
    support[is_kept], power[is_kept] = view.support_, view.discriminative_power_
    return replace(
        view, support_=support, discriminative_power_=power, choices=(note, *view.choices)
    )
