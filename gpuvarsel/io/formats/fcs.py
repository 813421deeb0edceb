"""Read a cytometer's FCS file: a row for each event, and a column for each channel."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.formats.fcs_events import Keywords, on_linear_scale, read_events
from gpuvarsel.io.formats.file import InputFile

OPTIONS = ("layer",)
# The clock, the counters, and the shape of a mass cytometer's pulse say nothing about a cell.
_BOOKKEEPING = re.compile(
    r"(?i)hdr-\w+|t|time([ _][ml]sw)?|(event|cell)[ _]?(length|#|num(ber)?|count)|center|offset"
    r"|width|residual|(sample|file)[ _]?(id|num(ber)?)"
)
_SPILLOVER = ("spillover", "spill")
_LAYERS = ("raw", "compensated")
# Transformed values stay far below this, and linear ones go far above it.
_LINEAR = 1000


def recognises(file: InputFile) -> bool:
    """Return whether this is an FCS file."""
    return re.match(rb"FCS\d\.\d {4}[ \d]{8}", file.start) is not None


def read(file: InputFile) -> Raw:
    """Read an FCS file."""
    options, notes = file.options, file.notes
    if options.layer not in (None, *_LAYERS):
        raise InputError(
            f"There is no layer {quote(options.layer)}. An FCS file has {listing(_LAYERS)}."
        )
    keywords, events = read_events(file.content.read())
    if int(keywords.get("nextdata", 0)):
        notes.caution("The file holds several data sets, and only the first was read.")
    numbers = range(1, events.shape[1] + 1)
    channels = [keywords[f"p{n}n"] for n in numbers]
    # R's flowCore marks the values that it has changed, and keeps the keywords of the old ones.
    is_processed = keywords.get("transformation", "").lower() in ("applied", "custom")
    events = events if is_processed else on_linear_scale(events, keywords)
    if options.layer == "compensated" or (options.layer is None and not is_processed):
        _compensate(events, channels, keywords, notes)
    elif options.layer is None and any(map(keywords.get, _SPILLOVER)):
        notes.caution(
            "The file was processed in R by flowCore, so its values were read as stored. If they "
            "are still linear and were never compensated, pass --layer compensated."
        )
    names = _names(channels, [keywords.get(f"p{n}s", "") for n in numbers])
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


def _compensate(events: np.ndarray, channels: list[str], keywords: Keywords, notes: Notes) -> None:
    """Undo in place the light that each dye spills into the detectors of the others."""
    stored = next(filter(None, map(keywords.get, _SPILLOVER)), None)
    if stored is None:
        if keywords.get("comp"):
            notes.caution(
                "The file's compensation matrix, $COMP, was not applied, since it does not say "
                "which channels it is for or whether they are compensated already. If they are "
                "not, export the compensated values."
            )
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
    """Name each channel by its marker, and by its detector too where several share one."""
    uses = Counter(markers)
    return [
        channel if not marker else marker if uses[marker] == 1 else f"{marker} ({channel})"
        for channel, marker in zip(channels, markers, strict=True)
    ]
