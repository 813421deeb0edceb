"""Which tables the models with a covariance matrix cover."""

import numpy as np
from scipy import sparse

from gpuvarsel.core.models.full import Collinear
from gpuvarsel.encoding.matrix import Matrix
from gpuvarsel.encoding.schema import Schema
from gpuvarsel.errors import listing

MAX_COLUMNS = 300
_INSTEAD = "use the default, diagonal covariances (covariance='diag')"


def why_not_full(schema: Schema, matrix: Matrix, covariance: str = "full") -> str | None:
    """Return what keeps a table from a model with a covariance matrix, or None if nothing does."""
    reason = why_not_joint(schema, matrix.shape[0], np.zeros(0, np.int64), covariance)
    return reason or why_incomplete(schema, matrix, covariance)


def why_too_wide(n_columns: int, covariance: str) -> str | None:
    """Return the message for a table with too many columns for a covariance matrix, or None."""
    if n_columns <= MAX_COLUMNS:
        return None
    return (
        f"{covariance.title()} covariances cover at most {MAX_COLUMNS} columns, and the table has "
        f"{n_columns}. Keep fewer columns, or {_INSTEAD}."
    )


def why_not_joint(
    schema: Schema, n_rows: int, incomplete: np.ndarray, covariance: str
) -> str | None:
    """Return ``why_not_full`` from a table's number of rows and its incomplete columns."""
    name, layout = f"{covariance.title()} covariances", schema.layout
    n_columns = len(layout.columns)
    if np.isin(schema.kinds, ("constant", "empty")).all():
        return f"{name} need a column that varies. Check the table, or {_INSTEAD}."
    if others := [schema.names[j] for j in (*layout.declared, *layout.categorical)]:
        return (
            f"{name} need continuous columns, and these are not: {listing(others)}. "
            f"Leave them out, declare them continuous (kinds, --kind), or {_INSTEAD}."
        )
    if reason := why_too_wide(n_columns, covariance):
        return reason
    if n_rows <= n_columns:
        return (
            f"{name} need more rows than columns, and the table has {n_rows} rows and "
            f"{n_columns} columns. Keep fewer columns, or {_INSTEAD}."
        )
    return _why_incomplete(schema, incomplete, covariance)


def why_collinear(schema: Schema, found: Collinear) -> str:
    """Return the message for a column that is a linear function of others."""
    return (
        f"Column {schema.names[found.column]!r} is collinear with "
        f"{listing([schema.names[j] for j in found.parents])}: it is a linear function of them, so "
        f"the covariance is singular. Leave one of them out, or {_INSTEAD}."
    )


def why_incomplete(schema: Schema, matrix: Matrix, covariance: str = "full") -> str | None:
    """Return the message for a table whose missing values rule out a covariance matrix, or None."""
    if sparse.issparse(matrix):
        incomplete = np.unique(matrix.indices[np.isnan(matrix.data)])
    else:
        incomplete = np.flatnonzero(np.isnan(matrix.max(axis=0)))
    return _why_incomplete(schema, incomplete, covariance)


def _why_incomplete(schema: Schema, incomplete: np.ndarray, covariance: str) -> str | None:
    name = f"{covariance.title()} covariances"
    if names := [schema.names[j] for j in np.intersect1d(incomplete, schema.layout.columns)]:
        return (
            f"{name} need a complete table, and these columns have missing cells: "
            f"{listing(names)}. Drop those rows or columns, or {_INSTEAD}."
        )
    return None
