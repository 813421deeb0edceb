"""Standard output, for results, and standard error, for everything else."""

import io
import os
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from gpuvarsel.errors import FitWarning, InputError, printable
from gpuvarsel.wording.flags import with_flags

#: For each ``working`` that has the terminal's last line, the messages that wait for its end.
_waiting: list[list[str]] = []


@contextmanager
def output(*, data: bool = False) -> Iterator[TextIO]:
    """Yield standard output. If its reader has gone, the rest is dropped and the command goes on.

    ``data`` that goes to a file or a pipe is UTF-8, whatever the locale.
    """
    stream = sys.stdout
    try:
        if isinstance(stream, io.TextIOWrapper):
            encoding = "utf-8" if data and not stream.isatty() else None
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
        yield stream
        stream.flush()
    except BrokenPipeError:
        _discard(stream)
    except OSError as error:
        _discard(stream)
        raise InputError(
            f"Cannot write to standard output: {error.strerror}. Send it somewhere else."
        ) from None


def _discard(stream: TextIO) -> None:
    """Point a stream at the null device, or Python would fail on it again at exit."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def show(text: str) -> None:
    """Print lines of the result."""
    with output() as stream:
        stream.write("".join(f"{printable(line)}\n" for line in text.split("\n")))


def tell(message: str) -> None:
    """Print one message on standard error."""
    if _waiting:
        _waiting[-1].append(message)
        return
    try:
        print(wrapped(message, sys.stderr), file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


@contextmanager
def working(label: str) -> Iterator[None]:
    """Show the label and a running clock on a terminal, if the work takes a while."""
    if not sys.stderr.isatty():
        yield
        return
    # Help, and a command in a script, need no bar.
    from gpuvarsel.core.runtime.machine import Bar

    _waiting.append([])
    try:
        with Bar(label, bar_format="{desc}: {elapsed}"):
            yield
    finally:
        for message in _waiting.pop():
            tell(message)


def wrapped(paragraph: str, stream: TextIO) -> str:
    """Return a paragraph, broken between words on a terminal, and left as one line for a log."""
    text = printable(paragraph)
    if not stream.isatty():
        return text
    width = min(shutil.get_terminal_size().columns, 100)
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)


def say(*paragraphs: str) -> None:
    """Print sentences of the result."""
    show("\n".join(wrapped(paragraph, sys.stdout) for paragraph in paragraphs))


@contextmanager
def warnings_once() -> Iterator[None]:
    """Print each warning once, without a file name or a line of source."""
    seen: set[str] = set()

    def print_warning(message: Warning | str, *_: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            tell(f"Warning: {with_flags(str(message))}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = print_warning  # type: ignore[assignment]
        yield
