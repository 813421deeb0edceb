"""The values that flags take, from text."""

import re
from argparse import ArgumentTypeError

from gpuvarsel.kinds import declarable_kinds

MAX_CLUSTERS = 1000


def cluster_counts(text: str) -> tuple[int, ...]:
    """Parse numbers of clusters: ``3``, ``1-6`` or ``2,4-6``."""
    counts: set[int] = set()
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= first <= last <= MAX_CLUSTERS:
            raise ArgumentTypeError(
                f"{text!r} is not a number of clusters from 1 to {MAX_CLUSTERS}. Give one (3), a "
                "rising range (1-6) or a list (2,4,8)"
            )
        counts.update(range(first, last + 1))
    return tuple(sorted(counts))


def spell_counts(counts: list[int]) -> str:
    """Spell ascending numbers of clusters as ``cluster_counts`` reads them."""
    is_range = len(counts) > 1 and counts[-1] - counts[0] == len(counts) - 1
    return f"{counts[0]}-{counts[-1]}" if is_range else ",".join(map(str, counts))


def positive(text: str) -> int:
    """Parse a whole number from 1 up."""
    return _whole(text, 1)


def seed(text: str) -> int:
    """Parse a whole number from 0 up."""
    return _whole(text, 0)


def _whole(text: str, least: int) -> int:
    if not re.fullmatch(r"\d{1,18}", text) or int(text) < least:
        raise ArgumentTypeError(f"give a whole number, {least} or more, not {text!r}")
    return int(text)


def byte_count(text: str) -> int:
    """Parse ``500M``, ``1.5GB``, ``2GiB`` or plain bytes. The units are powers of 1,024."""
    found = re.fullmatch(r"(\d{1,18}(?:\.\d+)?)\s*(?:([KMGT])i?)?B?", text.strip(), re.IGNORECASE)
    size = int(float(found[1]) * 1024 ** " KMGT".index((found[2] or " ").upper())) if found else 0
    if size < 1024:
        raise ArgumentTypeError(f"give a size of 1K or more, such as 500M or 4G, not {text!r}")
    return size


def kind(text: str) -> tuple[str | None, str]:
    """Parse ``COL=KIND``, or a bare kind, which has None for its column."""
    column, equals, name = text.rpartition("=")
    if name not in declarable_kinds():
        raise ArgumentTypeError(
            f"{text!r} names no kind. Write COL=KIND, or KIND alone for all columns, with one of: "
            f"{', '.join(declarable_kinds())}"
        )
    return column if equals else None, name


def block(text: str) -> tuple[str, str]:
    """Parse ``NAME=PATTERN``."""
    name, _, pattern = text.partition("=")
    if not (name and pattern):
        raise ArgumentTypeError(f"write NAME=PATTERN, such as rna='rna:*', not {text!r}")
    return name, pattern


def survival(text: str) -> tuple[str, str]:
    """Parse ``TIME,EVENT``."""
    time, _, event = text.partition(",")
    if not time or not event or "," in event or time == event:
        raise ArgumentTypeError(
            f"name the column of times and then that of events, as in months,died; not {text!r}"
        )
    return time, event


def folder(text: str) -> str:
    """Refuse an empty name for a folder."""
    if not text:
        raise ArgumentTypeError("the name is empty. Name a folder, or . for the current one")
    return text
