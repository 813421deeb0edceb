"""Tables of unequal size as one batch: each is padded at its end to the size of the largest."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from torch import Tensor


def padded(arrays: Sequence[np.ndarray], fill: float = -1) -> np.ndarray:
    """Return vectors of unequal length as the rows of one matrix."""
    result = np.full((len(arrays), max(map(len, arrays))), fill, arrays[0].dtype)
    for row, array in zip(result, arrays, strict=True):
        row[: len(array)] = array
    return result


def places_of(masks: np.ndarray) -> np.ndarray:
    """Return the places that each row of a mask has set, padded with −1."""
    return padded([np.flatnonzero(mask) for mask in masks])


def first(counts: np.ndarray, length: int) -> np.ndarray:
    """Return a mask with a row for each count, in which the first so many places are set."""
    return np.arange(length) < counts[:, None]


def columns_at(
    values: Float[Tensor, "table row column"], places: Int[Tensor, "table some"]
) -> Float[Tensor, "table row some"]:
    """Return each table's own choice of columns. A place of −1 gives zeros."""
    places = places[:, None]
    return values.gather(2, places.clamp(min=0).expand(-1, values.shape[1], -1)).mul_(places >= 0)
