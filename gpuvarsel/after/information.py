"""How the errors of a fitted mixture move the rows' probabilities of its clusters.

Each row has a score: the gradient of its log-likelihood. The information is the sum of the scores'
outer products, so a row moves the parameters by the inverse information times its score. Only the
span of the scores matters for that, and it is the span of each cluster's centred statistics.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.after.clustered import Clustered
from gpuvarsel.after.indicators import Indicators
from gpuvarsel.core.models.build import JOINT, Layout
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.results.prediction import Predictor

#: The information is estimated for at most this many parameters, and this many scores in all.
MOST_PARAMETERS, MOST_SCORES = 1000, 1 << 25
#: It needs this many rows for each parameter.
ROWS_PER_PARAMETER = 3
#: If fewer labels than this are expected to be wrong, the fit's errors move nothing.
LEAST_DOUBT = 0.01
#: A share or a rate that expects less than this in a cluster is on the boundary, and is held there.
BOUNDARY = 0.01
#: A direction with less information than this, beside one parameter's, has none.
FLAT = 1e-7


class StatisticIndex(NamedTuple):
    """Each number, and an indicator of each category: its column, and the category or NaN."""

    columns: np.ndarray
    categories: np.ndarray

    @classmethod
    def of(cls, layout: Layout) -> "StatisticIndex":
        """Return the statistics of a model's columns."""
        numbers = np.concatenate([layout.continuous, layout.declared])
        columns = np.concatenate([numbers, layout.categorical.repeat(layout.n_levels)])
        return cls(columns, np.concatenate([np.full(len(numbers), np.nan), layout.levels]))

    def from_cells(self, cells: Float[Tensor, "row statistic"]) -> Float[Tensor, "row statistic"]:
        """Return the statistics from cells that have each one's column.

        A missing value stays NaN.
        """
        (categories,) = send(cells.device, self.categories)
        return cells.where(categories.isnan() | cells.isnan(), (cells == categories).double())


def cluster_means(
    values: Float[Tensor, "row statistic"], weights: Float[Tensor, "row cluster"]
) -> tuple[Float[Tensor, "cluster statistic"], Float[Tensor, "cluster statistic"]]:
    """Return each cluster's mean of the observed values, and their total weight."""
    sizes = product(weights.T, (~values.isnan()).double())
    return product(weights.T, values.nan_to_num(0.0)) / sizes.clamp(min=1e-300), sizes


