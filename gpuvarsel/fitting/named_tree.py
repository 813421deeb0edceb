"""From the core's fit of a named model to a tree of one node, over the user's columns."""

from collections.abc import Iterator

import numpy as np
import torch

from gpuvarsel.auto.levels import Levels
from gpuvarsel.core.fit import Chosen
from gpuvarsel.core.table.cells import Cells, DenseCells
from gpuvarsel.core.table.columns import ColumnSummary, summarise
from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.names import support_mask
from gpuvarsel.fitting.intake import kinds_by_position
from gpuvarsel.fitting.request import Request
from gpuvarsel.fitting.tree import ClusterTree, criteria_of, partition_of
from gpuvarsel.fitting.variable_tests import variable_tests


def named_tree(
    chosen: Chosen, request: Request, seed: int, cells: Cells | None = None
) -> ClusterTree:
    """Return the tree of a fit. With its table's ``cells``, every variable is tested too."""
    (fit, candidates), schema = chosen, request.schema

    def over_columns(values: torch.Tensor) -> np.ndarray:
        found = np.zeros(len(schema.names), values.numpy().dtype)
        found[schema.layout.columns] = values.numpy()
        return found

    labels, count, mixture = fit.labels.numpy(), fit.optimum.n_clusters, fit.mixture
    support, differences = over_columns(fit.optimum.support) & (schema.kinds != "constant"), None
    if cells is not None:
        membership = mixture.to(cells.device).membership(cells).T.cpu().numpy()
        differences = variable_tests(cells, schema.layout, membership, support, request.covariance)
    return ClusterTree(
        schema=schema,
        preparation=request.preparation,
        settings=_settings(request, schema, seed),
        levels=Levels(np.arange(count)[None], 0, ()),
        labels=[labels],
        partition=partition_of(fit, labels, slice(None)),
        support=support,
        power=over_columns(fit.power),
        scores=criteria_of(fit),
        models={
            "n_components": [each.n_clusters for each in candidates],
            request.plan.criterion: [each.score for each in candidates],
            "n_selected": [each.n_selected for each in candidates],
            "occurrence": [each.occurrence for each in candidates],
            "chosen": [each.n_clusters == count for each in candidates],
        },
        device=str(fit.device),
        choices=(*request.sample.notes, *request.notes),
        mixture=mixture,
        differences=differences,
    )


def each_table(cells: Cells) -> Iterator[Cells]:
    """Yield the table, or each of a stack. Those are small, so they all go to the host at once."""
    if not isinstance(cells, DenseCells) or cells.values.ndim == 2:
        yield cells
        return
    summaries = torch.stack(summarise(cells), 1).cpu()
    for values, summary in zip(cells.values.cpu(), summaries, strict=True):
        own = DenseCells(values, cells.budget)
        own.memo["summary"] = ColumnSummary(*summary[:, 0])
        yield own


def _settings(request: Request, schema: Schema, seed: int) -> dict:
    """Return the arguments that repeat a fit. Those of the machine are left out."""
    arguments, counts = request.arguments, request.plan.cluster_counts
    support = arguments["support"]
    if not (support is None or (isinstance(support, str) and support == "all")):
        support = np.flatnonzero(support_mask(support, schema.names)).tolist()
    return {
        **{name: arguments[name] for name in ("criterion", "prior", "covariance", "estimate")},
        "n_components": counts[0] if len(counts) == 1 else counts,
        "support": support,
        "kinds": kinds_by_position(arguments["kinds"], schema.names),
        "n_init": int(arguments["n_init"]),
        "random_state": seed,
        **request.sample.settings,
    }
