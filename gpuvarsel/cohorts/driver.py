"""A transfer: match the columns, align them, label the rows, judge them, and describe them."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.cohorts import aligning
from gpuvarsel.cohorts.describing import describe
from gpuvarsel.cohorts.discovery import Discovery, discovery_of
from gpuvarsel.cohorts.features import Features
from gpuvarsel.cohorts.labelling import Cohort
from gpuvarsel.cohorts.matching import matched, usable_covariates
from gpuvarsel.cohorts.new_types import without_new_types
from gpuvarsel.cohorts.replication import ALPHA, compare
from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding.matrix import as_table
from gpuvarsel.errors import InputError, counted, warn
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.preparation.covariates import Covariate, learn_batch
from gpuvarsel.preparation.steps import changes_of
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.result import Result
from gpuvarsel.wording import cohorts as say

#: Beside the variables that label rows, this many others may show a type that the model lacks.
OTHER_COLUMNS = 2000
#: The clusters are described on about this many cells, and at least this many rows of each.
DESCRIBED_CELLS, LEAST_OF_A_CLUSTER = 1 << 22, 100
#: Gaps are tested among this many components.
N_COMPONENTS = 20
#: More outliers than this share get a warning.
MANY_OUTLIERS = 0.1
#: Two clusters are hardly told apart within this many standard deviations.
BLURRED = 2.0


def transfer(model: Result | Panel, X: Any, batch: Any, machine: Machine) -> Result:
    """Return the model of a new cohort. Its warnings are not raised."""
    whole, table = discovery_of(model), as_table(X)
    if (n_rows := table.shape[0]) < aligning.LEAST_ROWS:
        raise InputError(
            f"The cohort has {counted(n_rows, 'row')}, and it takes {aligning.LEAST_ROWS} to "
            "estimate its columns' scales. Give more rows, or use predict if they were measured "
            "as the model's were."
        )
    batches, inside = _batches(batch, table)
    covariates, lost = usable_covariates(whole.preparation.covariates, table, batches)
    discovery, matrix, is_seen = matched(whole, table, covariates)
    terms = [each.terms(table[each.name]) for each in covariates if not each.is_batch]
    design = np.hstack(terms + [inside] * bool(batches)) if covariates else None
    seed = model.seed if isinstance(model, Result) else 0

    features = Features.of(discovery, _compared_columns(discovery))
    selected = Features.of(discovery, np.flatnonzero(discovery.support))

    def work(given: Cells) -> Result:
        cohort = Cohort(discovery, features, selected, given, design, inside.argmax(1))
        return _transferred(cohort, seed)

    result = Placement.choose(machine, matrix.shape, warn).run(matrix, work)
    counts = is_seen.sum(), len(whole.support), discovery.support.sum(), whole.support.sum()
    is_small = inside.sum(0) < aligning.LEAST_ROWS
    small = [batches.levels[b] for b in np.flatnonzero(is_small)] if batches else []  # type: ignore[index]
    cautions = [
        *[say.OLD_PANEL] * (isinstance(model, Panel) and model.mixture is None),
        *([say.not_adjusted(lost)] if lost else []),
        *([say.small_batches(small, aligning.LEAST_ROWS)] if small else []),
        *([say.blurred(pairs)] if (pairs := _blurred(whole, discovery)) else []),
    ]
    return replace(
        result,
        choices=(say.matched(*map(int, counts)), *result.choices),
        warnings=(*cautions, *result.warnings),
    )


def _batches(batch: Any, table: Any) -> tuple[Covariate | None, np.ndarray]:
    """Return the cohort's batches, and an indicator of each for every row."""
    if batch is None:
        return None, np.ones((table.shape[0], 1))
    frame: pd.DataFrame = Extras(batch=batch).frame(table, table.shape[0])
    batches = learn_batch(labels := frame.iloc[:, 0], str(frame.columns[0]))
    return batches, batches.terms(labels)


