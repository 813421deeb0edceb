"""Overlapping classes whose means and shares are known, for the studies of standard errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from experiments.simulate import named


@dataclass(frozen=True)
class Classes:
    """A mixture of independent variables.

    Attributes:
        means: By class and variable. For "items" they are the shares of 1, and for "ratings" the
            chances of a binomial of 3.
        missing: The share of the cells that is missing.
        is_survey: Whether the first class is sampled a third as often, and weighted back.
    """

    form: str
    proportions: list[float]
    means: np.ndarray
    n_rows: int
    missing: float = 0.0
    is_survey: bool = False

    def draw_classes(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
        """Return each row's class, and any survey weights."""
        weights = np.where(np.arange(len(self.means)) == 0, 3.0 if self.is_survey else 1.0, 1.0)
        chances = self.proportions / weights
        truth = random.choice(len(chances), self.n_rows, p=chances / chances.sum())
        noise = random.lognormal(0, 0.4, self.n_rows)
        return truth, weights[truth] * noise if self.is_survey else None

    def draw_values(self, random: np.random.Generator, truth: np.ndarray) -> np.ndarray:
        if self.form in ("items", "ratings"):
            return random.binomial(3 if self.form == "ratings" else 1, self.means[truth]) * 1.0
        draw = random.poisson if self.form == "counts" else random.normal
        return draw(self.means[truth]) * 1.0

    def table(self, random: np.random.Generator, values: np.ndarray) -> pd.DataFrame:
        return named(np.where(random.random(values.shape) < self.missing, np.nan, values))

    def options(self, method: str) -> dict[str, Any]:
        """Return the estimator's arguments. A named model keeps every variable, as papers do."""
        options: dict[str, Any] = {"n_components": len(self.means), "weighting": "survey"}
        if method == "micl":
            options |= {"support": "all", "kinds": "count" if self.form == "counts" else None}
        return options


def _two(low: float, high: float, n_variables: int) -> np.ndarray:
    return np.repeat([[low], [high]], n_variables, axis=1)


_THREE = np.where(np.arange(8) < 4 * np.arange(3)[:, None], 0.8, 0.2)
_RARE = np.column_stack([_two(0.25, 0.75, 6), [0.0, 0.5], [0.02, 0.6], [0.5, 1.0]])

CLASSES = {
    "items": Classes("items", [0.6, 0.4], _two(0.25, 0.75, 6), 600),
    "three_classes": Classes("items", [0.4, 0.35, 0.25], _THREE, 800),
    "ratings": Classes("ratings", [0.6, 0.4], _two(0.3, 0.6, 6), 600),
    "rare_answers": Classes("items", [0.6, 0.4], _RARE, 400),
    "missing": Classes("items", [0.6, 0.4], _two(0.22, 0.78, 6), 600, missing=0.15),
    "survey": Classes("items", [0.6, 0.4], _two(0.22, 0.78, 6), 1000, is_survey=True),
    "measurements": Classes("measurements", [0.6, 0.4], _two(0.0, 1.2, 5), 500),
    "counts": Classes("counts", [0.6, 0.4], np.hstack([_two(4.0, 6.5, 3), _two(6.5, 4.0, 3)]), 500),
    "wide": Classes("measurements", [0.6, 0.4], _two(0.0, 0.45, 60), 400),
}
