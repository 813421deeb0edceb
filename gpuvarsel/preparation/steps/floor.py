"""Filling missing values that lie below a detection limit, and the rule that recognises them."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.dependence import find_links
from gpuvarsel.core.explore.modes import LEAST_GROUP, gapped
from gpuvarsel.core.explore.scores import scores_of
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.errors import counted, listing
from gpuvarsel.preparation.blocks import (
    SEEN_CELLS,
    Block,
    can_be_dense,
    centred,
    over_columns,
    quantiles,
    rewritten,
    shares_a_unit,
)
from gpuvarsel.preparation.steps.base import (
    Changes,
    Design,
    Imputed,
    Measurements,
    NewCohort,
    PerColumn,
    Proposal,
    Step,
)

#: Fewer columns in one unit are no instrument's panel, and their missing values stay ignorable.
LEAST_COLUMNS = 20
#: Missing values follow the columns' means below this p-value.
ALPHA = 0.001
#: Two columns go missing together if their missing values correlate this much.
TOGETHER = 0.65
#: Up to this many components of the missing values are a few patterns.
FEW_PATTERNS = 3
#: A missing value at a detection limit takes the value with this share of its column's cells beyond
#: it.
EDGE = 0.1
#: Cycle thresholds lie in this range. There the faintest value is the highest.
CYCLES = (5.0, 50.0)


@dataclass(frozen=True)
class Floor(Step):
    """Fill the missing values that are too faint to detect. No other step fills any.

    Attributes:
        value: What a missing value becomes, or NaN in a column where it stays missing.
        faintest: The faintest cell that was seen, as it was given.
    """

    value: PerColumn
    faintest: PerColumn
    name, since = "floor", 3
    stored: ClassVar = {"value": "value", "faintest": "faintest"}
    neutral = math.nan

    @classmethod
    def propose(cls, measurements: Measurements) -> Proposal | None:
        """Take a floor if faint columns lack more values, or if some columns go missing together.

        A missing value joins its column's faintest cells, since a value beyond them would open a
        gap. In columns that go missing together the gap is real, and the value is put a usual
        standard deviation beyond. A pattern like a batch's gets only a note.
        """
        cells, names, columns, block, given, _ = measurements
        if not can_be_dense(cells) or not block.isnan().any():
            return None
        if not shares_a_unit(block, LEAST_COLUMNS) or _is_rated(given):
            return None
        is_limit = bool(side := _faint_side(block, given))
        scores = scores_of(block.isnan().double()[None])
        (links,), missing = find_links(scores), scores.main[0]
        is_shared = _missing_together(missing, np.flatnonzero(links.linked))
        if not (is_faint := is_shared | is_limit).any():
            return None

        def together(mask: np.ndarray) -> str:
            own = [names[j] for j in columns[mask]]
            return f"{counted(len(own), 'column')} go missing in the same rows: {listing(own, 4)}"

        n_patterns = links.loadings.shape[1]
        if (n_patterns or is_shared.any()) and _is_like_a_batch(missing, n_patterns, block):
            return Proposal(
                None,
                f"{together(is_shared if is_shared.any() else links.linked)}. That pattern crosses "
                "the groups of the observed values, as a batch's would, so it was left out of "
                "account. If it is what you are after, fill those cells with a low value.",
            )
        side, spread = side or -1, (block - block.nanmean(0)).square().nanmean(0).sqrt().nanmedian()
        edge, end = quantiles(side * block, 1 - EDGE, 1.0)
        is_absent, is_used = send(block.device, is_shared, is_faint)
        is_used = is_used & ~block.isnan().all(0)
        value, faintest = (
            over_columns(cells, columns, (side * each).where(is_used, torch.nan), torch.nan)
            for each in (edge.where(~is_absent, end + spread), quantiles(side * given, 1.0)[0])
        )
        why = "the fainter a column is, the more it is missing" if is_limit else together(is_faint)
        note = (
            f"Missing values were taken as too faint to see, since {why}. Being present there can "
            "mark a cluster. To leave them out of account, use prepare='none'."
        )
        return Proposal(cls(value, faintest), note, tuple(columns[is_faint].tolist()))

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        return rewritten(cells, lambda x, _: x.where(~x.isnan(), self.value))

    def undo(self, values: Tensor, imputed: Imputed) -> Tensor:
        """Change nothing: such a cell is imputed as the ``faintest`` that ``record`` gives."""
        return values

    def record(self, changes: Changes) -> None:
        changes.faintest = np.fmax(changes.faintest, self.faintest.cpu().numpy())

    def describe(self, earlier: Changes, covariates: str) -> None:
        """Return nothing, since the methods speak of all missing values in one place."""

    def for_cohort(self, cohort: NewCohort) -> Step:
        """Keep the floor at the faint end of each column, on the cohort's own scale."""
        step, block = self.take(cohort.columns), cohort.block
        side = (step.value - cohort.means).sign().nan_to_num(-1.0)
        quartile, end = quantiles(side * block, 0.75, 1.0)
        value = (side * step.value).clamp(quartile, end + 3 * centred(block)[2].nanmedian())
        return replace(step, value=side * value)


