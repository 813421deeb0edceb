"""``auto``'s fit of an excerpt, with all that the passes need of it and none of its cells."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.auto.driver import Outcome
from gpuvarsel.auto.levels import Levels, levels_of
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells, DenseCells
from gpuvarsel.core.table.shifted import linear, shifted
from gpuvarsel.fitting.auto_gather import notes_around
from gpuvarsel.fitting.auto_request import AutoRequest
from gpuvarsel.preparation import assays
from gpuvarsel.preparation.steps.adjustment import Adjustment
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.results.auto import Auto
from gpuvarsel.results.result import Result
from gpuvarsel.streaming.excerpt import Excerpt
from gpuvarsel.streaming.memory import give_back, lean
from gpuvarsel.streaming.rare import Misfit
from gpuvarsel.streaming.sums import means_of


class FurtherView(NamedTuple):
    """How a row gets its cluster in a view: by a mixture, once the view before is subtracted."""

    means_before: Float[Tensor, "cluster column"]
    mixture: Mixture

    def labels(self, cells: Cells, before: Tensor) -> tuple[Cells, Tensor]:
        cells = _less(cells, before, self.means_before.to(cells.device))
        return cells, self.mixture.to(cells.device).log_odds(cells).max(1).indices


def _less(cells: Cells, labels: Tensor, means: Tensor) -> Cells:
    marks = one_hot(labels[None], len(means), torch.float64)[0].T
    thin = linear(cells)
    return shifted(thin, marks, means) if thin else Adjustment(means).apply(cells, marks)


@dataclass(frozen=True)
class Sketch:
    """The result is over the excerpt's columns, and over its rows in the request's order.

    Attributes:
        table: What is known of the prepared columns, without any cells.
        counted: The columns that were taken as counts.
        n_shared: How many of the steps come before the first split's own.
        covariance: The model that is to score the whole table's clusters.
        notes: Those that come before any on outliers, and after.
    """

    request: AutoRequest
    result: Result
    explained: float
    levels: Levels
    table: PreparedTable
    counted: np.ndarray
    n_shared: int
    has_depth: bool
    covariance: str
    joint: np.ndarray | None
    notes: tuple[list[str], list[str]]
    misfit: Misfit | None
    views: tuple[FurtherView, ...]

    @property
    def auto(self) -> Auto:
        assert self.result.auto is not None
        return self.result.auto

    @classmethod
    def of(
        cls, excerpt: Excerpt, given: dict[str, Any], declared: np.ndarray, seed: int
    ) -> "Sketch":
        stream, columns = excerpt.stream, excerpt.columns
        own = excerpt.arguments
        if stream.is_wide and given["kinds"] is not None:
            own["kinds"] = {i: kind for i, kind in enumerate(declared[columns].tolist()) if kind}
        if stream.is_wide and given["blocks"] is not None:
            blocks = assays.declared(assays.checked(given["blocks"]), stream.names)
            kept = {k: np.flatnonzero(np.isin(columns, v)).tolist() for k, v in blocks.items()}
            own["blocks"] = {
                name: each for name, each in kept.items() if each and name != assays.REST
            }
        on_fallback: Any = stream.ledger.warnings.setdefault
        request = AutoRequest.of(excerpt.table, given | own, excerpt.extras, on_fallback)
        is_long = len(excerpt.rows) < stream.shape[0]

        def kept_of(outcome: Outcome, result: Result) -> Sketch:
            give_back()
            prepared, tree, (root, *_) = outcome
            assert result.auto is not None
            table, levels = prepared.table, levels_of(tree)
            is_plain = not (tree.n_own or root.plan.steps or stream.is_wide)
            covariance = root.plan.covariance if is_plain else "pooled"
            bare = without_cells(table, table.cells.shape[1])
            return cls(
                request=request,
                result=result,
                explained=prepared.explained,
                levels=levels,
                table=bare,
                counted=prepared.counted,
                n_shared=len(prepared.steps),
                has_depth=table.depth is not None,
                covariance=covariance,
                joint=root.columns if covariance in JOINT else None,
                notes=notes_around(outcome, result.auto.views[0]),
                misfit=Misfit.of(tree.rows._replace(table=table), tree.labels, tree.n_clusters)
                if is_long
                else None,
                views=_further_views(table, tree.rows.kept, result.auto) if is_long else (),
            )

        with stream.machine.progress(None, "Searching an excerpt") as bar:
            return request.fit_and(seed, partial(lean, bar.update), kept_of)


def without_cells(table: PreparedTable, width: int) -> PreparedTable:
    """What it says of its columns, for a table of this many."""
    cells = DenseCells(torch.zeros(0, width), table.cells.budget)
    return PreparedTable(cells, table.columns, table.levels, stand_in=table.stand_in)


def _further_views(table: PreparedTable, kept: np.ndarray, auto: Auto) -> tuple[FurtherView, ...]:
    found, table = [], table.take(kept)
    for before, view in zip(auto.views, auto.views[1:], strict=False):
        earlier, labels = send(table.cells.device, before.labels_[kept], view.labels_[kept])
        weights = one_hot(earlier[None], before.n_components_, torch.float64)[0]
        means = means_of(table.cells, weights).nan_to_num_(0.0) * table.sent(
            table.among(table.continuous)
        )
        table = replace(table, cells=_less(table.cells, earlier, means))
        selected = np.intersect1d(table.columns, np.flatnonzero(view.support_))
        model = table.on(selected if len(selected) else table.columns).varying().model("pooled")
        weights = one_hot(labels[None], view.n_components_, torch.float64)
        everything = labels.new_ones(model.table.n_variables, dtype=torch.bool)
        mixture = model.likelihood(True).mixture(weights, everything)
        found.append(FurtherView(means.cpu(), mixture.to("cpu")))
    return tuple(found)
