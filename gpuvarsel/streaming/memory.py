"""Keeping a process small while it works through a table."""

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")


def give_back() -> None:
    """glibc keeps what each thread has freed, which soon exceeds all that is in use."""
    if (trim := _trim()) is not None:
        trim(0)


def lean(function: Callable[..., T], *arguments: Any) -> T:
    """Call it, with nothing freed still held before or after."""
    give_back()
    value = function(*arguments)
    give_back()
    return value


@cache
def _trim() -> Any:
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
