"""Known effects: covariates as a design matrix, and the slopes that take them out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.encoding.from_r import with_missing
from gpuvarsel.encoding.schema import spelling
from gpuvarsel.errors import InputError, listing
from gpuvarsel.io.common.levels import MAX_LEVELS
from gpuvarsel.preparation.blocks import over_columns
from gpuvarsel.preparation.steps.adjustment import Adjustment

#: Whole numbers from 0 or 1 up without a break are codes, as of batches, up to this many.
MOST_CODES = 50
#: Beyond this share of a column's variance, what the covariates leave is rounding error.
WHOLLY = 1 - 1e-7


@dataclass(frozen=True)
class Covariate:
    """One covariate, as the fit saw it.

    Attributes:
        levels: Its values if it is categorical, and else None.
        centre, scale: Of each of its terms: the number itself, or an indicator for each level.
        is_batch: Whether its effects are estimated with the clusters. It is then the last
            covariate, and its terms are indicators of 0 and 1.
    """

    name: str
    levels: list[Any] | None
    centre: list[float]
    scale: list[float]
    is_batch: bool = False

    def terms(self, column: pd.Series) -> np.ndarray:
        """Return this covariate's columns of the design matrix, for these values."""
        _refuse_missing(column, self.name, self.is_batch)
        if self.levels is None:
            values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
            values = values[:, None]
            if not np.isfinite(values).all():
                bad = column[~np.isfinite(values[:, 0])].tolist()
                raise InputError(
                    f"The covariate {self.name!r} must hold finite numbers, and it has "
                    f"{listing(bad, 3)}."
                )
        else:
            known = {spelling(level): k for k, level in enumerate(self.levels)}
            codes, found = pd.factorize(column)
            if new := [level for level in found.tolist() if spelling(level) not in known]:
                remedy = "Fit again with those rows included"
                remedy += ", or carry the clusters to them with transfer" * self.is_batch
                raise InputError(
                    f"{_called(self.name, self.is_batch)} has levels that the fit never saw, so "
                    f"their effect is unknown: {listing(new, 5)}. {remedy}."
                )
            codes = np.array([known[spelling(level)] for level in found.tolist()])[codes]
            values = codes[:, None] == np.arange(len(self.levels))
        return (values - np.array(self.centre)) / self.scale


def as_frame(covariates: Any, X: Any, n_rows: int) -> pd.DataFrame:
    """Return covariates as a DataFrame with named columns, and a row for each of the table's."""
    if isinstance(covariates, Tensor):
        covariates = covariates.detach().cpu().numpy()
    try:
        frame = pd.DataFrame(covariates)
    except (TypeError, ValueError):
        raise InputError(
            "covariates must give a value for each row: an array, a Series or a DataFrame, such "
            "as table[['batch', 'age']]."
        ) from None
    if len(frame) != n_rows or not frame.shape[1]:
        raise InputError(
            f"covariates has {len(frame):,} rows, and the table has "
            f"{n_rows:,}. Give one for each row."
        )
    refuse_other_order(covariates, X, "covariates")
    names = [n if isinstance(n, str) else f"covariate {j + 1}" for j, n in enumerate(frame.columns)]
    if len(set(names)) < len(names):
        raise InputError("Two covariates have the same name. Give each one once.")
    return with_missing(frame.infer_objects(), (np.int32, np.int64)).set_axis(names, axis=1)


def refuse_other_order(given: Any, X: Any, name: str) -> None:
    """Refuse values with the table's ids in another order, since rows match by position."""
    if isinstance(given, pd.Series | pd.DataFrame) and isinstance(X, pd.DataFrame):
        is_same = given.index.equals(X.index)
        if not is_same and given.index.is_unique and set(given.index) == set(X.index):
            raise InputError(
                f"{name} has the table's rows in another order. "
                "Align them first, with .loc[X.index]."
            )


def _called(name: str, is_batch: bool) -> str:
    return f"The {'batch label' if is_batch else 'covariate'} {name!r}"


def _refuse_missing(column: pd.Series, name: str, is_batch: bool = False) -> None:
    if len(missing := np.flatnonzero(column.isna())):
        raise InputError(
            f"{_called(name, is_batch)} is missing in {len(missing):,} of the rows, first in row "
            f"{missing[0] + 1}. Fill those in, give them a level of their own, or drop them."
        )


def learn(frame: pd.DataFrame, has_batch: bool) -> tuple[Covariate, ...]:
    """Return the covariates of a frame, and refuse so many that too little is left to cluster."""
    found = learn_each(frame, has_batch)
    fixed = tuple(each for each in found if not each.is_batch)
    if fixed and (n_terms := np.linalg.matrix_rank(design(fixed, frame))) > len(frame) / 2:
        raise InputError(
            f"The covariates have {n_terms} effects to estimate from {len(frame)} rows, which "
            "leaves too little to cluster. Adjust for fewer, or join rare levels."
        )
    return found


def learn_each(frame: pd.DataFrame, has_batch: bool) -> tuple[Covariate, ...]:
    """Return each column as a covariate. With ``has_batch``, the last is the batch."""
    return tuple(
        (learn_batch if has_batch and name == frame.columns[-1] else learn_covariate)(
            column, str(name)
        )
        for name, column in frame.items()
    )


