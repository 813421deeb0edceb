"""The kinds of column. This imports no family, so that a command can check its flags at once."""

from pkgutil import resolve_name
from typing import Any

#: The kinds of number that a user may declare beside "continuous", each with the path of its
#: ``DeclaredFamily``. A kind is also its name in a model file, and has at most 11 letters.
FAMILIES = {
    "count": "gpuvarsel.core.table.families.poisson:Poisson",
}


def numeric_kinds() -> tuple[str, ...]:
    """Return the kinds whose cells are quantities, and not categories."""
    return "continuous", *FAMILIES


def declarable_kinds() -> tuple[str, ...]:
    """Return all the kinds that a user may name. An ordinal column is modelled as categorical."""
    return *numeric_kinds(), "categorical", "ordinal"


def family_of(kind: str) -> Any:
    """Import and return the class of one of ``FAMILIES``."""
    return resolve_name(FAMILIES[kind])