@dataclass(frozen=True)
class Information:
    """The scores that each row would have in each cluster.

    Attributes:
        own: For the parameters that each cluster has to itself, its proportion first.
        shared: For the variances and covariances that all clusters share.
    """

    membership: Float[Tensor, "row cluster"]
    mass: Float[Tensor, " row"]
    own: Float[Tensor, "cluster row own"]
    shared: Float[Tensor, "cluster row shared"]

    @classmethod
    def of(
        cls, indicators: Indicators, membership: Float[Tensor, "row cluster"], mass: Tensor
    ) -> "Information":
        """Return the scores of the mixture whose probabilities these are."""
        layout, statistics = indicators.layout, StatisticIndex.of(indicators.layout)
        cells = np.full((len(mass), len(statistics.columns)), np.nan)
        cells[indicators.is_kept] = indicators.standardised[:, statistics.columns]
        values = statistics.from_cells(*send(mass.device, cells))
        weights, n_continuous = membership * mass[:, None], len(layout.continuous)
        means, sizes = cluster_means(values, weights)
        residuals = values - means[:, None]

        pairs = _covariance_pairs(n_continuous, indicators.covariance)
        first, second = send(mass.device, *pairs)
        squares = residuals[..., first] * residuals[..., second]
        sums, counts = (
            (weights.T[..., None] * each).sum(1, keepdim=True)
            for each in (squares.nan_to_num(0.0), ~squares.isnan())
        )
        if is_shared := indicators.covariance in ("pooled", "tied"):
            sums, counts = sums.sum(0), counts.sum(0)
        squares = (squares - sums / counts.clamp(min=1e-300)).nan_to_num_(0.0)

        is_free = _are_free((means * sizes).cpu().numpy(), layout)
        residuals = residuals.nan_to_num_(0.0) * send(mass.device, is_free)[0][:, None]
        own = [torch.ones_like(membership.T[..., None]), residuals, *[squares] * (not is_shared)]
        return cls(membership, mass, torch.cat(own, 2), squares if is_shared else squares[..., :0])

    @cached_property
    def scores(self) -> Float[Tensor, "row parameter"]:
        """Each row's score, averaged over its clusters and centred."""
        chances = self.membership.T[..., None]
        own = (chances * self.own).transpose(0, 1).flatten(1)
        scores = torch.cat([own, (chances * self.shared).sum(0)], 1)
        return scores.sub_(product(self.mass[None], scores) / self.mass.sum())

    @cached_property
    def _spectrum(self) -> tuple[Float[Tensor, " axis"], Float[Tensor, "parameter axis"]]:
        """The information's eigenvalues and axes, with each parameter scaled to have 1 of it."""
        information = product(self.scores.T * self.mass, self.scores)
        scale = information.diagonal().rsqrt().where(information.diagonal() > 1e-12, 0.0)
        sizes, axes = torch.linalg.eigh(information * scale * scale[:, None])
        return sizes, axes * scale[:, None]

    @cached_property
    def _inverse(self) -> Float[Tensor, "parameter parameter"]:
        sizes, axes = self._spectrum
        return product(axes * sizes.reciprocal().where(sizes > FLAT, 0.0), axes.T)

    @cached_property
    def proportion_slopes(self) -> Float[Tensor, "cluster parameter"]:
        """The gradient of each cluster's size, if the labels were known."""
        slopes = self.slopes(self.membership.T[..., None])[:, 0]
        return slopes - (self.mass @ self.membership / self.mass.sum())[:, None] * slopes.sum(0)

    @property
    def is_identified(self) -> bool:
        """Whether the likelihood is curved in every direction that moves the proportions."""
        sizes, axes = self._spectrum
        moves = product(self.proportion_slopes, axes).square()
        return bool((moves * (sizes < FLAT)).sum() < 1e-6 * moves.sum())

    def slopes(
        self, terms: Float[Tensor, "cluster row sum"]
    ) -> Float[Tensor, "cluster sum parameter"]:
        """Return the gradient of each weighted sum of terms that follow a cluster's density."""
        terms = (terms * self.mass[:, None]).mT
        place = torch.eye(len(terms), dtype=terms.dtype, device=terms.device)[:, None, :, None]
        own = (product(terms, self.own)[:, :, None] * place).flatten(2)
        return torch.cat([own, product(terms, self.shared)], 2)

    def influence(self, slopes: Float[Tensor, "sum parameter"]) -> Float[Tensor, "row sum"]:
        """Return what each row adds, by way of the fit, to sums with these gradients."""
        return product(self.scores, product(self._inverse, slopes.T))

    def unexplained(self, terms: Float[Tensor, "row sum"]) -> Float[Tensor, "row sum"]:
        """Return the residuals of each row's terms from their regression on the scores."""
        return terms - self.influence(product(terms.T * self.mass, self.scores))


def is_doubtful(clustered: Clustered) -> bool:
    """Return whether any labels may be wrong."""
    return bool(clustered.weights @ (1 - clustered.membership.max(1)) > LEAST_DOUBT)


def indicators_for_information(model: Predictor, clustered: Clustered) -> Indicators | None:
    """Return the mixture's variables, or None if its information is needless or out of reach."""
    n_rows, n_clusters = clustered.membership.shape
    most = min(MOST_PARAMETERS, n_rows / ROWS_PER_PARAMETER, MOST_SCORES / n_rows)
    n_selected, auto = int(clustered.support.sum()), model.result.auto
    # Tempered probabilities are no likelihood's.
    is_tempered = auto is not None and auto.classifier.temperature > 1.1
    if is_tempered or not is_doubtful(clustered) or not 0 < n_clusters * n_selected <= most:
        return None
    indicators = Indicators.of(model, clustered)
    layout, covariance = indicators.layout, indicators.covariance
    n_own = 1 + len(StatisticIndex.of(layout).columns) - len(layout.categorical)
    n_spreads = len(_covariance_pairs(len(layout.continuous), covariance)[0])
    n_spreads *= 1 if covariance in ("pooled", "tied") else n_clusters
    return indicators if n_clusters * n_own + n_spreads <= most else None


def _covariance_pairs(n_continuous: int, covariance: str) -> tuple[np.ndarray, ...]:
    if covariance in JOINT:
        return np.triu_indices(n_continuous)
    return (np.arange(n_continuous),) * 2


def _are_free(totals: Float[np.ndarray, "cluster statistic"], layout: Layout) -> np.ndarray:
    """Return which statistics have a parameter. A cluster's commonest category is its baseline."""
    is_free = totals > BOUNDARY
    is_free[:, : len(layout.continuous)] = True
    ends = totals.shape[1] - layout.n_levels.sum() + layout.n_levels.cumsum()
    for start, end in zip(ends - layout.n_levels, ends, strict=True):
        is_free[np.arange(len(totals)), start + totals[:, start:end].argmax(1)] = False
    return is_free
