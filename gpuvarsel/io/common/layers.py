"""Which of an AnnData's matrices a name means, in a file or in memory."""

from collections.abc import Sequence

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.raw import listing, quote

RAW = "raw/X"


def choose_layer(layer: str | None, layers: Sequence[str], *, has_x: bool, has_raw: bool) -> str:
    """Return the matrix's place: ``X``, ``raw/X`` or ``layers/`` and a name.

    Any of them may be given.
    """
    places = {"X": "X"} if has_x else {}
    places |= {"raw": RAW} if has_raw else {}
    if layer in places and layer in layers:
        raise InputError(
            f"{quote(layer)} could be two matrices. Give layer (--layer) as "
            f"{quote(places[str(layer)])} or {quote(f'layers/{layer}')}."
            if layer == "raw"
            else "A layer is called 'X'. Give layer (--layer) as 'layers/X', or leave it out."
        )
    places |= {name: f"layers/{name}" for name in layers}
    if layer is None and has_x:
        return "X"
    if layer in places or layer in places.values():
        return places.get(str(layer), str(layer))
    lack = "There is no matrix X" if layer is None else f"There is no layer {quote(layer)}"
    remedy = f"layer (--layer) may be {listing(list(places), 20)}." if places else "Save one."
    raise InputError(f"{lack}. {remedy}")