def learn_batch(column: pd.Series, name: str) -> Covariate:
    """Return the batches of these labels, which are levels even if they are numbers or dates."""
    _refuse_missing(column, name, is_batch=True)
    values = pd.factorize(column, sort=True)[1]
    if len(values) > max(len(column) / 2, 1):
        raise InputError(
            f"The batch label {name!r} has {len(values):,} levels in {len(column):,} rows, which "
            "leaves nothing to compare within a batch. Leave it out, or join its levels. If it is "
            "a quantity, give it as a covariate (covariates, --adjust)."
        )
    levels = [v if isinstance(v, str | int | float) else str(v) for v in values.tolist()]
    return Covariate(name, levels, [0.0] * len(levels), [1.0] * len(levels), is_batch=True)


def learn_covariate(column: pd.Series, name: str) -> Covariate:
    """Return one covariate: a number, or a factor if it is text or has few values."""
    _refuse_missing(column, name)
    if column.dtype.kind in "mMc":
        raise InputError(
            f"The covariate {name!r} holds dates or complex numbers. Turn it into numbers or text."
        )
    codes, values = pd.factorize(column, sort=column.dtype.kind in "fiu")
    if len(values) < 2:
        raise InputError(
            f"The covariate {name!r} has one value in every row, so there is nothing to "
            "adjust for. Leave it out."
        )
    if column.dtype.kind in "fiu" and not _are_codes(np.asarray(values, float), len(column)):
        numbers = Covariate(name, None, [0.0], [1.0]).terms(column)
        return Covariate(name, None, [float(numbers.mean())], [float(numbers.std())])
    if len(values) > len(column) / 2:
        raise InputError(
            f"The covariate {name!r} has {len(values):,} levels in {len(column):,} rows, so "
            "adjusting for it would erase the rows themselves. Leave it out, or join its levels."
        )
    levels = [v if isinstance(v, str | int | float) else str(v) for v in values.tolist()]
    shares = np.bincount(codes) / len(codes)
    return Covariate(name, levels, shares.tolist(), np.sqrt(shares * (1 - shares)).tolist())


def _are_codes(values: np.ndarray, n_rows: int) -> bool:
    is_run = values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    if is_run and len(values) == n_rows:
        return True
    return len(values) <= min(MAX_LEVELS, n_rows / 2) or (
        is_run and len(values) <= min(MOST_CODES, n_rows / 4)
    )


def design(covariates: tuple[Covariate, ...], frame: pd.DataFrame) -> np.ndarray:
    """Return the rows' terms. Covariates are matched by name if all the names are there."""
    names = [each.name for each in covariates]
    if set(names) <= set(frame.columns):
        frame = frame[names]
    elif (
        frame.shape[1] != len(names)
        or set(names) & set(frame.columns)
        or not _unnamed(names, frame)
    ):
        raise InputError(
            f"The model was adjusted for {listing(names)}, and covariates has "
            f"{listing(list(frame.columns))}."
        )
    return np.hstack([each.terms(frame.iloc[:, j]) for j, each in enumerate(covariates)])


def _unnamed(names: list[str], frame: pd.DataFrame) -> bool:
    return "covariate 1" in (names[0], frame.columns[0])


def adjustment(
    cells: Cells, columns: np.ndarray, terms: Tensor, n_batches: int = 0
) -> tuple[Adjustment, np.ndarray]:
    """Regress each column's observed cells on the terms. Return the step, and each column's R².

    If the last terms are batches, the slopes are those within batches, and theirs are left out.
    """
    n_slopes = terms.shape[1] - n_batches
    if not len(columns):
        return Adjustment(terms.new_zeros(n_slopes, cells.shape[1])), np.zeros(0)
    full = torch.cat([terms, torch.ones_like(terms[:, :1])], 1)
    weighed = full if cells.mass is None else full * cells.mass[:, None]
    width, slopes, shares = full.shape[1], [], []
    ridge = 1e-9 * len(full) * torch.eye(width, dtype=full.dtype, device=full.device)
    for some in cells.budget.blocks(len(columns), 32 * (len(full) + width**2), at_least=16):
        x = cells.block(slice(0, len(full)), send(cells.device, columns[some])[0]).double()
        seen, x = ~x.isnan(), (x - x.nanmean(0)).nan_to_num_(0.0)
        if bool(seen.all()):
            fitted = torch.linalg.solve(weighed.T @ full + ridge, weighed.T @ x)
        else:
            grams = torch.stack(
                [(weighed * full[:, i, None]).T @ seen.double() for i in range(width)]
            )
            fitted = torch.linalg.solve(grams.permute(2, 0, 1) + ridge, (weighed.T @ x).T).T
        slopes.append(fitted[:n_slopes])
        shares.append(
            (product(full, fitted) * seen).square().sum(0) / x.square().sum(0).clamp(min=1e-300)
        )
    step = Adjustment(over_columns(cells, columns, torch.cat(slopes, 1)))
    return step, torch.cat(shares).cpu().numpy()
