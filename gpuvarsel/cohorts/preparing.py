"""A model's preparation, as far as it suits a cohort from another platform."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from jaxtyping import Bool
from torch import Tensor

from gpuvarsel.cohorts.source import Source
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.encoding import Matrix
from gpuvarsel.errors import InputError
from gpuvarsel.preparation.blocks import centred, look, quantiles, spaced
from gpuvarsel.preparation.covariates import Covariate
from gpuvarsel.preparation.steps import (
    Adjustment,
    Block,
    Depth,
    Factors,
    Floor,
    Logarithm,
    RowLevel,
    Step,
)
from gpuvarsel.results.classifier import Preparation

#: The steps are tried on this many rows.
N_ROWS = 200
#: A row's level is measured on this many columns at least.
LEAST_REFERENCES = 10


def shared_steps(source: Source, columns: np.ndarray, matrix: Matrix) -> tuple[Step, ...]:
    """Return the steps for a cohort of these columns, without those for the model's batches."""
    means = torch.from_numpy(source.weights @ source.mean[:, columns])

    def work(cells: Cells) -> tuple[Step, ...]:
        found, is_logged = list[Step](), torch.zeros(len(columns), dtype=torch.bool, device="cpu")
        for whole in source.preparation.steps:
            if whole.needs_design:
                found += [whole.take(columns)] if type(whole) is Adjustment else []
                continue
            block, step = look(cells, np.arange(len(columns)), N_ROWS), _taken(whole, columns)
            if isinstance(step, Depth):
                # Counts that have become negative were normalised and logged already.
                is_logged |= (step.counted > 0) & (block[:, step.counted > 0] < 0).any()
            if (own := _adapted(step, whole, block, is_logged, means)) is not None:
                found.append(own)
                cells = own.apply(cells)
        return tuple(found)

    return Placement(torch.device("cpu"), None).run(matrix[spaced(matrix.shape[0], N_ROWS)], work)


def _taken(step: Step, columns: np.ndarray) -> Step:
    if isinstance(step, Factors):
        kept = torch.from_numpy(np.isin(step.first.numpy(), columns))
        step = Factors(step.first[kept], step.levels[kept])
    return step.take(columns)


def _adapted(
    step: Step, whole: Step, block: Block, is_logged: Bool[Tensor, " column"], means: Tensor
) -> Step | None:
    """Return the step for rows like ``block``. ``whole`` is the step on all the model's columns."""
    if isinstance(step, Depth):
        return step if step.share.any() and not step.counted[is_logged].any() else None
    if isinstance(step, Logarithm):
        return Logarithm(step.knee * ~is_logged)
    if isinstance(step, RowLevel) and isinstance(whole, RowLevel):
        is_measured = step.reference.count_nonzero() >= LEAST_REFERENCES
        return _relevelled(step, whole, block) if is_measured else None
    if isinstance(step, Floor):
        # On another scale, the value of a faint cell must still lie at the faint end.
        side = (step.value - means).sign().nan_to_num(-1.0)
        quartile, end = quantiles(side * block, 0.75, 1.0)
        value = (side * step.value).clamp(quartile, end + 3 * centred(block)[2].nanmedian())
        return replace(step, value=side * value)
    return step


def _relevelled(step: RowLevel, whole: RowLevel, block: Block) -> RowLevel:
    """A row's spread shows its gain as far as it comes from the columns' means.

    In a cohort of centred columns or of ratios it is the row's biology, and is left as it is: to
    divide by it would push the rows of one cloud out to two poles.
    """
    own = replace(step, usual=block.nanmean(0).nan_to_num(0.0))
    before, after, seen = (each.moments(each.usual[None])[1][0] for each in (whole, step, own))
    is_alike = seen / own.moments(block)[1].median() >= 0.5 * before / whole.spread
    spread = (step.spread**2 + after**2 - before**2).maximum(step.spread**2 / 4).sqrt()
    return replace(own, spread=spread.where(is_alike & (step.spread > 0), 0.0))


def with_covariates(
    preparation: Preparation, table: Any, batch: Covariate | None
) -> tuple[Preparation, list[str]]:
    """Return the steps with the cohort's own batch, and the covariates that it lacks.

    A covariate is kept if the table has it under its name, complete and with known levels.
    """
    kept, terms, lost = list[Covariate](), list[bool](), list[str]()
    for each in (each for each in preparation.covariates if not each.is_batch):
        is_batch = batch is not None and batch.name == each.name
        is_kept = not is_batch and _is_usable(each, table)
        kept += [each] * is_kept
        lost += [each.name] * (not is_kept and not is_batch)
        terms += [is_kept] * len(each.centre)
    steps = []
    for step in preparation.steps:
        if not isinstance(step, Adjustment):
            steps.append(step)
        elif kept:
            steps.append(Adjustment(step.slopes[torch.from_numpy(np.flatnonzero(terms))]))
    return Preparation(tuple(steps), (*kept, *([batch] if batch else []))), lost


def _is_usable(covariate: Covariate, table: Any) -> bool:
    if not isinstance(table, pd.DataFrame) or covariate.name not in table.columns:
        return False
    try:
        covariate.terms(table[covariate.name])
    except InputError:
        return False
    return True
