"""The table of cluster profiles, with its cells shaded."""

from dataclasses import dataclass

import numpy as np

from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import moments
from gpuvarsel.wording import summary


@dataclass(frozen=True)
class Profile:
    """One selected variable. ``cells`` has a text and a CSS colour for each cluster."""

    name: str
    kind: str
    power: str
    cells: list[tuple[str, str]]


def profiles(result: Result, clusters: list[int], most: int) -> list[Profile]:
    """The leading variables in these clusters."""
    table, columns = summary.profiles(result, most), result.ranked
    weights, (means, variances) = result.mixture.weights.numpy(), moments(result)
    found = []
    for j, (name, row) in zip(columns, table.iterrows(), strict=False):
        shifts = _shifts(weights, means[:, j], variances[:, j]) * (
            result.schema.kinds[j] != "categorical"
        )
        cells = [(row.iloc[2 + k], _shade(shifts[k])) for k in clusters]
        found.append(Profile(str(name), row.iloc[0], row.iloc[1], cells))
    return found


def _shifts(weights: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """How far each cluster's mean lies from the overall one, in overall standard deviations."""
    centred = means - weights @ means
    with np.errstate(all="ignore"):
        spread = np.sqrt(weights @ (centred**2 + variances))
        return np.nan_to_num(centred / spread)


def _shade(shift: float) -> str:
    """The heat map's red or blue, pale enough to read through."""
    red_green_blue = "214 96 77" if shift > 0 else "67 147 195"
    return f"rgb({red_green_blue} / {0.3 * min(abs(shift), 1.6):.2f})"
