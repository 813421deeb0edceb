"""Keeping a process small while it works through a table."""

import ctypes
import sys
from functools import cache
from typing import Any


def give_back() -> None:
    """glibc keeps what each thread has freed, which soon exceeds all that is in use."""
    if (trim := _trim()) is not None:
        trim(0)


@cache
def _trim() -> Any:
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
