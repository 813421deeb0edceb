"""The nested clusterings of a result, in words."""

from collections.abc import Iterator

from gpuvarsel.results.auto import Division, Level
from gpuvarsel.results.result import Result
from gpuvarsel.wording.phrases import counted, joined


def verdict(level: Level) -> str:
    """A few words on its clusters. Those without gaps between them are slices."""
    count, n_separate = level.n_components_, level.n_separate_
    if n_separate == count:
        return counted(count, "cluster") + ", clearly apart" * (count > 1)
    groups = "one cloud" if n_separate == 1 else f"{n_separate} groups that are clearly apart"
    return f"{count} clusters, which are slices of {groups}"


def parts(division: Division) -> str:
    return "clearly apart" if division.apart else "slices, not all apart"


def sentences(result: Result) -> Iterator[str]:
    """One for each level, counted from 1, if there are several."""
    assert result.auto is not None
    for place, level in enumerate(result.auto.levels):
        own = " (the clustering above)" * (place == result.auto.classifier.own)
        divided = [each for each in result.auto.divisions if each.level == place - 1]
        leading = [name for each in divided for name in each.variables[:1]]
        leading = (
            leading
            or level.markers_["variable"].groupby(level.markers_["cluster"]).first().tolist()
        )
        how = (
            f"It divides {counted(len(divided), 'cluster')} of level {place}, by"
            if place
            else "They differ in"
        )
        yield (
            f"Level {place + 1}{own}: {verdict(level)}. {how} "
            f"{counted(int(level.support_.sum()), 'variable')}, such as "
            f"{joined(list(dict.fromkeys(leading))[:3])}."
        )
