"""What every preparation step does, and the functions that run a list of steps."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.runtime.transfer import moved, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.blocks import MANY_COLUMNS, Block

PerColumn = Float[Tensor, " column"]
#: The rows' covariates as numbers, if the model has any.
Design = Float[Tensor, "row term"] | None
#: What a step measures of each row, such as its depth.
Measures = Float[Tensor, "row measure"]


class Changes:
    """What some steps do to each column. Other code reads this, and never a step's type.

    Attributes:
        is_count: Whether it is divided by its row's depth.
        knee: The value above which it is logged, or 0.
        is_transformed: Whether it is scaled, logged or centred, and so leaves its own unit.
        faintest: What a missing value stands for if it is below detection, or NaN.
        is_binned: Whether it is cut into bins.
        first_dummy: The column that holds its factor if it is a dummy variable, or −1.
        measures_factors: Whether latent factors are estimated from it.
        loadings: Those of the latent factors that are subtracted, if any are.
        corrects_batches: Whether any batch effect is subtracted.
        statistics: The columns that the steps add to ``variables_``.
    """

    def __init__(self, width: int) -> None:
        self.is_count, self.is_transformed = np.zeros((2, width), bool)
        self.is_binned, self.measures_factors = np.zeros((2, width), bool)
        self.knee, self.faintest = np.zeros(width), np.full(width, np.nan)
        self.first_dummy = np.full(width, -1)
        self.loadings: Float[np.ndarray, "factor column"] = np.zeros((0, width))
        self.corrects_batches = False
        self.statistics: dict[str, np.ndarray] = {}

    @property
    def holds_factor(self) -> np.ndarray:
        """Whether each column is the dummy variable into which the others are joined."""
        return self.first_dummy == np.arange(len(self.first_dummy))


class Measurements(NamedTuple):
    """The columns of one assay, as a step sees them when it is asked to propose itself.

    Attributes:
        cells, names: The whole table after the steps so far, and its columns' names.
        block, given: A subsample of the rows in these ``columns``, now and before any step.
        is_log_asked: Whether the user asked for logarithms.
    """

    cells: Cells
    names: list[str]
    columns: np.ndarray
    block: Block
    given: Block
    is_log_asked: bool


class Proposal(NamedTuple):
    """A step to take or None, its sentence in ``choices_``, and any columns that it ties."""

    step: "Step | None"
    note: str
    tied: tuple[int, ...] = ()


class Imputed(NamedTuple):
    """The missing cells for which a step is undone.

    Attributes:
        columns, measures: Each cell's column, and what the step measured of its row.
        means: Every column's mean in the table as it was given.
        is_scaled: The columns that an earlier step divided by the depth.
    """

    columns: Int[Tensor, " cell"]
    measures: Float[Tensor, "cell measure"]
    means: PerColumn
    is_scaled: Bool[Tensor, " column"]


@dataclass
class NewCohort:
    """A cohort from another platform, for which a model's steps are adapted in turn.

    Attributes:
        columns, terms: Which of the model's columns, and of its covariates' terms, the cohort has.
        block: A subsample of its rows, after the steps so far.
        means: The columns' means in the model, once prepared.
        is_logged: The columns that a step has found to be logged already.
    """

    columns: np.ndarray
    terms: np.ndarray
    block: Block
    means: PerColumn
    is_logged: Bool[Tensor, " column"]


@dataclass(frozen=True)
class Step(ABC):
    """A transformation that treats each row on its own. All its fields are tensors."""

    #: Its name in a model file, and the first version of the format that has it.
    name: ClassVar[str]
    since: ClassVar[int]
    #: For each field, the name of its array in a model file. Those names never change.
    stored: ClassVar[dict[str, str]]
    #: The fields whose last axis is not the table's columns.
    not_by_column: ClassVar[tuple[str, ...]] = ()
    #: The value, in the other fields, that leaves a column alone.
    neutral: ClassVar[float] = 0.0
    #: The field that marks the columns it changes, if it may treat their neighbours alike.
    marks: ClassVar[str | None] = None
    #: Whether it reads the rows' covariates or batches.
    needs_design: ClassVar[bool] = False
    #: Whether its one measure of a row is the row's depth.
    measures_depth: ClassVar[bool] = False
    #: Whether it is chosen for one split of the tree of clusters, and never for the whole table.
    is_of_one_split: ClassVar[bool] = False
    #: Whether, as one split's own step, it only helps the fit. Clusters are described without it.
    only_helps_fit: ClassVar[bool] = False

    @classmethod
    def propose(cls, measurements: Measurements) -> Proposal | None:
        """Return this step for these measurements, if ``auto`` should take it."""
        return None

    # Applying.

    @abstractmethod
    def apply(self, cells: Cells, design: Design = None) -> Cells:
        """Return the cells after this step."""

    def to(self, device: torch.device | str) -> Self:
        """Return the step on another device."""
        return moved(self, device)

    def new_levels(self) -> dict[int, np.ndarray]:
        """Return the values of each column that the step makes categorical."""
        return {}

    def measure(self, cells: Cells, design: Design = None) -> Measures:
        """Return what the step needs to know of each whole row. Most need nothing."""
        return torch.zeros(cells.shape[0], 0, dtype=torch.float64, device=cells.device)

    def by_columns(
        self, measures: np.ndarray, clusters: np.ndarray, is_kept: np.ndarray, is_number: np.ndarray
    ) -> "tuple[Step, np.ndarray] | None":
        """Return the step and the measures for ``apply_measured``, or None to leave it out.

        A very wide table is read a few columns at a time, after its rows have been measured on
        others. ``clusters`` and ``is_kept`` are of its rows, and ``is_number`` of its columns.
        """
        return self, measures

    def apply_measured(self, cells: Cells, measures: Measures) -> Cells:
        """Return some whole columns after this step, given the measures of their rows."""
        return self.apply(cells)

    # Undoing, for imputation.

    def for_usual_row(self, values: Tensor, columns: Tensor) -> Tensor:
        """Return single cells after this step, in a row that has no effect of its own."""
        return values

    @abstractmethod
    def undo(self, values: Tensor, imputed: Imputed) -> Tensor:
        """Invert ``for_usual_row``, and put back what the step takes out of each cell's row."""

    # Describing.

    @abstractmethod
    def record(self, changes: Changes) -> None:
        """Write into ``changes`` what the step does to each column."""

    @abstractmethod
    def describe(self, earlier: Changes, covariates: str) -> str | None:
        """Return the step's sentence in a methods section, if it has one."""

    # Other columns, and other cohorts.

    def _by_column(self) -> dict[str, Tensor]:
        names = (each.name for each in fields(self) if each.name not in self.not_by_column)
        return {name: getattr(self, name) for name in names}

    def take(self, columns: np.ndarray | slice) -> Self:
        """Return the step for a table of these columns, which must be all that it measures by."""
        return replace(self, **{name: own[..., columns] for name, own in self._by_column().items()})

    def extend(self, places: np.ndarray, width: int, new: np.ndarray, like: np.ndarray) -> Self:
        """Return the step for a wider table, which has its columns at these ``places``.

        Each ``new`` column is changed as the step's column ``like`` is. No other one is changed.
        """
        wide = {}
        for name, own in self._by_column().items():
            values = np.full((*own.shape[:-1], width), self.neutral, own.numpy().dtype)
            values[..., places] = own.numpy()
            if name == self.marks:
                # A logarithm that was chosen for one column is no rule for its neighbours.
                _, which, counts = np.unique(own.numpy(), return_inverse=True, return_counts=True)
                values[new] = (own.numpy() * (counts[which] >= MANY_COLUMNS))[like]
            wide[name] = torch.from_numpy(values)
        return replace(self, **wide)

    def for_cohort(self, cohort: NewCohort) -> "Step | None":
        """Return the step as far as it suits a new cohort, or None if it does not."""
        return None if self.needs_design else self.take(cohort.columns)

    def measured_on(self, is_present: np.ndarray, mixture: Mixture) -> Self:
        """Return one split's step for a cohort that lacks some columns of the split's mixture."""
        return self

    def after_alignment(self, cells: Cells, batch: np.ndarray) -> Self:
        """Return one split's step for a cohort's cells, once each batch has been aligned."""
        return self


