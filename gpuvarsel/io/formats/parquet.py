"""Read Parquet."""

import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.extras import require
from gpuvarsel.io.common.raw import Raw, quote
from gpuvarsel.io.formats.file import InputFile

OPTIONS = ()


def recognises(file: InputFile) -> bool:
    """Return whether this is a Parquet file."""
    return file.start.startswith(b"PAR1\x15")


def read(file: InputFile) -> Raw:
    """Read the columns with their stored types. An index that pandas stored gives the ids."""
    table = require("pyarrow.parquet", extra="parquet").ParquetFile(file.content)
    types = require("pyarrow.types", extra="parquet")
    about = table.metadata
    limits.check_width(about.num_columns)
    stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    limits.check_size(max(stored, 8 * about.num_rows * about.num_columns))
    for field in table.schema_arrow:
        if types.is_nested(field.type):
            raise InputError(
                f"Column {quote(field.name)} holds lists or records. Save each of their parts as "
                "a column of its own."
            )
    frame = table.read().to_pandas(date_as_object=False)
    ids = _stored_ids(frame.index)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return Raw(frame, [_joined(name).strip() for name in frame.columns], ids=ids)


def _stored_ids(index: pd.Index) -> pd.Index | None:
    if isinstance(index, pd.MultiIndex):
        return pd.Index([_joined(labels) for labels in index])
    is_default = index.name is None and index.equals(pd.RangeIndex(len(index)))
    return None if is_default else index


def _joined(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
