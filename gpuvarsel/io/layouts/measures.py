"""A table to be transposed whose columns are not one for each sample.

FragPipe, Spectronaut, MZmine, methylation arrays and many others write several measures of each
sample, or one measure beside columns that describe the features. No tool is known by name here:
``grid`` finds the pattern of the header, and ``vocabulary`` says what its words mean.
"""

import re
import shlex
from collections import Counter
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.layouts import magnitudes, vocabulary
from gpuvarsel.io.layouts.grid import MIN_SAMPLES, Measure, find_measures
from gpuvarsel.io.layouts.shared import ZEROS, blanked, cells_of, text_columns
from gpuvarsel.io.layouts.statistics import is_statistic_name
from gpuvarsel.io.layouts.vocabulary import Rank, rank_of
from gpuvarsel.io.tidying.orientation import name_columns
from gpuvarsel.io.tidying.selection import is_asked_for

_MAX_COLUMNS = 50_000
_MAX_FLAGS = 100
_NOT_QUANTIFIED = "Filtered"
_ZERO_IS_MISSING = re.compile(r"(?i)lfq|ibaq|^intensity$")


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Keep one measure of each sample, if the header shows an instrument's export."""
    if not options.transpose or len(raw.names) > _MAX_COLUMNS:
        return None
    measures = find_measures(raw.names, _is_known)
    if _are_only_checks(measures):
        return None
    if not _is_export(raw, measures):
        if not options.columns:
            _caution_if_unlike(raw, measures or find_measures(raw.names, _is_one_word), notes)
        return None
    raw = _without_filtered(raw, measures, notes)
    if options.columns:
        return _as_asked(raw, measures, options, notes)
    return _one_measure(raw, measures, options, notes)


def _is_known(affix: str) -> bool:
    return rank_of(affix) != Rank.UNKNOWN or _is_run_file(affix)


def _is_run_file(affix: str) -> bool:
    return bool(affix) and not vocabulary.without_run_extension(affix)


def _is_one_word(affix: str) -> bool:
    return re.fullmatch(r"[\W_]*[^\W\d_]{2,}[\W_]*", affix) is not None


def _are_only_checks(measures: list[Measure]) -> bool:
    """Return whether only detection p-values are named alike. ``features`` leaves those out."""
    others = [each for each in measures if not vocabulary.is_detection(each.affix)]
    is_named = any(_is_known(each.affix) or not each.affix for each in others)
    return len(others) < min(2, len(measures)) and not is_named


def _is_export(raw: Raw, measures: list[Measure]) -> bool:
    """Return whether the measures' names are an instrument's.

    Samples such as ``p1_tumour`` and ``p1_normal`` make a grid too, so the words must agree.
    """
    if vocabulary.names_individuals(raw.names[0]) and not any(
        0 in measure.samples for measure in measures
    ):
        return False
    is_telltale = any(vocabulary.is_telltale(measure.affix) for measure in measures)
    if len(measures) == 1:
        affix = measures[0].affix
        return (is_telltale and rank_of(affix) != Rank.QUALITY) or _is_run_file(affix)
    return is_telltale and sum(_is_known(each.affix) or not each.affix for each in measures) > 1


def _caution_if_unlike(raw: Raw, measures: list[Measure], notes: Notes) -> None:
    """Warn if columns may be several measures of each sample, by their names or their values."""
    measures = [each for each in measures if not is_statistic_name(each.affix)]
    if len(measures) < 2:
        return
    sizes = np.array([magnitudes.typical(raw, measure.samples) for measure in measures])
    sizes = sizes[~np.isnan(sizes)]
    known = [measure.affix for measure in measures if _is_known(measure.affix)]
    is_named = len(known) > 1 or any(map(vocabulary.is_telltale, known))
    if len(sizes) > 1 and (is_named or np.ptp(sizes) > 1):
        notes.caution(
            "Every column was taken for a sample, but they may be several measures of each, which "
            f"would then pass for clusters. If so, pick one: {_choices(measures[:10])}."
        )


def _choices(measures: list[Measure]) -> str:
    return "; ".join(map(_flags, measures))


def _flags(measure: Measure) -> str:
    patterns = [measure.pattern] if measure.affix else list(measure.samples.values())
    flags = " ".join(f"--columns {shlex.quote(pattern)}" for pattern in patterns[:_MAX_FLAGS])
    return flags if len(patterns) <= _MAX_FLAGS else f"{flags} and so on"


def _without_filtered(raw: Raw, measures: list[Measure], notes: Notes) -> Raw:
    """Blank the word that Spectronaut writes where it gives no quantity."""
    dtypes = raw.frame.dtypes.tolist()
    words = (j for measure in measures for j in measure.samples if dtypes[j].kind == "O")
    if (found := blanked(raw, words, [_NOT_QUANTIFIED])) is not raw:
        notes.add(f"Took {quote(_NOT_QUANTIFIED)} as missing.")
    return found


def _as_asked(raw: Raw, measures: list[Measure], options: ReadOptions, notes: Notes) -> Raw:
    """Drop the columns that fit a measure's pattern in ``--columns`` but hold another.

    ``* Intensity`` means that measure, and neither ``MaxLFQ Intensity`` nor a total.
    """
    own = {each.pattern: each for each in measures if each.affix}
    rest = replace(options, columns=options.columns - own.keys())
    named = [own[pattern] for pattern in options.columns & own.keys()]
    kept = {j for measure in named for j in measure.samples}
    kept |= {j for j, name in enumerate(raw.names) if is_asked_for(name, rest)}
    if len(mixed := [each for each in measures if kept & each.samples.keys()]) > 1:
        notes.caution(
            "--columns takes several measures of each sample, and each is clustered as a sample "
            f"of its own. For one of them, pass: {_choices(mixed)}."
        )
    kept |= set(name_columns(raw, options) if raw.ids is None else ())
    strays = [
        j
        for j, name in enumerate(raw.names)
        if j not in kept and any(fnmatchcase(name, each.pattern) for each in named)
    ]
    if strays:
        names = [raw.names[j] for j in strays]
        notes.add(f"Left out {listing(names)}, which fit --columns but hold another measure.")
    return raw.without(strays)


