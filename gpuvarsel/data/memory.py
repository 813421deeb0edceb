"""Keeping a process small while it works through a table."""

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")


def release_memory() -> None:
    """Return freed memory to the system. glibc otherwise keeps all that each thread has freed."""
    if (trim := _malloc_trim()) is not None:
        trim(0)


def with_memory_released(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function, and return freed memory to the system before and after."""
    release_memory()
    value = function(*arguments)
    release_memory()
    return value


@cache
def _malloc_trim() -> Any:
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
