"""The map of nearest neighbours, with a place for every row."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.runtime.kernels import largest
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.errors import warn
from gpuvarsel.plot_data.layout import COMPONENTS, laid_out
from gpuvarsel.plot_data.maps import LEAST_ROWS, LEAST_VARIABLES
from gpuvarsel.plot_data.projections import MOST_VARIABLES, shown_rows
from gpuvarsel.plot_data.rows import PlotRows

#: A row beyond the sample that is laid out goes to the median of this many neighbours in it.
NEIGHBOURS = 4
_ROWS = 2000


def embedding(rows: PlotRows) -> Float[np.ndarray, "row 2"] | None:
    """Return every row's place, or None if no variable is selected.

    With too few rows or variables for neighbourhoods, it is their first two principal components.
    """
    columns, shown = rows.ranked[:MOST_VARIABLES], np.sort(shown_rows(rows))
    if not len(columns) or len(rows) < 2:
        return None
    is_categorical = np.array([rows.is_categorical(j) for j in columns.tolist()])
    n_levels = [len(rows.schema.levels[j]) for j in columns[is_categorical].tolist()]

    def values(some: np.ndarray) -> np.ndarray:
        block = rows.prepared(columns, some)
        marks = zip(block.T[is_categorical], n_levels, strict=True)
        return np.hstack(
            [block[:, ~is_categorical], *(x[:, None] == np.arange(n) for x, n in marks)]
        )

    sample = np.ma.masked_invalid(values(shown))
    centre, sd = sample.mean(0).filled(0), sample.std(0).filled(0)
    # Logarithms and indicators each share a unit, and to standardise them would raise the noise.
    is_scaled = not rows.knees[columns].all() and not is_categorical.all()
    sd = np.where(is_scaled & (sd > 0), sd, 1.0)

    def centred(block: np.ndarray) -> np.ndarray:
        return np.nan_to_num((block - centre) / sd).astype(np.float32)

    def work(cells: Cells) -> np.ndarray:
        whole = cells.block(slice(None), torch.arange(cells.shape[1], device=cells.device))
        scores, _ = leading(whole, COMPONENTS)
        if len(shown) >= LEAST_ROWS and len(columns) >= LEAST_VARIABLES and bool(scores.any()):
            places = laid_out(scores, cells.budget)
        else:
            places = torch.nn.functional.pad(scores[:, :2], (0, 2 - min(scores.shape[1], 2)))
        axes = whole.T @ scores / scores.square().sum(0).clamp(min=1e-30)
        found, rest = np.empty((len(rows), 2), np.float32), np.delete(np.arange(len(rows)), shown)
        found[shown] = places.cpu().numpy()
        for some in (rest[first : first + _ROWS] for first in range(0, len(rest), _ROWS)):
            new = send(cells.device, centred(values(some)))[0] @ axes
            found[some] = _among(new, scores, places).cpu().numpy()
        return found

    matrix = centred(sample.filled(np.nan))
    return Placement.choose(rows.predictor.machine, matrix.shape, warn).run(matrix, work)


def _among(new: Tensor, scores: Tensor, places: Tensor) -> Tensor:
    closeness = 2 * new @ scores.T - scores.square().sum(1)
    near = largest(closeness / scores.square().sum(1).mean().clamp(min=1e-30), NEIGHBOURS, 1e-5)
    return places[near].sort(1).values[:, 1:-1].mean(1)