def _one_measure(
    raw: Raw, measures: list[Measure], options: ReadOptions, notes: Notes
) -> Raw | None:
    best = measures[0] if len(measures) == 1 else _best(raw, measures)
    _caution_if_nested(best, notes)
    measured = {j for measure in measures for j in measure.samples}
    others = [j for j in range(len(raw.names)) if j not in measured]
    words = text_columns(raw, others)
    labels = _labels(raw, words, options)
    numbers = [j for j in others if j not in words and j not in labels]
    doubtful = _like_samples(raw, numbers, best) if len(measures) == 1 else []
    if doubtful:
        notes.caution(
            f"Took {listing([raw.names[j] for j in doubtful])} for samples too, although the "
            f"names lack {quote(best.name)}. To leave them out, pass {_flags(best)}."
        )
    if len(measures) == 1 and len(doubtful) == len(numbers):
        return raw

    kept = {*labels, *best.samples, *doubtful}
    facts = [raw.names[j] for j in others if j not in kept and raw.names[j]]
    if len(measures) > 1 or facts:
        notes.caution(_account(best, measures, facts))
    if len(measures) > 1 and _ZERO_IS_MISSING.search(best.name):
        # In proteomics, an intensity of 0 is one that was not measured.
        before, raw = raw, blanked(raw, best.samples, ZEROS)
        if raw is not before:
            notes.add(f"Took 0 as missing in {quote(best.name)}.")
    if not doubtful and (len(measures) > 1 or " " in best.affix):
        raw = replace(raw, names=_sample_names(raw.names, best))
    raw = replace(raw, id_name=raw.names[labels[0]] or None) if labels else raw
    return raw.without(set(range(len(raw.names))) - kept)


def _caution_if_nested(measure: Measure, notes: Notes) -> None:
    """Warn of names like ``a Area`` and ``a Corrected Area``, which may measure one sample."""
    samples = set(measure.samples.values())
    splits = (name.rpartition(" ") for name in samples)
    words = Counter(word for stem, _, word in splits if stem in samples and word.isalpha())
    if extra := listing(sorted(word for word, n in words.items() if n >= MIN_SAMPLES)):
        notes.caution(
            f"The samples' names occur both with and without {extra}, and all were kept. If those "
            "are further measures of the same samples, pick one with --columns."
        )


def _best(raw: Raw, measures: list[Measure]) -> Measure:
    """Return the one quantity that stands for a sample, if the names leave no doubt."""
    numeric = [each for each in measures if not np.isnan(magnitudes.typical(raw, each.samples))]
    amounts = [each for each in numeric if rank_of(each.affix) != Rank.QUALITY]
    rank = min((rank_of(each.affix) for each in amounts), default=Rank.UNKNOWN)
    rivals = [each for each in amounts if rank_of(each.affix) == rank or not each.affix]
    if rank >= Rank.LESSER_AMOUNT:
        rivals = amounts
    for measure in rivals:
        others = (other.affix for other in rivals if other is not measure)
        if all(vocabulary.is_better_form(measure.affix, other) for other in others):
            return measure
    raise InputError(
        f"The table has {len(measures):,} measures of each sample, and only one can stand for it. "
        f"Pick one: {_choices(numeric or measures)}"
    )


def _labels(raw: Raw, words: list[int], options: ReadOptions) -> list[int]:
    """Return the column that names the features: one that tells them all apart, if there is one."""
    if raw.ids is not None or options.id is False:
        return []
    usual = name_columns(raw, options)[:1]
    if options.id in raw.names:
        return usual
    announced = [j for j in words if "id" in vocabulary.words_of(raw.names[j]).split()]
    for position in (*usual, *announced, *words):
        cells = cells_of(raw, position)
        if all(cells) and len(set(cells)) == len(cells):
            return [position]
    return usual or words[:1]


def _like_samples(raw: Raw, numbers: list[int], measure: Measure) -> list[int]:
    """Return the columns that have two of three signs of a sample.

    Those are its place, a digit in its name, and its scale.
    """
    on_scale = magnitudes.are_on_scale(raw, numbers, measure.samples)
    first = min(measure.samples)
    return [
        j
        for j, is_on_scale in zip(numbers, on_scale.tolist(), strict=True)
        if not (vocabulary.is_fact(raw.names[j]) or is_statistic_name(raw.names[j]))
        and (j > first) + any(map(str.isdigit, raw.names[j])) + is_on_scale >= 2
    ]


def _account(best: Measure, measures: list[Measure], facts: list[str]) -> str:
    what = f"of {quote(best.name)}" if best.affix else "that name no measure"
    sentences = [f"Took the {counted(len(best.samples), 'column')} {what} as the samples."]
    if facts:
        sentences.append(f"Left out {listing(facts, 8)}, which describe the variables.")
    if others := [measure for measure in measures if measure is not best]:
        sentences.append(f"For another measure, pass: {_choices(others)}.")
    else:
        sentences.append("To choose the samples yourself, pass --columns.")
    return " ".join(sentences)


def _sample_names(names: list[str], measure: Measure) -> list[str]:
    """Return the header, with the measure's columns named by their samples alone."""
    bare = {j: vocabulary.without_run_extension(name) for j, name in measure.samples.items()}
    samples = bare if len(set(bare.values())) == len(bare) else measure.samples
    return [samples.get(position, name) for position, name in enumerate(names)]
