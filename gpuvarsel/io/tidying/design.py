"""Set aside the columns that record how a survey was drawn: ids, cycles, strata, sampling units."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from gpuvarsel.io.common import known_names
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.patterns import flags_for
from gpuvarsel.io.common.raw import VARIABLE_LABELS, Notes, Raw, listing
from gpuvarsel.io.tidying.ids import as_labels
from gpuvarsel.io.tidying.selection import is_asked_for

_FIRM = known_names.DESIGN, known_names.RESPONDENT_ID
_MAX_COLUMNS = 10_000
_SAMPLE = 200
_MARKS = re.compile(r"[\W_]+")
_CODE = re.compile(r"(?!-?\d*[.,]\d+$).*\d.*")


def variable_labels(raw: Raw) -> dict[str, str]:
    """Return what an SPSS, Stata or SAS file says of each column."""
    return dict(zip(raw.names, raw.heading.get(VARIABLE_LABELS, [[]])[0], strict=False))


def with_respondent_id(raw: Raw, labels: Mapping[str, str]) -> Raw:
    """Name as the id a column that a survey calls so, if it never repeats."""
    if raw.id_name is not None or (raw.ids is not None and raw.ids.name is not None):
        return raw
    found = _named(raw, labels, known_names.RESPONDENT_ID)
    return replace(raw, id_name=next((name for name in found if raw.column(name).is_unique), None))


def without_design(raw: Raw, labels: Mapping[str, str], options: ReadOptions, notes: Notes) -> Raw:
    """Make annotations of the design's columns. Beside them, leave out its weights too."""
    design = _named(raw, labels, *_FIRM)
    if design:
        design = _named(raw, labels, *_FIRM, known_names.DESIGN_IN_COMPANY)
    cycles = _named(raw, labels, known_names.CYCLE)
    if not design and not cycles:
        return raw
    weights = [name for name in raw.names if is_weight_name(name)]
    id_name = _MARKS.sub("", str(None if raw.ids is None else raw.ids.name)).lower()
    if design or weights or "respondent" in id_name or known_names.RESPONDENT_ID.fullmatch(id_name):
        design += [name for name in cycles if name not in design]
    design, weights = (
        [name for name in names if not is_asked_for(name, options)] for names in (design, weights)
    )
    if not 0 < len(design) + len(weights) < len(raw.names):
        return raw
    if design:
        flags = flags_for("--include", design, raw.names)
        notes.add(
            f"Set aside {listing(design, 8)}: a survey's ids, cycles, strata or sampling units, "
            f"and no measurements. To cluster them, pass {flags}."
        )
    if weights:
        notes.caution(
            f"Set aside {listing(weights)}, named as a survey weight. To weight the rows by one, "
            f"pass --weights {shlex.quote(weights[0])}. To cluster it, give it to --include."
        )
    facts = pd.DataFrame({name: raw.column(name).array for name in design})
    if raw.annotations is not None:
        facts = pd.concat([raw.annotations.reset_index(drop=True), facts], axis=1)
    raw = raw.without(map(raw.names.index, [*design, *weights]))
    return replace(raw, annotations=facts if facts.shape[1] else None)


def is_weight_name(name: str) -> bool:
    """Return whether a name is that of a survey weight."""
    return known_names.SURVEY_WEIGHT.fullmatch(_MARKS.sub("_", name).strip("_")) is not None


def _named(raw: Raw, labels: Mapping[str, str], *lists: re.Pattern[str]) -> list[str]:
    """Return the columns whose name or label is in a list, and whose values are codes."""
    if raw.oriented or len(raw.names) > _MAX_COLUMNS:
        return []
    return [
        name
        for name in raw.names
        for words in [{_MARKS.sub("", name), _MARKS.sub("", labels.get(name, ""))}]
        if any(known.fullmatch(word) for known in lists for word in words)
        and _are_codes(raw.column(name))
    ]


def _are_codes(column: pd.Series) -> bool:
    """Return whether a column holds codes, and not measurements or words.

    A salinity in PSU has decimals, and a forest's strata have no digits.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    cells = list(filter(None, as_labels(column.iloc[:_SAMPLE])))
    return sum(_CODE.fullmatch(cell) is not None for cell in cells) > 0.9 * len(cells)
