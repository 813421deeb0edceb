"""Parse the counts of a wide table, of which pandas would make and join a column at a time."""

import numpy as np

#: Up to this many columns at either end may hold anything, such as ids or a known group.
MOST_EDGE = 20
#: The digits that a number of so many bytes is sure to hold.
_MOST_DIGITS = {4: 9, 8: 15}


def split_counts(
    data: bytes,
    offset: int,
    shape: tuple[int, int],
    sep: bytes,
    labels: list[int],
    decimal: str,
    whole: type,
) -> tuple[np.ndarray, int, bytes] | None:
    """Return the run of counts in the lines from ``offset`` on, its first column, and the rest.

    The rest is the lines with one cell of 0 for the run. It is all None if any count is not plain.
    A plain cell has digits alone and no leading zero, unless all of them end in a decimal zero.
    ``labels`` are columns that belong to the rest, if they lie near an end. ``whole`` is the type
    of counts that have no decimal zero.
    """
    (n_rows, width), start = shape, offset
    cells = _line(data, start)[0].split(sep)
    if len(cells) != width:
        return None
    zero = f"{decimal}0".encode()
    suffix = zero if cells[width // 2].endswith(zero) else b""
    others = [*labels, *(j for j, cell in enumerate(cells) if not _is_count(cell, suffix))]
    first = max((j + 1 for j in others if j < MOST_EDGE), default=0)
    n_after = max((width - j for j in others if j >= width - MOST_EDGE), default=0)
    values: np.ndarray = np.empty((n_rows, width - first - n_after), float if suffix else whole)
    rest = []
    for row in values:
        line, start = _line(data, start)
        *before, line = line.split(sep, first)
        line, *after = line.rsplit(sep, n_after)
        middle = line + sep
        if suffix:
            if middle.count(suffix + sep) != len(row):
                return None
            middle = middle.replace(suffix + sep, sep)
        if not _parse_into(row, middle, sep):
            return None
        rest.append(sep.join([*before, b"0", *after]))
    return values, first, b"\n".join(rest)


def _line(data: bytes, start: int) -> tuple[bytes, int]:
    """Return the line that starts here, and where the next one does."""
    end = data.find(b"\n", start)
    end = len(data) if end < 0 else end
    return data[start:end].removesuffix(b"\r"), end + 1


def _is_count(cell: bytes, suffix: bytes) -> bool:
    return cell.endswith(suffix) and cell.removesuffix(suffix).isdigit()


def _parse_into(row: np.ndarray, text: bytes, sep: bytes) -> bool:
    """Return whether the text is a plain cell and a separator for each place in the row."""
    digits = np.frombuffer(sep + text, np.uint8) - np.uint8(ord("0"))
    edges = np.flatnonzero(digits > 9)
    if not len(edges) - 1 == text.count(sep) == len(row):
        return False
    ends, lengths = edges[1:], np.diff(edges) - 1
    if lengths.min() < 1 or lengths.max() > _MOST_DIGITS[row.itemsize]:
        return False
    row[:] = digits.take(ends - 1)
    longer = np.flatnonzero(lengths > 1)
    if not digits[edges[longer] + 1].all():
        return False
    for place in range(1, lengths.max()):
        longer = longer[lengths[longer] > place]
        row[longer] += digits[ends[longer] - 1 - place] * np.int64(10**place)
    return True