def _is_rated(given: Block) -> bool:
    """Return whether the cells are small whole numbers: answers or dosages, and never too faint."""
    cells = given.nan_to_num(0.0)
    return bool((cells == cells.floor()).all() and cells.abs().max() <= 100)


def _faint_side(block: Block, given: Block) -> int:
    """Return −1 if low columns lack more values, 1 if high cycle thresholds do, and else 0."""
    share, mean = fetch(block.isnan().double().mean(0), block.nanmean(0))
    share, mean = share[share < 1], mean[share < 1]
    if min(np.ptp(share), np.ptp(mean)) == 0:
        return 0
    rho = pd.DataFrame([share, mean]).T.corr("spearman").iat[0, 1]
    if 2 * scipy.special.ndtr(-abs(rho) * np.sqrt(len(share) - 1)) > ALPHA:
        return 0
    return -1 if rho < 0 else int(not ((given < CYCLES[0]) | (given > CYCLES[1])).any())


def _missing_together(missing: Float[Tensor, "row column"], linked: np.ndarray) -> np.ndarray:
    """Return the columns that are absent from the same rows as two others.

    Rows that lack more of everything correlate all columns, so a pair must stand out from that.
    """
    is_shared, n_rows = np.zeros(missing.shape[1], bool), len(missing)
    usual = float(missing.mean(1).square().mean())
    if len(linked) < LEAST_GROUP or usual > TOGETHER:
        return is_shared
    energy = missing.square().mean(1)
    n_telling = float(energy.sum().square() / energy.square().sum())
    chance = math.sqrt(4 * math.log(len(is_shared)) / n_telling)
    bar = max(TOGETHER, math.tanh(math.atanh(usual) + chance))
    scores = missing[:, send(missing.device, linked)[0]]
    parts = scores.split(max(SEEN_CELLS // len(linked), 1), 1)
    partners = torch.cat([((part.T @ scores).abs_() > bar * n_rows).sum(1) for part in parts])
    is_shared[linked] = partners.cpu().numpy() >= LEAST_GROUP
    return is_shared


def _is_like_a_batch(missing: Float[Tensor, "row column"], n_patterns: int, block: Block) -> bool:
    """Return whether the observed values' structure explains under half of the missingness.

    A mere gradient there does not outweigh a few patterns. Groups do.
    """
    scores = scores_of(block[None])
    if not (count := find_links(scores)[0].loadings.shape[1]):
        return False
    points, _ = leading(scores.main[0], count)
    patterns, sizes = leading(missing, max(n_patterns, 1))
    followed = (patterns.T @ (points / points.norm(dim=0))).square().sum() / sizes.sum()
    return bool(followed < 0.5 and (n_patterns > FEW_PATTERNS or gapped(points).any()))
