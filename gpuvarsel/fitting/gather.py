"""From the core's fit, on its device, to a result over the user's columns."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np
import scipy
import torch

from gpuvarsel.core.describe import Fit
from gpuvarsel.core.fit import Candidate
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.core.table.cells import Cells, DenseCells
from gpuvarsel.core.table.columns import ColumnSummary, summarise
from gpuvarsel.core.table.families import Marginals
from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.kinds import declared_kinds
from gpuvarsel.encoding.names import support_mask
from gpuvarsel.fitting.sample import Sample, rows_of
from gpuvarsel.fitting.variable_tests import variable_tests
from gpuvarsel.results.overlap import overlap
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.result import Result


def gather(
    fit: Fit, candidates: list[Candidate], schema: Schema, arguments: dict[str, Any], seed: int
) -> Result:
    """From a fit that is on the host, but for its mixture. Its warnings are still to be added."""
    columns = schema.layout.columns

    def over_columns(values: torch.Tensor) -> np.ndarray:
        host = values.numpy()
        result = np.zeros(len(schema.names), host.dtype)
        result[columns] = host
        return result

    labels, n_clusters = fit.labels.numpy(), fit.optimum.n_clusters
    return result_of(
        fit,
        slice(None),
        fit.optimum.labels.numpy(),
        schema=schema,
        mixture=fit.mixture,
        labels=labels,
        support=over_columns(fit.optimum.support) & (schema.kinds != "constant"),
        power=over_columns(fit.power),
        models={
            "n_components": [each.n_clusters for each in candidates],
            arguments["criterion"]: [each.score for each in candidates],
            "n_selected": [each.n_selected for each in candidates],
            "occurrence": [each.occurrence for each in candidates],
            "chosen": [each.n_clusters == n_clusters for each in candidates],
        },
        follows=fit.mixture.follows(len(labels)),
        settings=_settings(arguments, schema, [each.n_clusters for each in candidates], seed),
    )


def with_differences(results: list[Result], cells: Cells) -> list[Result]:
    """Return named models' results with the tests of their variables, from a table or a stack."""
    found = []
    for result, own in zip(results, _tables(cells), strict=True):
        membership = result.mixture.to(own.device).membership(own).T.cpu().numpy()
        given = result.schema.layout, membership, result.support, result.covariance
        found.append(replace(result, differences=variable_tests(own, *given)))
    return found


def _tables(cells: Cells) -> Iterator[Cells]:
    """Yield the table, or each of a stack. Those are small, so they all go to the host at once."""
    if not isinstance(cells, DenseCells) or cells.values.ndim == 2:
        yield cells
        return
    summaries = torch.stack(summarise(cells), 1).cpu()
    for values, summary in zip(cells.values.cpu(), summaries, strict=True):
        own = DenseCells(values, cells.budget)
        own.memo["summary"] = ColumnSummary(*summary[:, 0])
        yield own


def result_of(
    fit: Fit,
    fitted: np.ndarray | slice,
    found: np.ndarray,
    *,
    mixture: Mixture,
    labels: np.ndarray,
    **rest: Any,
) -> Result:
    """What both estimators take from a fit, whose search ``found`` a partition of some rows."""
    names = ("micl", "icl", "bic", "aic", "log_likelihood", "entropy", "n_parameters")
    partition = labels.copy()
    partition[fitted] = numbered_like(found, labels[fitted], fit.optimum.n_clusters)
    return Result(
        mixture=packed_mixture(mixture.to("cpu")),
        labels=labels,
        partition=partition,
        scores={name: getattr(fit, name) for name in names}
        | {"occurrence": fit.optimum.occurrence},
        device=str(fit.device),
        seed=rest["settings"]["random_state"],
        warnings=(),
        **rest,
    )


def kinds_by_position(kinds: Any, names: list[str]) -> Any:
    if kinds is None or isinstance(kinds, str):
        return kinds
    return {j: kind for j, kind in enumerate(declared_kinds(kinds, names).tolist()) if kind}


def packed_mixture(mixture: Mixture) -> Mixture:
    """Laid out in memory as a loaded file is, so that both round alike."""

    def packed(part: Marginals) -> Marginals:
        return replace(part, **{f.name: getattr(part, f.name).contiguous() for f in fields(part)})

    apart, shared = (tuple(map(packed, parts)) for parts in (mixture.apart, mixture.shared))
    return replace(mixture, apart=apart, shared=shared)


def _settings(
    arguments: dict[str, Any], schema: Schema, counts: list[int], seed: int
) -> dict[str, Any]:
    """The arguments that shape a result. Those of the machine are left out."""
    support = arguments["support"]
    if not (support is None or (isinstance(support, str) and support == "all")):
        support = np.flatnonzero(support_mask(support, schema.names)).tolist()
    return {name: arguments[name] for name in ("criterion", "prior", "covariance", "estimate")} | {
        "n_components": counts[0] if len(counts) == 1 else tuple(counts),
        "support": support,
        "kinds": kinds_by_position(arguments["kinds"], schema.names),
        "n_init": int(arguments["n_init"]),
        "random_state": seed,
    }


def numbered_like(partition: np.ndarray, labels: np.ndarray, n_clusters: int) -> np.ndarray:
    shared = overlap(partition, labels, n_clusters)
    number = shared.argmax(1)
    # If each cluster's best match is its own and has no tie, no assignment can do better.
    if len(set(number)) < len(number) or (shared == shared.max(1)[:, None]).sum() > len(number):
        _, number = scipy.optimize.linear_sum_assignment(shared, maximize=True)
    return number[partition]


def over_users_rows(result: Result, sample: Sample, machine: Machine) -> Result:
    """Undo the sample's choice of rows. One of weight 0 is labelled as a new row would be."""
    if sample.is_whole:
        return result
    places, first = np.unique(sample.rows, return_index=True)
    labels = np.zeros(sample.whole.shape[0], np.int64)
    if len(absent := np.setdiff1d(np.arange(len(labels)), places)):
        predictor = Predictor(result, machine)
        frame = None if sample.frame is None else sample.frame.iloc[absent]
        encoded = predictor.encode(rows_of(sample.whole, absent), Extras(None, frame))
        labels[absent] = predictor.labels(encoded)

    def spread(values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        whole = otherwise.copy()
        whole[places] = values[first]
        return whole

    if (auto := result.auto) is not None:
        # A further view has no model to label a row with, so it gives such a row −1.
        others = [labels, *[np.full(len(labels), -1)] * (len(auto.views) - 1)]
        views = tuple(
            replace(v, labels_=spread(v.labels_, o))
            for v, o in zip(auto.views, others, strict=True)
        )
        levels = []
        for place, level in enumerate(auto.levels):
            new = np.zeros_like(labels)
            new[absent] = predictor.labels(encoded, place) if len(absent) else 0
            levels.append(replace(level, labels_=spread(level.labels_, new)))
        outliers = spread(auto.outliers, np.zeros(len(labels), bool))
        auto = replace(auto, views=views, levels=tuple(levels), outliers=outliers)
    return replace(
        result,
        labels=spread(result.labels, labels),
        partition=spread(result.partition, labels),
        auto=auto,
    )
