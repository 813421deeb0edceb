"""Decode the keywords and the events of an FCS file.

flowio finds the keywords. It would take every channel to be of one type, guess at a byte order
that it does not know, and exponentiate floats, so the events are decoded here.
"""

import io
import re

import numpy as np

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.extras import require
from gpuvarsel.io.common.raw import quote

Keywords = dict[str, str]
"""With names in lower case and without their dollar signs."""

_TYPES = {("I", 8): "u1", ("I", 16): "<u2", ("I", 32): "<u4", ("I", 64): "<u8"}
_TYPES |= {("F", 32): "<f4", ("D", 64): "<f8"}
_DAMAGED = "This FCS file is cut short or damaged ({}). Export or download it again."
_RARE = "This FCS file stores its numbers in a rare way ({}). Export it as FCS 3.1."


def read_events(data: bytes) -> tuple[Keywords, np.ndarray]:
    """Return the first data set's keywords, and its values as stored, with a row for each event."""
    flowio = require("flowio", extra="fcs")
    try:
        flow = flowio.FlowData(io.BytesIO(data), only_text=True, nextdata_offset=0)
        text = _supplemental_text(data, flow.header["text_start"], flow.text) | flow.text
        keywords = {name: value.strip() for name, value in text.items()}
        start, end = flow.header["data_start"], flow.header["data_stop"]
        if flow.version != "2.0":
            start, end = int(keywords["begindata"]), int(keywords["enddata"])
        return keywords, _decoded(memoryview(data)[start : end + 1], keywords)
    except InputError:
        raise
    except (flowio.exceptions.FlowIOException, EOFError, LookupError, ValueError) as error:
        raise InputError(_DAMAGED.format(quote(error, 200))) from error


def on_linear_scale(events: np.ndarray, keywords: Keywords) -> np.ndarray:
    """Undo, in place, each channel's logarithmic amplifier or else its gain."""
    for n, values in enumerate(events.T, start=1):
        decades, at_zero = map(float, keywords.get(f"p{n}e", "0,0").split(","))
        if decades > 0 and _type_of(n, keywords) == "I":
            values[:] = (at_zero or 1) * 10 ** (decades * values / float(keywords[f"p{n}r"]))
        elif keywords[f"p{n}n"].lower() == "time":
            values *= float(keywords.get("timestep") or 1)
        else:
            values /= float(keywords.get(f"p{n}g", 1)) or 1
    return events


def _supplemental_text(data: bytes, text_start: int, primary: Keywords) -> Keywords:
    """Return the keywords of a second segment, which has the delimiter of the first."""
    start, end = (int(primary.get(name, "").strip() or 0) for name in ("beginstext", "endstext"))
    if not 0 < start < end:
        return {}
    if end > len(data):
        raise InputError(_DAMAGED.format("its supplemental text is missing"))
    mark = chr(data[text_start])
    word = "(?:[^{0}]|{0}{0})+".format(re.escape(mark))
    text = data[start : end + 1].decode(errors="replace")
    words = [each.replace(mark * 2, mark) for each in re.findall(word, text)]
    return {k.lstrip("$").lower(): v for k, v in zip(words[::2], words[1::2], strict=False)}


def _type_of(n: int, keywords: Keywords) -> str:
    """Return a channel's data type, which from version 3.2 may be its own."""
    return keywords.get(f"p{n}datatype", keywords["datatype"]).upper()


def _decoded(segment: memoryview, keywords: Keywords) -> np.ndarray:
    if keywords.get("mode", "L").upper() != "L":
        raise InputError(_RARE.format("as histograms"))
    n_events, channels = int(keywords["tot"]), range(1, int(keywords["par"]) + 1)
    dtypes = [_dtype_of(n, keywords) for n in channels]
    width = sum(dtype.itemsize for dtype in dtypes)
    # Many cytometers put the end of the data one byte late.
    if len(segment) - n_events * width not in (0, 1):
        raise InputError(_DAMAGED.format(f"it announces {n_events:,} events"))
    limits.check_size(8 * n_events * len(dtypes))
    records = np.frombuffer(segment, np.uint8, n_events * width).reshape(n_events, width)
    events, first = np.empty((n_events, len(dtypes))), 0
    for n, dtype in zip(channels, dtypes, strict=True):
        places = first + _byte_places(keywords["byteord"], dtype.itemsize)
        values = records.take(places, axis=1).view(dtype)[:, 0]
        if dtype.kind == "u":
            # The bits above a channel's range may hold the instrument's flags.
            n_bits = (int(float(keywords[f"p{n}r"])) - 1).bit_length()
            values &= (1 << min(n_bits, 8 * dtype.itemsize)) - 1
        events[:, n - 1], first = values, first + dtype.itemsize
    return events


def _dtype_of(n: int, keywords: Keywords) -> np.dtype:
    kind, bits = _type_of(n, keywords), keywords.get(f"p{n}b", "")
    n_bits = {"F": 32, "D": 64}.get(kind, int(bits) if bits.isdigit() else 0)
    if (kind, n_bits) not in _TYPES:
        raise InputError(_RARE.format(f"$DATATYPE {quote(kind)} with $P{n}B {quote(bits)}"))
    return np.dtype(_TYPES[kind, n_bits])


def _byte_places(order: str, size: int) -> np.ndarray:
    """Return where a value's bytes are, from the least significant.

    ``order`` ranks each stored byte.
    """
    ranks = [int(rank) for rank in re.findall(r"\d+", order)]
    rising = list(range(1, len(ranks) + 1))
    if ranks and ranks in (rising, rising[::-1]):
        return np.arange(size)[:: 1 if ranks == rising else -1]
    if sorted(ranks) != rising or size > len(ranks):
        raise InputError(_RARE.format(f"$BYTEORD {quote(order)}"))
    return np.argsort(ranks[:size])
