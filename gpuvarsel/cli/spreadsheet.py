"""Users' text, made safe for CSV that a spreadsheet opens or a terminal shows."""

import re

from gpuvarsel.errors import printable

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|\t")
# Signed numbers, and grades such as ++ and +/-, can refer to nothing and call nothing.
_HARMLESS = re.compile(r"\s*(?:[-+](?:[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?\s*%?|[iI]nf)|[-+/]+)\s*")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def safe_cell(value: object) -> object:
    """Return text with an apostrophe before a formula, and control characters spelt out."""
    if not isinstance(value, str):
        return value
    text = _CONTROL.sub(lambda found: printable(found[0]), value)
    return f"'{text}" if _FORMULA.match(text) and not _HARMLESS.fullmatch(text) else text
