"""Kaplan-Meier curves of rows with any weights, and the areas under them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

#: The horizon is the last time at which every cluster has this share of its rows at risk.
LEAST_AT_RISK = 0.1


@dataclass(frozen=True)
class Risks:
    """Rows over their distinct times.

    Attributes:
        place: Each row's time, as a place in ``times``.
        weights: What each row counts for in each cluster.
    """

    times: np.ndarray
    place: np.ndarray
    events: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, events: np.ndarray, weights: np.ndarray) -> "Risks":
        """Group the rows by their times."""
        distinct, place = np.unique(times, return_inverse=True)
        return cls(distinct, place, events, weights)

    def _at(self, weights: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(self.place, each) for each in weights.T])

    @cached_property
    def died(self) -> np.ndarray:
        """The weight of the events, by time and cluster."""
        return self._at(self.weights * self.events[:, None])

    @cached_property
    def at_risk(self) -> np.ndarray:
        """The weight of the rows at risk, by time and cluster."""
        return from_the_end(self._at(self.weights))

    @cached_property
    def is_followed(self) -> np.ndarray:
        """Whether a cluster's weight at risk still exceeds its own noise, by time and cluster."""
        noise = np.sqrt(from_the_end(self._at(np.square(self.weights))))
        # Rows of other clusters keep a trace of weight here, long after the last of its own.
        least = np.where(self.weights > 1e-3 * self.weights.max(0), self.weights, np.inf).min(0)
        return np.logical_and.accumulate(self.at_risk >= 0.5 * np.maximum(noise, least))

    @cached_property
    def hazard(self) -> np.ndarray:
        """The share of those at risk that have an event, by time and cluster."""
        return np.where(
            self.is_followed, self.died / np.where(self.is_followed, self.at_risk, 1), 0
        )

    @cached_property
    def survival(self) -> np.ndarray:
        """The Kaplan-Meier estimate, by time and cluster.

        Negative weights can make it rise a little.
        """
        return np.cumprod(1 - self.hazard, 0)

    @cached_property
    def horizon(self) -> float:
        """The time up to which the curves are compared."""
        is_enough = self.is_followed & (self.at_risk >= LEAST_AT_RISK * self.at_risk[0])
        n_times = np.logical_and.accumulate(is_enough[:, self.is_followed[0]].all(1)).sum()
        return float(self.times[max(n_times - 1, 0)])

    def restricted_means(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each curve's area up to the horizon, and its derivative by each row's weight."""
        edges = np.append(self.times, np.inf).clip(max=self.horizon)
        later = from_the_end(self.survival * np.diff(edges)[:, None])
        left = self.at_risk - self.died
        # An event takes its share of the survivors from all the area after it.
        cost = np.divide(later, left, np.zeros_like(left), where=self.is_followed & (left > 0))
        spared = np.cumsum(cost * self.hazard, 0)[self.place]
        return edges[0] + later[0], spared - cost[self.place] * self.events[:, None]


def from_the_end(values: np.ndarray) -> np.ndarray:
    """Return the cumulative sums from the last row back."""
    return np.cumsum(values[::-1], 0)[::-1]
