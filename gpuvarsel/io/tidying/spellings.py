"""Notice categories that may be one word typed in two ways."""

import unicodedata
from collections.abc import Iterable, Mapping

from gpuvarsel.io.common.raw import Notes, listing, quote

Pair = tuple[str, str]


def lookalikes(values: Iterable[object]) -> Pair | None:
    """Return two words that differ only in letter case, in width or by a closing full stop."""
    seen: dict[str, str] = {}
    for word in (value.strip() for value in values if isinstance(value, str)):
        key = unicodedata.normalize("NFKC", word).casefold().rstrip(".")
        if key and seen.setdefault(key, word) != word:
            return seen[key], word
    return None


def caution_about(pairs: Mapping[str, Pair], notes: Notes) -> None:
    """Point out each column's pair. They are not merged: A and a may be two alleles."""
    if not pairs:
        return
    (name, (first, second)), *others = pairs.items()
    also = f" The same goes for {listing([other for other, _ in others])}." if others else ""
    notes.caution(
        f"{quote(first)} and {quote(second)} in column {quote(name)} were read as two categories. "
        f"If they are one, spell them alike.{also}"
    )
