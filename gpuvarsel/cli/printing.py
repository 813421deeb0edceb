"""Data on standard output. A file that it is sent to gets all of it or none."""

import os
import stat
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import Any, TextIO

import pandas as pd

from gpuvarsel.cli import process, terminal
from gpuvarsel.cli.tables import write_csv

_HELD_BYTES = 1 << 25


def print_table(tables: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """Print one table, or its runs of rows, as CSV. A long one waits on disk until it is whole."""
    options: dict[str, Any] = {"encoding": "utf-8", "errors": "surrogatepass", "newline": ""}
    with SpooledTemporaryFile(_HELD_BYTES, "w+", **options) as text:
        with terminal.working("Writing"):
            write_csv(tables, text)  # type: ignore[arg-type]
        text.seek(0)
        _print(iter(partial(text.read, _HELD_BYTES), ""))


def print_data(text: str) -> None:
    """Print text that a program will read."""
    _print([text])


def _print(parts: Iterable[str]) -> None:
    """Write to standard output, without interruption if that is a file.

    A pipe or a terminal can stall, so there Ctrl-C still stops the writing.
    """
    with (
        terminal.output(data=True) as stream,
        process.uninterrupted() if _is_file(stream) else nullcontext(),
    ):
        for part in parts:
            stream.write(part)
        stream.flush()


def _is_file(stream: TextIO) -> bool:
    try:
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except OSError:
        return False