def prepared(cells: Cells, steps: Iterable[Step], design: Design) -> Cells:
    """Return the cells after all these steps."""
    for step in steps:
        cells = step.to(cells.device).apply(cells, design)
    return cells


def changes_of(steps: Iterable[Step], width: int) -> Changes:
    """Return what these steps do to each of a table's columns."""
    changes = Changes(width)
    for step in steps:
        step.record(changes)
    return changes


def undone(
    steps: Sequence[Step],
    cells: Cells,
    design: Design,
    missing: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
    means: np.ndarray,
) -> Tensor:
    """Return imputed values with their own rows' depth, mean, covariates and batch put back.

    ``values`` are for a usual row, one for each ``missing`` row and column of the raw ``cells``.
    """
    changes, found = Changes(cells.shape[1]), list[tuple[Step, Imputed]]()
    rows, columns, result, usual = send(cells.device, *missing, values, means)
    for step in (step for step in steps if not step.is_of_one_split):
        cells = found[-1][0].apply(cells, design) if found else cells
        (is_scaled,), own = send(cells.device, changes.is_count.copy()), step.to(cells.device)
        found.append((own, Imputed(columns, own.measure(cells, design)[rows], usual, is_scaled)))
        result = own.for_usual_row(result, columns)
        step.record(changes)
    for step, imputed in reversed(found):
        result = step.undo(result, imputed)
    faintest = send(cells.device, changes.faintest)[0][columns]
    return result.where(faintest.isnan(), faintest)
