"""Read the files of SPSS, Stata and SAS. The values that they declare missing are missing."""

import re
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.extras import require
from gpuvarsel.io.common.files import peek, size_of
from gpuvarsel.io.common.raw import VARIABLE_LABELS, Notes, Raw, listing
from gpuvarsel.io.formats.dates import as_datetimes, clock_of
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.formats.labelled import Labels, with_labels

OPTIONS = ()
_SIGNATURES = {
    "sav": rb"\$FL[23]",
    "por": rb"(?s).{40}ASCII SPSS PORT FILE",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_XPORT_RECORD_BYTES = 80
_CUT = "The file is cut short. Copy or download it again."


def recognises(file: InputFile) -> bool:
    """Return whether this is a file of SPSS, Stata or SAS."""
    return any(re.match(mark, file.start) for mark in _SIGNATURES.values())


def read(file: InputFile) -> Raw:
    """Read a file of SPSS, Stata or SAS."""
    content, path, options, notes = file.content, file.path, file.options, file.notes
    extension = next(name for name, mark in _SIGNATURES.items() if re.match(mark, file.start))
    pyreadstat = require("pyreadstat", extra="stats")
    encoding = {"encoding": options.encoding} if options.encoding and extension != "por" else {}

    def parse(**settings: bool) -> tuple[pd.DataFrame, Any]:
        content.seek(0)
        try:
            return getattr(pyreadstat, f"read_{extension}")(content, **encoding, **settings)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if not isinstance(error, UnicodeError) and "encoding" not in str(error):
                raise
            raise InputError(
                "The file's text is not in the encoding that it declares. Name the encoding with "
                "--encoding, or download the file again if it is damaged."
            ) from error

    if peek(content).startswith(b"<stata_dta>"):
        # The value labels come last, and their loss would pass unnoticed.
        content.seek(max(size_of(content) - 64, 0))
        if b"</stata_dta>" not in content.read():
            raise InputError(_CUT)
    if extension == "por":
        # This format does not count its rows, but fills its last line with Z.
        content.seek(max(size_of(content) - 512, 0))
        if not content.read().rstrip(b"\0\x1a\r\n ").endswith(b"Z"):
            raise InputError(_CUT)
    about = parse(metadataonly=True)[1]
    limits.check_width(about.number_columns)
    limits.check_size(8 * about.number_columns * (about.number_rows or 0))
    if extension == "xport":
        _check_transport(content, about)
    # pyreadstat knows only some formats of dates, and gives up at the first that is out of range.
    frame, meta = parse(disable_datetime_conversion=True)
    if len(frame) < (about.number_rows or 0):
        raise InputError(_CUT)

    names = [str(name) for name in frame.columns]
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    types = meta.readstat_variable_types
    texts = frozenset(name for name in names if types.get(name) == "string")
    heading = {VARIABLE_LABELS: [[label or "" for label in meta.column_labels]]}
    raw = Raw(frame, names, heading=heading, texts=texts)
    raw = raw.with_columns(_retyped(frame, meta, extension, notes))
    labels = meta.variable_value_labels
    if extension in ("sas7bdat", "xport"):
        labels = _catalogued(pyreadstat, path, meta, notes)
    elif extension == "dta" and (lost := [n for n in meta.variable_to_label if n not in labels]):
        notes.caution(
            f"The file announces value labels for {listing(lost)} and lacks them, so the codes "
            "were read as numbers. If it was cut short, copy or download it again."
        )
    by_position = {j: labels[name] for j, name in enumerate(names) if labels.get(name)}
    return with_labels(raw, by_position, options, notes)


def _check_transport(content: IO[bytes], about: Any) -> None:
    """Refuse a SAS transport file that was cut short, or has several data sets.

    This format does not count its rows, but blanks must fill whatever follows the last.
    """
    size = size_of(content)
    data = content.read()
    headers = list(re.finditer(rb"HEADER RECORD\*{7}OBS", data))
    if len(headers) > 1:
        raise InputError("This SAS transport file holds several data sets. Save one to a file.")
    start = headers[0].start() + _XPORT_RECORD_BYTES if headers else size
    left_over = (size - start) % max(sum(about.variable_storage_width.values()), 1)
    if size % _XPORT_RECORD_BYTES or data[size - left_over :].strip(b" "):
        raise InputError(_CUT)


def _retyped(frame: pd.DataFrame, meta: Any, extension: str, notes: Notes) -> dict[int, np.ndarray]:
    """Convert dates and times, which arrive as numbers, and incomplete integers, as objects."""
    columns, lost = {}, []
    for position, (name, column) in enumerate(frame.items()):
        if meta.readstat_variable_types.get(name) == "string":
            continue
        if clock := clock_of(meta.original_variable_types.get(name), extension):
            columns[position] = as_datetimes(column, clock)
            if pd.isna(columns[position]).sum() > column.isna().sum():
                lost.append(name)
        elif column.dtype == object:
            columns[position] = column.to_numpy(float, na_value=np.nan)
    if lost:
        notes.caution(f"Took dates outside the years 1 to 9999 as missing, in {listing(lost)}.")
    return columns


def _catalogued(pyreadstat: Any, path: Path, meta: Any, notes: Notes) -> dict[str, Labels]:
    """Return SAS's value labels, from a catalogue beside the data if there is one."""
    candidates = path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")
    catalogue = next((candidate for candidate in candidates if candidate.is_file()), None)
    if catalogue is None:
        return {}
    notes.add(f"Read the value labels in {catalogue.name}.")
    known = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
    formats = {_format_name(name): labels for name, labels in known.items()}
    used = meta.variable_to_label.items()
    return {name: formats.get(_format_name(form), {}) for name, form in used}


def _format_name(form: str) -> str:
    """Return a SAS format's name without its width: ``SEX`` for ``sex6.``."""
    return form.upper().rstrip(".0123456789")
