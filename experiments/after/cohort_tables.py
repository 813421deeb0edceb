"""A discovery cohort, and new cohorts that differ from it in known ways."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from experiments.auto.study import Size
from experiments.simulate import named

#: How a table is recorded.
KINDS = ("plain", "counts", "categories")
#: The share of a skewed cohort's largest cluster, and that of a type that the model lacks.
DOMINANT, NEW_TYPE = 0.8, 0.15


@dataclass
class CohortDesign(Size):
    """Clusters that share out the relevant columns as markers, or that all differ in all of them.

    A marker is ``shift`` higher. Other means are N(0, ``shift``²). ``n_factors`` correlate the
    columns within clusters. ``method`` may also be "panel", for that of an ``auto`` model.
    """

    n_clusters: int
    shift: float
    method: str
    kind: str = "plain"
    has_markers: bool = True
    n_factors: int = 0


class Cohort(NamedTuple):
    """The truth of a type that the model lacks is the number of clusters."""

    table: pd.DataFrame
    truth: np.ndarray


class Population:
    """The clusters of a design, and one more type that the discovery cohort lacks."""

    def __init__(self, design: CohortDesign, random: Generator) -> None:
        count, width, n_relevant = design.n_clusters, design.n_variables, design.n_relevant
        self.design, self.random, self.means = design, random, np.zeros((count + 1, width))
        if design.has_markers:
            owner = np.arange(min(n_relevant + n_relevant // count, width)) // (n_relevant // count)
            self.means[owner.clip(max=count), np.arange(len(owner))] = design.shift
        else:
            self.means[:, :n_relevant] = random.normal(0, design.shift, (count + 1, n_relevant))
        self.loadings = random.normal(0, 0.5, (design.n_factors, width))
        self.level = random.normal(0, 1, width)

    def draw(self, shares: np.ndarray, platform: bool = False) -> Cohort:
        """Return a cohort with these shares of the clusters, and of the further type if given."""
        places = (np.arange(self.design.n_rows) + 0.5) / self.design.n_rows
        truth = self.random.permutation(np.searchsorted(np.cumsum(shares / shares.sum()), places))
        return Cohort(self._recorded(self.means[truth], platform), truth)

    def cloud(self, is_aligned: bool) -> pd.DataFrame:
        """Return one Gaussian cloud, with new factors or with the clusters' own directions."""
        means = self.means[:-1]
        directions = (means - means.mean(0)) / np.sqrt(len(means))
        if not is_aligned:
            directions = self.random.normal(0, 0.7, (3, means.shape[1]))
        scores = self.random.standard_normal((self.design.n_rows, len(directions)))
        return self._recorded(means.mean(0) + scores @ directions, platform=False)

    def _recorded(self, signal: np.ndarray, platform: bool) -> pd.DataFrame:
        """Another platform scales and shifts each column, and has half of them.

        For counts it scales each column, and is three times as deep or as shallow.
        """
        random, kind, (n_rows, width) = self.random, self.design.kind, signal.shape
        values = signal + random.standard_normal((n_rows, len(self.loadings))) @ self.loadings
        gain = random.lognormal(0, 0.5 * platform, width)
        if kind == "counts":
            depth = random.lognormal(0, 0.3, (n_rows, 1)) * 3.0 ** (
                random.choice([-1, 1]) * platform
            )
            values += random.normal(0, 0.3, values.shape)
            table = named(random.poisson(2 * depth * gain * np.exp(self.level + values)))
        elif kind == "categories":
            values += random.standard_normal(values.shape)
            table = named(np.array(list("bac"))[np.digitize(values, [0.3, 1.3])])
        else:
            values += random.standard_normal(values.shape)
            table = named((values + self.level) * gain + random.normal(0, 2 * platform, width))
        return table.iloc[:, random.integers(2) :: 2] if platform else table
