"""A long table from no tool in particular: an id, a variable's name and one value on each row."""

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.names import may_name_ids
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, quote
from gpuvarsel.io.layouts.shared import key, text_columns
from gpuvarsel.io.tidying.pivot import pivot_flag

_MAX_COLUMNS = 8
_MAX_COLUMNS_IF_NAMED = 30
_VALUES = ("result", "concentration")
_SAMPLE = 100_000
_MELTED = {"variable", "fieldname"}


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> None:
    """Refuse what ``melt`` and REDCap write, and point out what may be the same."""
    is_settled = options.pivot or options.transpose or options.id is False
    if len(raw.names) > _MAX_COLUMNS_IF_NAMED or is_settled:
        return
    frame, names, keys = raw.frame.iloc[:_SAMPLE], raw.names, [key(name) for name in raw.names]
    named = [j for j, name in enumerate(names) if name]
    ids = [j for j in named if may_name_ids(names[j]) or names[j] == options.id]
    words = text_columns(raw, named)
    values = [j for j in named if keys[j] == "value"]
    values = values or [j for j in named if keys[j] in _VALUES and j not in words]
    if not values and len(names) <= _MAX_COLUMNS:
        values = [j for j in named if j not in ids + words]
    if len(values) != 1:
        return
    for row in ids:
        if frame.iloc[:, row].nunique() > len(frame) / 2:
            continue
        for column in words:
            pairs = frame.iloc[:, [row, column]].set_axis([0, 1], axis=1)
            if column in (row, *values) or pairs.duplicated().any():
                continue
            flag = pivot_flag(names[row], names[column], names[values[0]])
            advice = (
                f"a row for each {quote(names[row])} and {quote(names[column])}. To have one for "
                f"each {quote(names[row])}, pass {flag}"
            )
            if keys[column] in _MELTED and keys[values[0]] == "value":
                raise InputError(f"This is a long table, with {advice}")
            notes.caution(f"The table looks long, with {advice}")
            return
