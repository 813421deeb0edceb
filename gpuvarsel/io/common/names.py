"""Make column names usable, and recognise those that announce ids."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches

from gpuvarsel.errors import InputError, warn
from gpuvarsel.io.common.patterns import only_match
from gpuvarsel.io.common.raw import Notes, listing, quote

_INDIVIDUALS = (
    "sample|patient|subject|participant|respondent|individual|person|specimen|animal|case|record"
    "|row|obs|observation|cell|customer|user"
)
_FEATURES = "gene|probe|probeset|transcript|protein|feature|metabolite|otu|asv|cpg|ensembl|entrez"
_FEATURE_NAME = re.compile(
    rf"({_FEATURES})s?(gene)?(id|name|symbol)?s?|(hugo|hgnc)?symbol|idref|ensemblgeneid"
)
_ID_NAME = re.compile(
    rf"id|identifier|uuid|barcode|idref|rownames?|({_INDIVIDUALS})(id|no|nr|number|barcode)"
    rf"|id({_INDIVIDUALS}|no|nr|num|number|code)"
)
_LABEL_NAME = re.compile(rf"({_INDIVIDUALS})(name)?|samples|names?|accession|#")
_QUANTITY_NAME = re.compile(rf"({_FEATURES})s?|cell|obs|observation|samples|record|case")
_ID_AFFIX = re.compile(r"(?i:[\W_]id$|^id[\W_])|[a-z]I[dD]$")
_REPLACED_BASES = re.compile(r"(.+:\d+):[A-Za-z]{2,}(_[^.]+)(\.\d+)?")
_INDEX_NAME = re.compile(r"Unnamed: 0(\.\d+)*|\.\.\.1|__index_level_0__")


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name).lower()


def is_id_name(name: str) -> bool:
    """Return whether a name can only mean an id, like ``id`` and ``patient_id``."""
    return _ID_NAME.fullmatch(_squeezed(name)) is not None


def is_feature_name(name: str) -> bool:
    """Return whether a name says that the rows are genes or the like."""
    return _FEATURE_NAME.fullmatch(_squeezed(name)) is not None


def is_label_name(name: str) -> bool:
    """Return whether a name usually heads row labels, like ``sample`` and ``gene``."""
    return is_id_name(name) or is_feature_name(name) or bool(_LABEL_NAME.fullmatch(_squeezed(name)))


def may_name_quantity(name: str) -> bool:
    """Return whether a name that heads labels could as well head counts, like ``protein``."""
    return _QUANTITY_NAME.fullmatch(_squeezed(name)) is not None


def is_index_name(name: str) -> bool:
    """Return whether a name is what pandas or R invents for an unnamed first column."""
    return _INDEX_NAME.fullmatch(name) is not None


def may_name_ids(name: str) -> bool:
    """Return whether a column may hold ids, if its values agree: also ``store_id``."""
    # Numbered names such as gene_17 are the bulk of a wide table, and are never ids.
    if not name or name[-1].isdigit():
        return False
    return is_label_name(name) or _ID_AFFIX.search(name) is not None


def numbered_names(n_columns: int) -> list[str]:
    """Return V1, V2, ..., the names of a file's columns where it gives none."""
    return [f"V{position + 1}" for position in range(n_columns)]


def unique_names(names: Sequence[str], notes: Notes) -> list[str]:
    """Call unnamed columns V1, V2, ... by position, and number repeats as TP53.1, TP53.2, ..."""
    # macOS may store an accented letter as two characters, which nobody would type.
    names = [unicodedata.normalize("NFC", name) for name in names]
    taken = set(names)
    if len(taken) == len(names) and "" not in taken:
        return list(names)
    repeats: dict[str, int] = {}
    unique = []
    for position, given in enumerate(names):
        stem = name = given or f"V{position + 1}"
        if stem in repeats or (not given and stem in taken):
            while name in taken:
                repeats[stem] = repeats.get(stem, 0) + 1
                name = f"{stem}.{repeats[stem]}"
        repeats.setdefault(stem, 0)
        taken.add(name)
        unique.append(name)
    if renamed := [new for old, new in zip(names, unique, strict=True) if old and new != old]:
        notes.caution(f"Some names occur more than once. The repeats are now {listing(renamed)}.")
    return unique


def as_model_names(names: list[str], known: Sequence[str]) -> list[str]:
    """Rename variants such as ``1:5:AT_A`` to ``1:5_A``, if a model knows them only that way.

    Up to version 0.3.0, the name of a variant without an id left out the bases that it replaces.
    """
    if set(known) <= set(names) or any(map(_REPLACED_BASES.fullmatch, known)):
        return names
    short = [m[1] + m[2] if (m := _REPLACED_BASES.fullmatch(name)) else name for name in names]
    short = unique_names(short, Notes())
    if not (renamed := sorted(set(known) - set(names))) or not set(known) <= set(short):
        return names
    warn(
        f"The model's {listing(renamed)} were matched by place and counted allele alone, as "
        "version 0.3.0 named them. Check that both files have the same indels there."
    )
    return short


def position_of(name: str, names: list[str], flag: str = "--id") -> int:
    """Return the position of the column that a flag names, or refuse the name."""
    if (name := only_match(name, names, flag)) in names:
        return names.index(name)
    by_lower = {other.lower(): other for other in names}
    close = get_close_matches(name.lower(), by_lower, n=1)
    hint = f"Did you mean {quote(by_lower[close[0]])}?" if close else f"There are {listing(names)}."
    raise InputError(f"{flag} names {quote(name)}, but there is no such column. {hint}")
