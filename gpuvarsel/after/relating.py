"""Outcomes by cluster, corrected for the rows that were given the wrong one."""

from dataclasses import replace

import numpy as np

from gpuvarsel.after import differences, intervals
from gpuvarsel.after.bch import BchWeights
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.after.outcomes import AuxiliaryVariable
from gpuvarsel.after.survival import Risks
from gpuvarsel.results.names import NUMBERS, Names
from gpuvarsel.results.relations import Curve, Relation, Relations
from gpuvarsel.wording import relations as say

#: A χ² test is rough if over this share of its cells expect fewer than five rows.
MOST_THIN_CELLS = 0.2


def relate(
    clustered: Clustered, outcomes: list[AuxiliaryVariable], names: Names = NUMBERS
) -> Relations:
    """Estimate and test each outcome by cluster."""
    filled, labels = np.unique(clustered.labels, return_inverse=True)
    membership, mass = clustered.membership[:, filled], clustered.weights
    notes = [say.outliers(clustered.n_outliers)] * bool(clustered.n_outliers)
    notes += [say.ONE_CLUSTER] * (len(filled) == 1)
    if (correction := BchWeights.of(membership, mass)) is None:
        correction = BchWeights.of(np.eye(len(filled))[labels], mass)
        notes.append(say.UNCORRECTED)
    assert correction is not None
    found = []
    for outcome in outcomes:
        values = outcome.values[clustered.rows]
        events = None if outcome.events is None else outcome.events[clustered.rows]
        missing = len(np.unique(clustered.rows[np.isnan(values)]))
        relation, more = _related(
            replace(outcome, values=values, events=events), correction, filled, names
        )
        found.append(relation)
        notes += [say.missing(outcome.name, missing)] * bool(missing) + more
    error_rate = 1 - np.average(correction.membership.max(1), weights=mass)
    return Relations(tuple(found), tuple(notes), float(error_rate))


def _related(
    outcome: AuxiliaryVariable, correction: BchWeights, clusters: np.ndarray, names: Names
) -> tuple[Relation, list[str]]:
    """Estimate and test one outcome.

    ``clusters`` has the model's number for each of the weights'.
    """
    name, rows = outcome.name, np.flatnonzero(~np.isnan(outcome.values))
    values, weights = outcome.values[rows], correction.weights[rows]
    labels, mass = correction.labels[rows], correction.mass[rows]
    sizes = np.bincount(labels, minlength=len(clusters))
    is_known = (sizes > 0) & (weights.sum(0) > 0)
    notes = []
    horizon, curves, top = None, tuple[Curve, ...](), None
    if outcome.events is not None and len(rows):
        risks = Risks.of(values, outcome.events[rows], weights * is_known)
        areas, influence = risks.restricted_means()
        is_known &= risks.is_followed[0]
        estimates, errors = areas[None], correction.standard_errors(influence, rows)[None]
        horizon = top = risks.horizon
        curves = tuple(
            _curve(risks, k, labels, clusters) for k in np.flatnonzero(is_known).tolist()
        )
        is_calm = is_known & (np.bincount(labels, risks.events, len(clusters)) == 0)
        notes += [say.no_events(name, [*map(names.long, clusters[is_calm])])] * bool(is_calm.any())
    else:
        columns = [values]
        if outcome.categories is not None:
            columns, top = [values == code for code in range(len(outcome.categories))], 1.0
            notes += [say.thin(name)] * _is_thin(values, labels)
        totals = np.where(is_known, weights.sum(0), 1.0)
        estimates = np.array([column @ weights / totals for column in columns])
        influences = ((y[:, None] - m) / totals for y, m in zip(columns, estimates, strict=True))
        errors = np.array([correction.standard_errors(each, rows) for each in influences])
    if not is_known.all():
        notes.append(say.unseen(name, [*map(names.long, clusters[~is_known])]))
    if top is not None:
        estimates = estimates.clip(0, top)
    if outcome.categories is not None:
        estimates /= estimates.sum(0).clip(min=1e-300)
    estimates, errors = np.where(is_known, estimates, np.nan), np.where(sizes > 1, errors, np.nan)
    errors[:, ~is_known] = np.nan
    effective = weights.sum(0) ** 2 / np.square(weights).sum(0).clip(min=1e-300)
    interval = intervals.for_means if outcome.categories is None else intervals.for_shares
    low, high = interval(estimates, errors, effective)
    low, high = (low, high) if top is None else (low.clip(0, top), high.clip(0, top))
    p_value = _p_value(outcome, rows, labels, mass)
    relation = Relation(
        name, outcome.categories, clusters, sizes, estimates, errors, low, high, p_value
    )
    return replace(relation, horizon=horizon, curves=curves), notes


def _curve(risks: Risks, k: int, labels: np.ndarray, clusters: np.ndarray) -> Curve:
    is_followed, own = risks.is_followed[:, k], labels == k
    return Curve(
        int(clusters[k]),
        risks.times[is_followed],
        risks.survival[is_followed, k].clip(0, 1),
        risks.times[risks.place[own]],
        risks.events[own] > 0,
    )


def _is_thin(codes: np.ndarray, labels: np.ndarray) -> bool:
    margins = [np.unique(each, return_counts=True)[1] for each in (codes, labels)]
    expected = np.outer(*margins) / max(len(codes), 1)
    return len(margins[1]) > 1 and bool((expected < 5).mean() > MOST_THIN_CELLS)


def _p_value(
    outcome: AuxiliaryVariable, rows: np.ndarray, labels: np.ndarray, mass: np.ndarray
) -> float:
    values, (present, labels) = outcome.values[rows], np.unique(labels, return_inverse=True)
    if len(present) < 2 or np.ptp(values) == 0:
        return np.nan
    if outcome.events is not None:
        return differences.log_rank(values, outcome.events[rows], labels, mass)
    test = differences.welch if outcome.categories is None else differences.pearson
    return test(values, labels, mass)
