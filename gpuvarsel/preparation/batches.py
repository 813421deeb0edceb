"""Batch labels: checking them, and carrying them as the last of a model's covariates."""

from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from gpuvarsel.errors import InputError, counted, listing
from gpuvarsel.preparation.batch_step import MOVED, BatchEffects
from gpuvarsel.preparation.covariates import BATCH, Covariate, as_frame, refuse_other_order

#: What a batch is called if its labels come without a name.
UNNAMED = "batch"


def with_batch(covariates: Any, batch: Any, X: Any) -> Any:
    """Return the covariates of ``X``'s rows, with their batch as a last column if there is one."""
    if batch is None:
        return covariates
    labels = _as_series(batch, X)
    name = labels.name if isinstance(labels.name, str) else UNNAMED
    frame = pd.DataFrame(index=labels.index)
    if covariates is not None:
        frame = as_frame(covariates, X, len(labels))
    if name in frame.columns:
        raise InputError(f"{name!r} is both the batch and a covariate. Give it as one of them.")
    frame[name] = labels.array
    frame.attrs[BATCH] = name
    return frame


def _as_series(batch: Any, X: Any) -> pd.Series:
    if isinstance(batch, Tensor):
        batch = batch.detach().cpu().numpy()
    if isinstance(batch, pd.DataFrame) and batch.shape[1] == 1:
        batch = batch.iloc[:, 0]
    elif isinstance(batch, np.ndarray) and batch.shape[1:] == (1,):
        batch = batch[:, 0]
    if not pd.api.types.is_list_like(batch, allow_sets=False) or getattr(batch, "ndim", 1) != 1:
        raise InputError(
            "batch must give one label for each row, as table['plate'] does. For two kinds of "
            "batch, join their labels into one."
        )
    refuse_other_order(batch, X, "batch")
    return pd.Series(batch)


def batch_of(covariates: tuple[Covariate, ...]) -> Covariate | None:
    """Return a model's batch, if it has one."""
    return covariates[-1] if covariates and covariates[-1].is_batch else None


def fixed_terms(design: Any, batch: Covariate) -> Any:
    """Return a design without its batches, or None if it has nothing else."""
    n_terms = design.shape[1] - len(batch.centre)
    return design[:, :n_terms] if n_terms else None


def completed(names: list[str], X: Any, given: Any) -> pd.DataFrame:
    """Return new rows' covariates and batch, under a model's ``names``, of which the last is that.

    Whichever of the two is not given is taken from the columns of ``X``.
    """
    *others, name = names
    held = X if isinstance(X, pd.DataFrame) else pd.DataFrame()
    frame = pd.DataFrame() if given is None else as_frame(given, X, len(given))
    label = frame.attrs.get(BATCH, name)
    if label not in frame.columns and name not in held.columns:
        raise InputError(
            f"The model was fitted with the batches {name!r}, so it needs these rows' too. Pass "
            "batch=. For a batch or a cohort that the fit never saw, use transfer."
        )
    batch = frame[label] if label in frame.columns else held[name]
    covariates = frame.drop(columns=label, errors="ignore")
    if covariates.shape[1] and not others:
        raise InputError("The model was fitted without covariates, so it can use none.")
    if not covariates.shape[1] and not set(others) <= set(held.columns):
        raise InputError(
            f"The model was adjusted for {listing(others)}, so it needs them for these rows too. "
            "Pass covariates=, or keep them as columns of a DataFrame."
        )
    if others and not covariates.shape[1]:
        covariates = held[others]
    return with_batch(covariates if others else None, batch.rename(name), X)


def require_columns_left(count: int, batch: Covariate) -> None:
    if not count:
        raise InputError(
            f"Every column differs more between the batches of {batch.name!r} than within them, "
            "so clusters cannot be told from batches. Fit without the batch, or each batch alone."
        )


def note_on(batch: Covariate, step: BatchEffects, left_out: list[str]) -> str:
    """Return the sentence that says what was done about the batches."""
    if (n_batches := len(batch.centre)) == 1:
        return f"All rows are in one batch of {batch.name!r}, so there was nothing to correct."
    about, n_moved = (
        f"The {n_batches:,} batches of {batch.name!r}",
        int((step.q_value < MOVED).sum()),
    )
    if not n_moved:
        return f"{about} differ in no column, so nothing was corrected."
    note = f"{about} differ in {counted(n_moved, 'column')}, among rows of one kind."
    note += " Those effects were estimated, shrunk and subtracted." * bool(len(step.loadings))
    if left_out:
        note += f" Left out, as they follow the batch and cannot be corrected: {listing(left_out)}."
    return note
