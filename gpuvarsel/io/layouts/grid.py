"""Find in a header the names that join a sample to a measure, as ``run1 Intensity`` does.

The measures are the ends, or the starts, that complete every one of some samples. Many sets of
samples may do: ``ctrl_1_area`` is also the sample ``ctrl`` with the measure ``1_area``. The set
that accounts for the most columns wins, and of equal ones the set with the most samples.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

from gpuvarsel.io.common.patterns import literal
from gpuvarsel.io.layouts import vocabulary

MIN_SAMPLES = 3

_BREAK = re.compile(r"[ _.:|/-]+")
_MAX_WORDS = 8
_MAX_SEEDS = 200


#: Whether the measures are suffixes, the samples in lower case, and the measures' affixes.
_Grid = tuple[bool, frozenset[str], set[str]]


@dataclass(frozen=True)
class Measure:
    """One quantity that a header gives for each sample, such as an intensity."""

    affix: str
    """What each name has beside its sample, with the separator. It may be nothing."""
    is_suffix: bool
    samples: dict[int, str]
    """The sample of each of its columns, by position."""

    @property
    def name(self) -> str:
        return self.affix.strip(" _.:|/-")

    @property
    def pattern(self) -> str:
        """The pattern that picks its columns, for ``--columns``."""
        return f"*{literal(self.affix)}" if self.is_suffix else f"{literal(self.affix)}*"


def find_measures(names: list[str], is_seed: Callable[[str], bool]) -> list[Measure]:
    """Return the measures, in the header's order. ``is_seed`` must accept at least one of them."""
    is_seed = cache(is_seed)
    grids = [grid for is_suffix in (True, False) for grid in _grids(names, is_suffix, is_seed)]
    if not grids:
        return []
    return _assigned(names, max(grids, key=_merit))


def _merit(grid: _Grid) -> tuple[int, int, int]:
    """Return a key that is greatest for the grid that accounts for the most columns.

    What all the samples share, such as a file's extension, stays a part of their names.
    """
    _, samples, affixes = grid
    return len(samples) * len(affixes), len(samples), -max(map(len, affixes))


def _splits(name: str, is_suffix: bool) -> Iterator[tuple[str, str]]:
    """Yield each way to take a name for a sample and an affix."""
    yield name, ""
    breaks = [found for found in _BREAK.finditer(name) if found.start() and found.end() < len(name)]
    for found in breaks[-_MAX_WORDS:] if is_suffix else breaks[:_MAX_WORDS]:
        if is_suffix:
            yield name[: found.start()], name[found.start() :]
        else:
            yield name[found.end() :], name[: found.end()]


def _grids(names: list[str], is_suffix: bool, is_seed: Callable[[str], bool]) -> Iterator[_Grid]:
    stems: dict[str, set[str]] = defaultdict(set)
    affixes: dict[str, set[str]] = defaultdict(set)
    for name in names:
        for stem, affix in _splits(name, is_suffix):
            stems[affix].add(stem.lower())
            affixes[stem.lower()].add(affix)
    shared = [affix for affix in stems if affix and len(stems[affix]) >= MIN_SAMPLES]
    seeds = sorted(filter(is_seed, shared), key=lambda affix: -len(stems[affix]))[:_MAX_SEEDS]
    is_sample = cache(lambda stem: _is_sample(stem, is_suffix))
    for samples in dict.fromkeys(frozenset(filter(is_sample, stems[seed])) for seed in seeds):
        if len(samples) >= MIN_SAMPLES:
            complete = {affix for affix in affixes[min(samples)] if samples <= stems[affix]}
            yield is_suffix, samples, complete


def _is_sample(stem: str, is_suffix: bool) -> bool:
    """Return whether a stem is neither a total nor a sample with a part of its measure left on."""
    words = vocabulary.words_of(stem).split()
    inner = words[-1:] if is_suffix else words[:1]
    return not vocabulary.is_fact(stem) and not any(map(vocabulary.is_measure_word, inner))


def _assigned(names: list[str], grid: _Grid) -> list[Measure]:
    """Give each column its measure. A sample that lacks some of them keeps the others."""
    is_suffix, samples, known = grid
    members: dict[str, dict[int, str]] = defaultdict(dict)
    for position, name in enumerate(names):
        fitting = [
            (stem.lower() in samples, len(affix), stem, affix)
            for stem, affix in _splits(name, is_suffix)
            if affix in known
            and (stem.lower() in samples or (affix and not vocabulary.is_fact(stem)))
        ]
        if fitting:
            *_, stem, affix = max(fitting)
            members[affix][position] = stem
    return [Measure(affix, is_suffix, found) for affix, found in members.items()]
