"""The nested clusterings of a result, in words."""

from collections.abc import Iterator

from gpuvarsel.results.auto import Division, Level
from gpuvarsel.results.result import Result
from gpuvarsel.wording.phrases import counted, joined

ABOUT = (
    "A level is a coarser or finer clustering of the same rows. Each splits some clusters of the "
    "one before, by variables of their own."
)


def verdict(level: Level) -> str:
    """Return a few words on a level's clusters and their gaps."""
    count, n_separate = level.n_components_, level.n_separate_
    if n_separate == count:
        return counted(count, "cluster") + ", clearly apart" * (count > 1)
    if n_separate == 1:
        return f"{count} clusters, with no gap between them"
    return f"{count} clusters, in {n_separate} groups that are clearly apart"


def parts(division: Division) -> str:
    joined_parts = "with no gap" if len(division.parts) == 2 else "not all apart"
    return (
        f"splits into {len(division.parts)}, {'clearly apart' if division.apart else joined_parts}"
    )


def sentences(result: Result) -> Iterator[str]:
    """Yield one for each level, counted from 1, if there are several."""
    assert result.auto is not None
    for place, level in enumerate(result.auto.levels):
        own = " (the result above)" * (place == result.auto.classifier.own)
        text = f"Level {place + 1}{own}: {verdict(level)}."
        divided = [each for each in result.auto.divisions if each.level == place - 1]
        if leading := list(dict.fromkeys(name for each in divided for name in each.variables[:1])):
            text += (
                f" It splits {counted(len(divided), 'cluster')} of level {place}, by variables "
                f"such as {joined(leading[:3])}."
            )
        yield text
