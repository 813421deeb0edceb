"""What the user knows of each row beside its cells: its weight, its covariates and its batch."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from torch import Tensor

from gpuvarsel.errors import InputError, listing
from gpuvarsel.preparation.batches import batch_of
from gpuvarsel.preparation.covariates import Covariate, as_frame, refuse_other_order

#: What a batch is called if its labels come without a name.
UNNAMED_BATCH = "batch"


class Extras(NamedTuple):
    """The arguments of ``fit`` or ``predict`` beside the table, as the user gave them."""

    sample_weight: Any = None
    covariates: Any = None
    batch: Any = None

    def frame(self, X: Any, n_rows: int) -> pd.DataFrame | None:
        """Return the covariates, with any batch as the last column. None if there are neither."""
        frame = None if self.covariates is None else as_frame(self.covariates, X, n_rows)
        if self.batch is None:
            return frame
        labels = _batch_labels(self.batch, X, n_rows)
        frame = pd.DataFrame(index=labels.index) if frame is None else frame
        if labels.name in frame.columns:
            raise InputError(
                f"{labels.name!r} is both the batch and a covariate. Give it as one of them."
            )
        frame[labels.name] = labels.array
        return as_frame(frame, None, n_rows)

    def required_by(self, known: tuple[Covariate, ...], X: Any, n_rows: int) -> "Extras":
        """Return the extras that a model with these covariates needs, and refuse any others.

        Whatever is not given is taken from the columns of ``X``, if that is a DataFrame.
        """
        covariates, labels, batch = self.covariates, self.batch, batch_of(known)
        columns = X if isinstance(X, pd.DataFrame) else pd.DataFrame()
        if batch is None and labels is not None:
            raise InputError(
                "The model was fitted without batches, so it can use none. To label a new batch "
                "or cohort, use transfer."
            )
        if batch is not None and labels is None:
            frame = pd.DataFrame() if covariates is None else as_frame(covariates, X, n_rows)
            if (labels := frame.get(batch.name, columns.get(batch.name))) is None:
                raise InputError(
                    f"The model was fitted with the batches {batch.name!r}, so it needs these "
                    "rows' too. Pass batch=. For a batch or a cohort that the fit never saw, use "
                    "transfer."
                )
            frame = frame.drop(columns=batch.name, errors="ignore")
            covariates = frame if frame.shape[1] else None
        if batch is not None:
            labels = _batch_labels(labels, X, n_rows).rename(batch.name)

        names = [each.name for each in known if not each.is_batch]
        if covariates is not None and not names:
            raise InputError("The model was fitted without covariates, so it can use none.")
        if covariates is None and names:
            if not set(names) <= set(columns.columns):
                raise InputError(
                    f"The model was adjusted for {listing(names)}, so it needs them for these rows "
                    "too. Pass covariates=, or keep them as columns of a DataFrame."
                )
            covariates = columns[names]
        return Extras(self.sample_weight, covariates, labels)


#: Those of rows that have no weights, covariates or batches.
NO_EXTRAS = Extras()


def _batch_labels(batch: Any, X: Any, n_rows: int) -> pd.Series:
    """Return one label for each row, as a Series that has a name."""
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
    if len(labels := pd.Series(batch)) != n_rows:
        raise InputError(
            f"batch has {len(labels):,} rows, and the table has {n_rows:,}. Give one for each row."
        )
    return labels if isinstance(labels.name, str) else labels.rename(UNNAMED_BATCH)
