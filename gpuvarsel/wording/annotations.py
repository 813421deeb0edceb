"""What each view has to do with the columns that it was not fitted to."""

from collections.abc import Sequence

from gpuvarsel.errors import listing
from gpuvarsel.results.judgements import Link, ViewComparison
from gpuvarsel.wording.phrases import joined

#: Under this strength, an association is not called strong.
CLOSELY = 0.7
SHOWN = 4

STRENGTH = (
    "Strength is Cramér's V, or the correlation ratio for a number. It runs from 0, for no more "
    "than chance, to 1."
)


def followed(links: Sequence[Link]) -> str:
    """Return what a view is associated with, as the end of a sentence."""
    found = [link for link in links if link.follows]
    if not found:
        names = [link.column for link in links]
        return f"shows no association with {'any of ' * (len(names) > 1)}{listing(names, 5)}"
    parts = []
    for verb, is_close in (("is strongly associated with", True), ("is associated with", False)):
        named = [
            f"{link.column!r} (strength {link.strength:.2f})"
            for link in found[:SHOWN]
            if (link.strength >= CLOSELY) == is_close
        ]
        parts += [f"{verb} {joined(named)}"] * bool(named)
    return ", and ".join(parts) + f", and {len(found) - SHOWN} more" * (len(found) > SHOWN)


def sentences(comparisons: Sequence[ViewComparison]) -> list[str]:
    """Return one for each view that could be compared with anything."""
    return [
        f"{f'View {place}' if len(comparisons) > 1 else 'The clustering'} {followed(each.links)}."
        for place, each in enumerate(comparisons, 1)
        if each.links
    ]
