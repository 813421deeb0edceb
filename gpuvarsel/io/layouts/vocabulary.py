"""What the words of a header say: that a column measures a sample, or describes a feature."""

import re
from enum import IntEnum

_WORD = re.compile(r"[^\W_]+")
_HUMP = re.compile(r"(?<=[a-z\d])(?=[A-Z][a-z])")
_SPELT_APART = re.compile(r"\b(m) (z)\b|\b([pq]) (val(?:ue)?s?)\b")


class Rank(IntEnum):
    """How well a measure stands for its sample. The lowest is the best."""

    METHYLATED_SHARE = 0
    NORMALISED_AMOUNT = 1
    AMOUNT = 2
    LESSER_AMOUNT = 3
    QUALITY = 4
    UNKNOWN = 5


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{words})\b")


# The first that matches decides, so that "Abundance Count" is a count.
_RANKS = {
    Rank.QUALITY: _any_of(
        "[pq]val(ue)?s?|detection|score|probability|pep|stderr|stdev|sd|cv|nbeads|conf|status|state"
        "|flag|rating|rt|mz|retention|range|fwhm|duration|charge|coverage|peptides|psms?|nr"
        "|evidence|match|found|hit"
    ),
    Rank.METHYLATED_SHARE: _any_of("beta"),
    Rank.NORMALISED_AMOUNT: _any_of("(max)?lfq"),
    Rank.LESSER_AMOUNT: _any_of("counts?|reads|height|ratio|ibaq|tpm|[fr]pkm|cpm"),
    Rank.AMOUNT: _any_of("intensit(y|ies)|quantity|abundances?|area|signal"),
}
# The other words of a measure are as usual in ordinary tables, or in the names of samples.
_TELLTALE = _any_of(
    "intensit(y|ies)|quantity|abundances?|area|signal|(max)?lfq|ibaq|tpm|[fr]pkm|cpm|detection"
    "|spectral count|peak height|avg beta|beta value"
)
_NARROWING = frozenset({"unique", "total", "razor", "ms1", "ms2", "log2", "grouped", "scaled"})
_NORMALISED = frozenset({"norm", "normalized", "normalised"})
_MODIFIERS = frozenset({"spectral", "peak", "avg", "methylated", "unmethylated", "pg", "eg"})
_RUN_FILE = re.compile(r"(?i)\.(raw|d|dia|wiff2?|mzx?ml|mzdata|cdf|bam|cel|idat)$")

_FEATURES = _any_of(
    "(protein|gene|peptide|precursor|metabolite|compound|probe|transcript)s?(ids?)?|id ref"
    "|target ?id|ilmn ?id"
)
_INDIVIDUALS = _any_of("sample|patient|subject|participant|respondent|individual|person|animal")
# A mass beside an rt may be a body's mass and a reaction time.
_PEAKS = (
    (_any_of("mz|mzmed"), _any_of("rt|rtmed|rtime|retention")),
    (_any_of("mass"), _any_of("retention")),
)
_SUMMARY = _any_of("mean|median|average|sum")
_FACT = _any_of(
    "mz(med|min|max)?|rt(med|min|max|ime)?|retention|mass|mw|kda|molecular|mobility|ccs|charge"
    "|npeaks|peakidx|pcgroup|maxint|isotopes?|adduct|fold|log2fold|tstat|anova|featureidx|psms?"
    "|numberpsm|peptides|sequences|proteotypic|coverage|prob(ability)?|score|[pq]val(ue)?|mapinfo"
    "|combined|reference intensity|protein|row|id"
)
_FILLER = _any_of(
    "average|avg|best|calc|count|group|index|intensity|ion|length|m|max|min|n|neutral|number|of|pep"
    "|peptide|pg|eg|precursor|razor|spectral|time|top|total|unique|weight|correlation|annotation"
    "|reference"
)


def words_of(name: str) -> str:
    """Return a name in lower case with a space between its words: ``row mz`` for ``row.m/z``."""
    words = " ".join(_WORD.findall(_HUMP.sub(" ", name))).lower()
    return _SPELT_APART.sub(lambda found: found[0].replace(" ", ""), words)


def rank_of(measure: str) -> Rank:
    """Return how well a measure of this name stands for its sample."""
    words = words_of(measure)
    return next((rank for rank, known in _RANKS.items() if known.search(words)), Rank.UNKNOWN)


def is_telltale(measure: str) -> bool:
    """Return whether only an instrument's export would end or start many names with this."""
    return _TELLTALE.search(words_of(measure)) is not None


def is_detection(name: str) -> bool:
    """Return whether a name is that of an array's detection p-value."""
    return "detectionp" in words_of(name).replace(" ", "")


def is_measure_word(word: str) -> bool:
    """Return whether a word belongs to a measure, and not to the sample's name beside it."""
    is_known = rank_of(word) not in (Rank.UNKNOWN, Rank.METHYLATED_SHARE)
    return is_known or word in _NARROWING | _NORMALISED | _MODIFIERS


def is_better_form(measure: str, other: str) -> bool:
    """Return whether two measures are one, and the first is the whole of it or is normalised."""
    ours, theirs = (
        {word.removesuffix("s") for word in words_of(name).split()} for name in (measure, other)
    )
    return ours != theirs and ours - theirs <= _NORMALISED and theirs - ours <= _NARROWING


def without_run_extension(name: str) -> str:
    """Return a name without the extension of an instrument's file."""
    return _RUN_FILE.sub("", name)


def names_features(name: str) -> bool:
    """Return whether a name has a word such as gene or protein."""
    return _FEATURES.search(words_of(name)) is not None


def names_individuals(name: str) -> bool:
    """Return whether a name has a word such as sample or patient."""
    return _INDIVIDUALS.search(words_of(name)) is not None


def is_fact(name: str) -> bool:
    """Return whether a name is a summary's, or all its words describe a protein or a peak."""
    words = words_of(name)
    if _SUMMARY.search(words):
        return True
    return bool(_FACT.search(words)) and not _FILLER.sub("", _FACT.sub("", words)).strip()


def locate_peaks(names: list[str]) -> bool:
    """Return whether these columns give a mass and a retention time."""
    facts = [words_of(name) for name in names if is_fact(name)]
    return any(all(any(map(kind.search, facts)) for kind in pair) for pair in _PEAKS)
