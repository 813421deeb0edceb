"""The error and the warning that the package raises on purpose."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """A table, file or option cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> from gpuvarsel import InputError, VarSelMixture
    >>> try:
    ...     VarSelMixture(covariance="round").fit([[1.0], [2.0], [4.0]])
    ... except InputError as error:
    ...     print("covariance" in str(error))
    True
    """


class MissingFileError(InputError, FileNotFoundError):
    """A path names nothing."""

    def __new__(cls, *args: object) -> "MissingFileError":
        """Dask's way of pickling errors would otherwise call ValueError's, which is refused."""
        return FileNotFoundError.__new__(cls, *args)


class FitWarning(UserWarning):
    """A result needs care in reading. The message says why, and what to try.

    Examples
    --------
    A fit keeps its warnings in ``warnings_``, so a script may silence them and read them there.
    Here the best number of clusters is the largest that was tried.

    >>> import warnings
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import FitWarning, VarSelMixture
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", FitWarning)
    ...     model = VarSelMixture((1, 2), random_state=0).fit(load_iris().data)
    >>> len(model.warnings_) > 0
    True
    """


def warn(message: str) -> None:
    """Raise a ``FitWarning`` at the line that called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("gpuvarsel."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


def listing(items: Sequence[object], most: int = 10) -> str:
    """Some names or values for a message, quoted, with a count of any that are left out."""
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that it cannot command a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def naming(name: str, note: str) -> Iterator[None]:
    """Say which of many is at fault: before an ``InputError``, and in a note on any other."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:
        error.add_note(note)
        raise
