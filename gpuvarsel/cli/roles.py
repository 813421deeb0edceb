"""The columns that the flags name, by their names or by patterns."""

from argparse import Namespace
from collections.abc import Collection, Iterable
from difflib import get_close_matches

from gpuvarsel.errors import InputError, listing
from gpuvarsel.io.common.patterns import HOW, is_pattern, matching, only_match

Roles = dict[str, list[str]]
"""The columns that each flag sets aside."""

_ONE_COLUMN_EACH = ("--truth", "--labels", "--batch", "--weights", "--survival")


def as_given(arguments: Namespace) -> Roles:
    """Return what follows each flag, which may be patterns."""
    named = {
        "--truth": [arguments.truth],
        "--labels": [arguments.labels],
        "--predictor": arguments.predictor,
        "--adjust": arguments.adjust,
        "--batch": [arguments.batch],
        "--weights": [arguments.weights],
        "--exclude": arguments.exclude,
        "--outcome": arguments.outcome,
        "--survival": arguments.survival or (),
    }
    roles = {flag: _distinct(n for n in names if n is not None) for flag, names in named.items()}
    return _checked(roles)


def resolved(roles: Roles, columns: Collection[str], id_name: object, others: list[str]) -> Roles:
    """Return the columns that each flag picks. A misspelt name may also be one of the ``others``.

    A pattern leaves alone the columns that another flag names exactly.
    """
    exact = {name for names in roles.values() for name in names if name in columns}

    def picked(flag: str, pattern: str) -> list[str]:
        if pattern in columns or pattern == id_name:
            return [pattern]
        require(flag, pattern, columns, others)
        found = [name for name in matching(pattern, columns) if name not in exact]
        if flag in _ONE_COLUMN_EACH:
            return [only_match(pattern, found or columns, flag)]
        return found

    found = {
        f: _distinct(n for each in given for n in picked(f, each)) for f, given in roles.items()
    }
    if len(found["--survival"]) == 1:
        raise InputError("--survival matches one column twice. Name the times and the events.")
    return _checked(found)


def require(flag: str, pattern: str, columns: Collection[str], others: list[str]) -> None:
    """Refuse a name or a pattern that picks none of the columns."""
    if matching(pattern, columns):
        return
    by_lower = {column.lower(): column for column in (*others, *columns)}
    if is_pattern(pattern):
        cased = [by_lower[name] for name in matching(pattern.lower(), by_lower)]
        hint = f"Letter case matters: there are {listing(cased, 3)}." if cased else HOW
        raise InputError(f"{flag} {pattern!r} matches no column. {hint}")
    if "," in pattern and all(part.lower() in by_lower for part in pattern.split(",")):
        hint = f"Repeat {flag} for each column."
    elif close := get_close_matches(pattern.lower(), by_lower, 1):
        hint = f"Did you mean {by_lower[close[0]]!r}?"
    else:
        hint = f"Choose from {listing(list(by_lower.values()))}."
    raise InputError(f"{flag} names {pattern!r}, but there is no such column. {hint}")


def _distinct(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def _checked(roles: Roles) -> Roles:
    for names, role in (
        (roles["--truth"] + roles["--adjust"], "the --truth or a column to --adjust for"),
        (roles["--batch"], "the --batch"),
        (roles["--outcome"] + roles["--survival"], "an outcome"),
        (roles["--labels"] + roles["--predictor"], "the --labels or a predictor"),
    ):
        for weights in set(roles["--weights"]).intersection(names):
            raise InputError(
                f"{weights!r} holds the --weights, so it cannot also be {role}. Give it one role."
            )
    for flag in ("--adjust", "--outcome", "--survival", "--predictor"):
        for labels in set(roles["--labels"]).intersection(roles[flag]):
            raise InputError(f"{labels!r} holds the --labels, so {flag} cannot name it too.")
    return roles
