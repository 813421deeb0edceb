"""The journals' table of fit indices."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

CRITERIA = ("AIC", "BIC", "SABIC", "CAIC")


class Line(NamedTuple):
    """The best fit with one number of clusters.

    Attributes:
        smallest_share: 0 if no fit was better than that with a cluster fewer, which this then is.
        wary_p_value: The p-value without the gain that selecting the variables could explain.
        collapsed: The share of the starts that were discarded, as a variance fell to zero.
    """

    n_clusters: int
    log_likelihood: float
    n_parameters: int
    entropy: float
    smallest_share: float
    p_value: float
    wary_p_value: float
    collapsed: float


@dataclass(frozen=True)
class Indices:
    """Its lines, and what they share.

    Attributes:
        is_selected: Whether the fit chose the ``variables``, from its ``n_columns``.
        covariance: None if no variable is continuous.
        n_patterns: The rows that are possible, if every variable is categorical.
        n_rows: The n of the criteria. Under survey weights it is their effective size.
        n_outliers, n_incomplete: Rows that are left out.
    """

    lines: tuple[Line, ...]
    variables: list[str]
    is_selected: bool
    n_columns: int
    covariance: str | None
    n_patterns: int | None
    n_rows: float
    is_survey: bool
    n_outliers: int
    n_incomplete: int
    n_bootstrap: int

    def least(self) -> dict[str, int]:
        """Return the number of clusters that each criterion prefers."""
        table = self.table()
        return {name: int(table[name].idxmin()) for name in CRITERIA}

    def table(self) -> pd.DataFrame:
        lines = pd.DataFrame(self.lines).set_index("n_clusters").rename_axis("n_components")
        table, log_n = lines[["log_likelihood", "n_parameters"]].copy(), math.log(self.n_rows)
        prices = 2, log_n, math.log((self.n_rows + 2) / 24), log_n + 1
        for name, price in zip(CRITERIA, prices, strict=True):
            table[name] = price * table["n_parameters"] - 2 * table["log_likelihood"]
        has_entropy = (lines.index > 1) & (lines["smallest_share"] > 0)
        most = self.n_rows * np.log(lines.index.to_series().where(has_entropy))
        table["relative_entropy"] = (1 - lines["entropy"] / most).clip(0, 1)
        table["smallest_share"] = lines["smallest_share"]
        return table.assign(p_value=lines["p_value"]) if self.n_bootstrap else table
