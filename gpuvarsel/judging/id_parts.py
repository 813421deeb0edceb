"""The parts of row ids that several rows share, such as a subject, a plate or a run."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.encoding.annotated import index_of, is_annotated

#: An id is cut at its separators, and then also between its letters and its digits.
_CUTS = re.compile(r"[^\W_]+"), re.compile(r"[^\W\d_]+|\d+")
#: A part begins or ends within this many pieces of either end of the id.
MOST_PIECES = 5


def row_ids(X: Any) -> pd.Index | None:
    """Return the ids of a table's rows, unless they are mere distinct numbers."""
    ids = X.obs_names if is_annotated(X) else index_of(X)
    return None if ids is None or (ids.dtype.kind in "iuf" and ids.is_unique) else ids


def shared_parts(ids: pd.Index) -> Iterator[tuple[np.ndarray, list[str]]]:
    """Yield each way in which the ids group the rows: the groups, and what each one shares."""
    texts = [" ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in ids]
    seen = set()
    for parts in _parts(texts):
        groups, names = pd.factorize(np.array(parts, object))
        if 1 < len(names) < len(texts) and groups.tobytes() not in seen:
            seen.add(groups.tobytes())
            yield groups, names.tolist()


def _parts(texts: list[str]) -> Iterator[list[str]]:
    yield texts
    for cut in _CUTS:
        spans = [[piece.span() for piece in cut.finditer(text)] for text in texts]
        counts = range(1, min(max(map(len, spans)), MOST_PIECES + 1))
        others = (some for k in counts for some in (slice(-k), slice(k, k + 1), slice(-k, None)))
        for some in *map(slice, counts), *others:
            yield [_spanned(text, each[some]) for text, each in zip(texts, spans, strict=True)]


def _spanned(text: str, spans: list[tuple[int, int]]) -> str:
    return text[spans[0][0] : spans[-1][1]] if spans else ""
