"""A model's batches, which are the last of its covariates."""

from typing import Any

from gpuvarsel.errors import InputError, counted, listing
from gpuvarsel.preparation.covariates import Covariate
from gpuvarsel.preparation.steps.batch_effects import MOVED, BatchEffects


def batch_of(covariates: tuple[Covariate, ...]) -> Covariate | None:
    """Return a model's batch, if it has one."""
    return covariates[-1] if covariates and covariates[-1].is_batch else None


def fixed_terms(design: Any, batch: Covariate) -> Any:
    """Return a design without its batches, or None if it has nothing else."""
    n_terms = design.shape[1] - len(batch.centre)
    return design[:, :n_terms] if n_terms else None


def require_columns_left(count: int, batch: Covariate) -> None:
    """Refuse a fit in which the batch has left no column to cluster."""
    if not count:
        raise InputError(
            f"Every column differs more between the batches of {batch.name!r} than within them, "
            "so clusters cannot be told from batches. Fit without the batch, or each batch alone."
        )


def note_on(batch: Covariate, step: BatchEffects, left_out: list[str]) -> str:
    """Return the sentence that says what was done about the batches."""
    if (n_batches := len(batch.centre)) == 1:
        return f"All rows are in one batch of {batch.name!r}, so there was nothing to correct."
    about = f"The {n_batches:,} batches of {batch.name!r}"
    if not (n_moved := int((step.q_value < MOVED).sum())):
        return f"{about} differ in no column, so nothing was corrected."
    note = f"{about} differ in {counted(n_moved, 'column')}, among similar rows."
    note += " Those effects were estimated, shrunk and subtracted." * bool(len(step.loadings))
    if left_out:
        note += f" Left out, as they follow the batch and cannot be corrected: {listing(left_out)}."
    return note
