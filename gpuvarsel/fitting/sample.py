"""The rows that a fit sees: a table, with its weights and covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel.arguments import one_of
from gpuvarsel.core.runtime import devices
from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding.annotated import NamedSparse, index_of
from gpuvarsel.encoding.matrix import as_table, names_of
from gpuvarsel.errors import InputError, listing
from gpuvarsel.io.common.sparse_frames import is_sparse_frame, to_frame, to_matrix
from gpuvarsel.preparation import covariates as known
from gpuvarsel.preparation.weights import MEANINGS, Weighting, weigh
from gpuvarsel.wording import choices as say


@dataclass(frozen=True)
class Sample:
    """A table, and which of its rows the fit sees.

    Attributes:
        rows: Their places in ``whole``. They may repeat.
        mass, design: What each is worth, and its covariates as numbers. A table that is
            read in passes has no design.
        frame: The covariates of all the rows of ``whole``.
    """

    whole: Any
    rows: np.ndarray
    mass: np.ndarray | None
    weighting: Weighting | None
    covariates: tuple[known.Covariate, ...]
    frame: pd.DataFrame | None
    design: np.ndarray | None

    @classmethod
    def of(cls, X: Any, extras: Extras, meaning: str) -> "Sample":
        """Check a table's weights and covariates. ``meaning`` is the argument ``weighting``."""
        is_lazy, cpu = isinstance(X, DaskDataset), torch.device("cpu")
        whole, X = (X, pd.DataFrame(index=X.ids)) if is_lazy else (as_table(X), X)
        one_of("weighting", meaning, MEANINGS)
        n_rows, weighting, design, mass = whole.shape[0], None, None, None
        rows = np.arange(n_rows)
        if extras.sample_weight is not None:
            width = (
                whole.nnz // n_rows if sparse.issparse(whole) else whole.shape[1] * (not is_lazy)
            )
            free = devices.free_bytes(cpu)
            weighting = weigh(extras.sample_weight, meaning, X, (n_rows, width), free)
            rows, mass = weighting.rows, weighting.mass
        covariates: tuple[known.Covariate, ...] = ()
        if (frame := extras.frame(X, n_rows)) is not None:
            names = whole.names if is_lazy else names_of(whole) or ()
            if both := sorted(set(frame.columns) & set(names)):
                raise InputError(
                    f"The covariates {listing(both)} are columns of the table too. Drop them from "
                    "it, as they cannot define clusters that are adjusted for them."
                )
            learn = known.learn_each if is_lazy else known.learn
            covariates = learn(frame.iloc[rows], extras.batch is not None)
            design = None if is_lazy else known.design(covariates, frame)[rows]
        if not (is_lazy or sparse.issparse(whole) or _is_float(whole)):
            devices.require_memory(8 * int(np.prod(whole.shape)), devices.free_bytes(cpu), cpu)
        return cls(whole, rows, mass, weighting, covariates, frame, design)

    @cached_property
    def table(self) -> Any:
        """The fit's rows of the table."""
        return self.whole if self.is_whole else rows_of(self.whole, self.rows)

    @property
    def is_whole(self) -> bool:
        """Whether the fit sees each row once, in the user's order."""
        return np.array_equal(self.rows, np.arange(self.whole.shape[0]))

    @property
    def is_survey(self) -> bool:
        """Whether the rows have survey weights."""
        return self.weighting is not None and self.weighting.meaning == "survey"

    @property
    def adjusted(self) -> list[str]:
        """The names of the covariates, without the batch."""
        return [each.name for each in self.covariates if not each.is_batch]

    @property
    def settings(self) -> dict[str, str]:
        return {} if self.weighting is None else {"weighting": self.weighting.meaning}

    @property
    def notes(self) -> list[str]:
        if (weighting := self.weighting) is None:
            return []
        return [say.weighted(weighting.meaning, len(weighting.rows), weighting.total)]

    def take(self, rows: np.ndarray) -> "Sample":
        """Return the sample of some of these rows."""
        mass, design = (None if each is None else each[rows] for each in (self.mass, self.design))
        return replace(self, rows=self.rows[rows], mass=mass, design=design)

    def ids(self, rows: np.ndarray) -> list[object]:
        """Return what the user calls these of the fit's rows."""
        return ids_of(self.whole, np.unique(self.rows[rows]))


def ids_of(table: Any, rows: np.ndarray) -> list[object]:
    """Return what the user calls these rows: their ids, or else their positions."""
    index = table.ids if isinstance(table, DaskDataset) else index_of(table)
    return (rows if index is None else index[rows]).tolist()


def rows_of(table: Any, rows: np.ndarray) -> Any:
    """Return some rows of a table, in the same kind of container."""
    if isinstance(table, DaskDataset):
        return table.take(rows)
    if isinstance(table, pd.DataFrame) and is_sparse_frame(table):
        taken = to_frame(to_matrix(table).tocsr()[rows].tocsc())
        taken.index, taken.columns = table.index[rows], table.columns
        return taken
    taken = table.iloc[rows] if isinstance(table, pd.DataFrame) else table[rows]
    if isinstance(table, NamedSparse):
        taken = NamedSparse(taken)
        taken.names = table.names
    return taken


def _is_float(table: Any) -> bool:
    """Return whether the table can be used where it lies. A DataFrame counts if it is sparse."""
    if isinstance(table, np.ndarray):
        return table.dtype in (np.float32, np.float64)
    return hasattr(table.dtypes.iloc[0], "fill_value")
