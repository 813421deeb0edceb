"""Patterns for column names, such as ``MT-*``. An exact name wins over a pattern."""

import re
import shlex
from bisect import bisect_left
from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from itertools import takewhile

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.raw import listing, quote

HOW = "A pattern covers the whole name, with * for any text, as in 'Q*'."

_WILDCARD = re.compile(r"[*?\[]")


def is_pattern(text: str) -> bool:
    """Return whether a text has a wildcard."""
    return _WILDCARD.search(text) is not None


def literal(text: str) -> str:
    """Return the pattern that matches this text alone."""
    return _WILDCARD.sub(r"[\g<0>]", text)


def matches(name: str, pattern: str) -> bool:
    """Return whether a name equals a pattern or fits it."""
    return name == pattern or fnmatchcase(name, pattern)


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """Return the name that equals the pattern, or else those that it matches, in their order."""
    if pattern in names:
        return [pattern]
    return [name for name in names if fnmatchcase(name, pattern)] if is_pattern(pattern) else []


def expanded(patterns: Iterable[str], names: Iterable[str]) -> list[str]:
    """Return the names that any of the patterns picks, each once."""
    known = dict.fromkeys(names)
    return list(dict.fromkeys(name for each in patterns for name in matching(each, known)))


def by_name(values: Mapping[str, str], names: Iterable[str]) -> dict[str, str]:
    """Give each name its own value, or else that of the last pattern that matches it."""
    known = dict.fromkeys(names)
    keys = (key for key in values if isinstance(key, str) and key not in known)
    matched = {name: values[key] for key in keys for name in matching(key, known)}
    return matched | {key: value for key, value in values.items() if key in known}


def only_match(pattern: str, names: Collection[str], flag: str) -> str:
    """Return the one name that a pattern picks, or the pattern itself if it picks none."""
    if len(found := matching(pattern, dict.fromkeys(names))) > 1:
        raise InputError(
            f"{flag} takes one column, and {quote(pattern)} matches {listing(found)}. Name one."
        )
    return found[0] if found else pattern


def shared_start(texts: Collection[str]) -> str:
    """Return the longest text with which all of these start."""
    pairs = zip(min(texts, default=""), max(texts, default=""), strict=False)
    return "".join(first for first, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def flags_for(flag: str, chosen: Collection[str], names: Iterable[str], suffix: str = "") -> str:
    """Spell out the flags that pick exactly the chosen names, with patterns where they do so."""
    others = sorted(set(names) - set(chosen))

    def is_own(start: str) -> bool:
        place = bisect_left(others, start)
        return place == len(others) or not others[place].startswith(start)

    groups: dict[str, list[str]] = {}
    for name in chosen:
        starts = (name[:length] for length in range(2, len(name)))
        groups.setdefault(next(filter(is_own, starts), name), []).append(name)
    values = [
        value + suffix
        for group in groups.values()
        for value in ([literal(shared_start(group)) + "*"] if len(group) > 2 else group)
    ]
    return " ".join(f"{flag}{'=' if v.startswith('-') else ' '}{shlex.quote(v)}" for v in values)
