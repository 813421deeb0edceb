"""R's ``NA``, which reaches Python as the least integer of 32 bits, or as a signalling NaN."""

from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.io.common.sparse_frames import distinct_dtypes

R_MISSING = np.iinfo(np.int32).min


def with_missing(table: Any, dtypes: tuple[type, ...] = (np.int32,)) -> Any:
    """Return the table, or a copy with NaN for R's missing integer in columns of these types.

    R's tables have 32 bits. Its vectors come as lists, of which pandas makes 64.
    """
    if isinstance(table, np.ndarray) and table.dtype in dtypes and table.min() == R_MISSING:
        return np.where(table == R_MISSING, np.nan, table)
    if isinstance(table, pd.DataFrame) and any(each in dtypes for each in distinct_dtypes(table)):
        columns = np.flatnonzero([each in dtypes for each in table.dtypes])
        cells = table.iloc[:, columns].to_numpy()
        is_missing = cells == R_MISSING
        if (incomplete := is_missing.any(0)).any():
            table = table.copy(deep=False)
            table.isetitem(columns[incomplete], np.where(is_missing, np.nan, cells)[:, incomplete])
    return table


def with_quiet_nans(values: np.ndarray) -> np.ndarray:
    """Return the floats themselves, or a copy with plain NaNs if any signals.

    Arithmetic on such a NaN warns, and ``fmin`` and ``fmax`` need not skip it.
    """
    if values.dtype != np.float64:
        return values
    try:
        with np.errstate(invalid="raise", over="ignore"):
            values.sum()
    except FloatingPointError:
        return np.where(np.isnan(values), np.nan, values)
    return values
