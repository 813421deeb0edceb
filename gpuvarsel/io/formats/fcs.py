"""Read a cytometer's FCS file: a row for each event, and a column for each channel."""

import re
import warnings
from collections import Counter
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.extras import require
from gpuvarsel.io.common.options import Options
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote

# The clock, the counters, and the shape of a mass cytometer's pulse say nothing about a cell.
_BOOKKEEPING = re.compile(
    r"(?i)(hdr-)?t(ime)?|(event|cell)[ _]?(length|#|num(ber)?|count)|center|offset|width|residual"
    r"|(sample|file)[ _]?(id|num(ber)?)"
)
_SPILLOVER = ("spillover", "spill")
# Transformed values stay far below this, and linear ones go far above it.
_LINEAR = 1000


def is_fcs(start: bytes) -> bool:
    return re.match(rb"FCS\d\.\d {4}[ \d]{8}", start) is not None


def read_fcs(content: IO[bytes], options: Options, notes: Notes) -> Raw:
    if options.layer not in (None, "raw"):
        raise InputError(f"There is no layer {quote(options.layer)}. An FCS file has only 'raw'.")
    flow, events = _parsed(content)
    if int(flow.text.get("nextdata", 0)):
        notes.caution("The file holds several data sets, and only the first was read.")
    channels = [name.strip() for name in flow.pnn_labels]
    if options.layer is None:
        _compensate(events, channels, flow.text, notes)
    names = _names(channels, [name.strip() for name in flow.pns_labels])
    frame = pd.DataFrame(events, pd.RangeIndex(1, len(events) + 1))
    aside = [j for j, name in enumerate(channels) if _BOOKKEEPING.fullmatch(name)]
    annotations = pd.DataFrame({names[j]: frame[j] for j in aside}) if aside else None
    raw = Raw(frame, names, "event", oriented=True).without(aside)
    if raw.frame.max().max() > _LINEAR:
        notes.caution(
            "The channels are on a linear scale, where the brightest events weigh most. They are "
            "usually clustered as arcsinh(x / 150), or arcsinh(x / 5) in mass cytometry: apply "
            "that to the result of read_table, or export transformed values."
        )
    return replace(raw, annotations=annotations)


def _parsed(content: IO[bytes]) -> tuple[Any, np.ndarray]:
    """The file, and its events with the channels' gains and logarithmic amplifiers undone."""
    flowio = require("flowio", extra="fcs")
    damaged = "This FCS file is cut short or damaged ({}). Export or download it again."
    with warnings.catch_warnings():
        # Many cytometers put the end of the data one byte late. The count below is the check.
        warnings.simplefilter("ignore", UserWarning)
        try:
            flow = flowio.FlowData(content, ignore_offset_error=True, nextdata_offset=0)
        except (flowio.exceptions.FlowIOException, EOFError, LookupError, ValueError) as error:
            raise InputError(damaged.format(quote(error, 200))) from error
    if flow.events is None or flow.data_type.upper() not in "IFD":
        raise InputError("This FCS file stores its numbers in a rare way. Export it as FCS 3.1.")
    if len(flow.events) != flow.event_count * flow.channel_count:
        raise InputError(damaged.format(f"it announces {flow.event_count:,} events"))
    limits.check_size(8 * len(flow.events))
    return flow, flow.as_array(preprocess=True)


def _compensate(
    events: np.ndarray, channels: list[str], keywords: dict[str, str], notes: Notes
) -> None:
    """Undo in place the light that each dye spills into the detectors of the others."""
    stored = next((keywords[key] for key in _SPILLOVER if keywords.get(key, "").strip()), None)
    if stored is None:
        return
    try:
        size, *cells = (cell.strip() for cell in stored.split(","))
        names = cells[: int(size)]
        spillover = np.array(cells[len(names) :], float).reshape(len(names), len(names))
        if np.array_equal(spillover, np.eye(len(names))):
            return
        places = [channels.index(name) for name in names]
        events[:, places] = events[:, places] @ np.linalg.inv(spillover)
    except ValueError:
        notes.caution(
            "The file's spillover matrix does not fit its channels, and was not applied. That is "
            "right if they were exported with their compensation."
        )
        return
    notes.add(
        f"Compensated {listing(names)} by the file's spillover matrix. --layer raw leaves that out."
    )


def _names(channels: list[str], markers: list[str]) -> list[str]:
    """The marker where there is one, and the detector too where several share it."""
    uses = Counter(markers)
    return [
        channel if not marker else marker if uses[marker] == 1 else f"{marker} ({channel})"
        for channel, marker in zip(channels, markers, strict=True)
    ]
