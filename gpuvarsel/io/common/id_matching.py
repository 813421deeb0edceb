"""Match two lists of ids, of which R, Excel or a pipeline may have respelt either."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gpuvarsel.io.common.patterns import shared_start

_R_PREFIX = re.compile(r"^X(?![^\W\d_])")
_NOT_IN_R = re.compile(r"\W")
_SEPARATORS = re.compile(r"[\W_]+")
_NUMBER = re.compile(r"\d{1,15}(\.\d*)?(e\+?\d{1,2})?")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"({'|'.join(_MONTHS)}|march|sept)"
_STORED_DATE = re.compile(r"\d{4}-(\d\d)-(\d\d) 00:00:00")
_FILE = re.compile(
    r"(?i)(?:.*[/\\])?(.+?)([._]?Aligned)?(\.(sorted\w*|out|dedup|markdup|counts?))*"
    r"\.(bam|sam|cram|f(ast)?q|cel|rcc|idat|fcs|raw|mzx?ml|txt|tsv)(\.gz)?"
)


def _as_in_r(text: str) -> str:
    """Respell an id as R's ``make.names`` would, with a dot for any mark, less its leading X."""
    return _NOT_IN_R.sub(".", _R_PREFIX.sub("", unicodedata.normalize("NFC", text)))


def _as_in_excel(text: str) -> str:
    """Return a form of an id that Excel's changes leave the same.

    Excel makes 7 of 007, 1.20E+04 of 12E3, and 1-Mar of 3-1. Case and marks are ignored too.
    """
    text = _R_PREFIX.sub("", unicodedata.normalize("NFC", text).lstrip("'")).casefold()
    if _NUMBER.fullmatch(text):
        return repr(float(text))
    if found := _STORED_DATE.fullmatch(text) or re.fullmatch(r"(\d\d?)[-/](\d\d?)", text):
        numbers = [int(found[1]), int(found[2])]
    elif found := re.fullmatch(rf"(\d\d?)-{_MONTH}|{_MONTH}-?(\d\d?)", text):
        numbers = [_MONTHS.index((found[2] or found[3])[:3]) + 1, int(found[1] or found[4])]
    else:
        return _SEPARATORS.sub(".", text).strip(".")
    # Which number is taken for the month depends on the country.
    return "date {} {}".format(*sorted(numbers))


def _without_file_parts(text: str) -> str:
    """Return the sample in a file's name, such as S1 in ``bam/S1.sorted.bam``."""
    return _as_in_excel(found[1] if (found := _FILE.fullmatch(text)) else text)


def _without_shared_words(ids: Sequence[str], others: Sequence[str]) -> list[str]:
    """Drop the words that all ids start or end with and the others lack, as in ``TPM.S1``.

    Mere numbers are not left, since they would match any numbering.
    """

    def length(texts: Sequence[str], step: int) -> int:
        return len(re.sub(r"[^\W_]+$", "", shared_start([each[::step] for each in texts])))

    first, last = (max(length(ids, step) - length(others, step), 0) for step in (1, -1))
    bare = [each[first : len(each) - last] for each in ids]
    return list(ids) if len(ids) < 3 or any(map(str.isdigit, bare)) else bare


def match_ids(ids: Sequence[str], others: Sequence[str], *, exact: bool = False) -> np.ndarray:
    """Return each id's place among the others, or −1. Neither list has repeats.

    Ids that are not equal match by a respelling that no other unmatched id shares, on either side.
    """
    free = {other: place for place, other in enumerate(others) if other}
    places = np.array([free.pop(each, -1) for each in ids], np.int64)
    if exact:
        return places
    for respelt, spelt in (
        (_as_in_r, ids),
        (_as_in_excel, ids),
        (_without_file_parts, ids),
        (_as_in_excel, _without_shared_words(ids, list(free))),
    ):
        if not free or (places >= 0).all():
            break
        ours = {row: respelt(spelt[row]) for row in np.flatnonzero(places < 0).tolist()}
        theirs = [(respelt(other), other) for other in free]
        n_ours, n_theirs = Counter(ours.values()), Counter(key for key, _ in theirs)
        single = {key: other for key, other in theirs if key and n_ours[key] == n_theirs[key] == 1}
        for row, key in ours.items():
            if key in single:
                places[row] = free.pop(single[key])
    return places