def _transferred(cohort: Cohort, seed: int) -> Result:
    features, selected = cohort.features, cohort.selected
    final, is_new = without_new_types(cohort, cohort.labelled(np.zeros(len(cohort.batch), bool)))
    discovery, is_outlier, labels = final.discovery, is_new | final.is_outlier, final.labels

    # A new type that lies between two clusters would fill the valley between them.
    rows = np.flatnonzero(~is_new | ((~is_new).sum() < aligning.LEAST_ROWS))
    rows = rows[subsample_indices(len(rows), max(DESCRIBED_CELLS // len(selected.columns), 2000))]
    block = cohort.block(final, rows)
    comparison = compare(selected, block, labels[rows], is_outlier[rows], discovery.weights)

    rows = _described_rows(labels, is_outlier, len(features.columns))
    block = cohort.block(final, rows)
    block = selected.whitened((block - block.nanmean(0)).nan_to_num_(0.0))
    (points,) = fetch(leading(block, min(N_COMPONENTS, *block.shape, len(rows) // 4))[0])
    levels = {
        j: discovery.schema.levels[j] for j in features.columns.tolist() if j in discovery.levels
    }
    table = PreparedTable(final.cells, np.unique(features.columns), levels)
    result = describe(
        discovery, cohort.given, table, rows, final.by_level, is_outlier, points, seed
    )

    notes, counts = [], (int(is_outlier.sum()), len(labels))
    if features.n_numbers:
        shifts, gains = (
            np.ravel([getattr(a, name) for a in final.found]) for name in ("shift", "gain")
        )
        notes.append(say.aligned(float(np.median(abs(shifts / gains))), gains, len(final.found)))
    notes += [say.outliers(*counts)] * bool(is_outlier.any())
    assert result.auto is not None
    is_one = (comparison.p_value >= ALPHA).all() and result.auto.views[0].n_separate_ == 1
    cautions = [say.ONE_CLOUD] * bool(is_one)
    cautions += [say.many_outliers(*counts)] * bool(is_outlier.mean() > MANY_OUTLIERS)
    return replace(result, comparison=comparison, choices=tuple(notes), warnings=tuple(cautions))


def _compared_columns(discovery: Discovery) -> np.ndarray:
    """Return the columns that label rows at any level, and the most variable of the others."""
    is_used, classifier = discovery.support.copy(), discovery.classifier
    for part in (part for mixture in classifier.mixtures for part in mixture.apart):
        is_used[part.columns.numpy()] = True
    steps = *discovery.first_steps, *(step for each in classifier.branches for step in each.steps)
    is_used |= changes_of(steps, len(is_used)).measures_factors
    variances = np.nan_to_num(discovery.weights @ discovery.variance) * ~is_used
    is_used[np.argsort(-variances, kind="stable")[:OTHER_COLUMNS]] = True
    return np.flatnonzero(is_used)


def _described_rows(labels: np.ndarray, is_outlier: np.ndarray, n_features: int) -> np.ndarray:
    """Return a sample without the outliers, unless they are nearly all that a cluster has."""
    share, parts = min(DESCRIBED_CELLS / n_features, 4000) / len(labels), []
    for k in np.unique(labels):
        rows = np.flatnonzero(labels == k)
        rows = rows if (~is_outlier[rows]).sum() < 3 else rows[~is_outlier[rows]]
        parts.append(
            rows[subsample_indices(len(rows), max(round(share * len(rows)), LEAST_OF_A_CLUSTER))]
        )
    return np.sort(np.concatenate(parts))


def _blurred(whole: Discovery, shared: Discovery) -> list[tuple[int, int]]:
    """Return the pairs of clusters that the missing columns leave close, and half as far apart."""
    before, after = (Features.of(each, np.flatnonzero(each.support)) for each in (whole, shared))

    def distance(features: Features, pair: tuple[int, int]) -> float:
        offset = features.mean[pair[0]] - features.mean[pair[1]]
        return float(np.sqrt((offset**2 / (1 + (features.loadings**2).sum(0))).sum()))

    pairs = combinations(range(len(whole.weights)), 2)
    return [
        pair for pair in pairs if distance(after, pair) < min(BLURRED, distance(before, pair) / 2)
    ]
