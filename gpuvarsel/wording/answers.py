"""Survey cells that are no answers, and the flags that mend them. ``judging.answers`` decides."""

import shlex

from gpuvarsel.errors import listing
from gpuvarsel.io.common.patterns import flags_for
from gpuvarsel.wording.suspects import REMEDIES


def not_asked(
    gate: int,
    closed: list[str | None],
    items: list[int],
    code: str | None,
    names: list[str],
    is_elsewhere: bool,
) -> str:
    """Return the warning that a gate question skips some items.

    ``code`` is what those hold, if it is no answer, and ``is_elsewhere`` whether others hold it.
    """
    asked = [names[j] for j in items]
    answers = " or ".join(value or "missing" for value in closed)
    fact = (
        f"The clusters follow {names[gate]!r}: where it is {answers}, each of {listing(asked, 4)} "
        f"holds {code or 'one value'} throughout, as questions do that were not asked."
    )
    flags = flags_for("--exclude", [names[gate], *asked], names)
    blank = (
        f" Or make those cells missing: {_na(code, asked, names, is_elsewhere)}." if code else ""
    )
    return f"{fact} {REMEDIES['skip']} {flags}.{blank}"


def code_beside_scale(code: str, items: list[int], names: list[str], is_elsewhere: bool) -> str:
    asked = [names[j] for j in items]
    fact = (
        f"In {listing(asked, 4)}, {code} does not follow the order of the scale, so it may be a "
        "code for no answer. It was fitted as a value."
    )
    return f"{fact} {REMEDIES['code']} {_na(code, asked, names, is_elsewhere)}."


def _na(code: str, columns: list[str], names: list[str], is_elsewhere: bool) -> str:
    if is_elsewhere:
        return flags_for("--na", columns, names, f"={code}")
    return f"--na{'=' if code.startswith('-') else ' '}{shlex.quote(code)}"
