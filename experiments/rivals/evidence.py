"""Raftery and Dean's evidence that a variable helps to cluster, given those already selected."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from experiments.framework.config import StepwiseConfig
from experiments.rivals.mixture import fit_mixtures
from experiments.rivals.regression import regression_bic


class Mixture(NamedTuple):
    bic: float
    """2 ln L − ν ln n, on standardised columns."""
    n_clusters: int
    labels: Int[Tensor, " row"]


class Evidence:
    """BIC(cluster S and j) − BIC(cluster S) − BIC(regress j on S), for many j at once.

    Each subset's mixture is fitted once and kept, so that all steps agree about it.
    """

    def __init__(
        self,
        x: Float[Tensor, "row variable"],
        n_clusters: Sequence[int],
        options: StepwiseConfig,
        seed: int,
    ) -> None:
        self.n_variables = x.shape[1]
        self._columns = ((x - x.mean(dim=0)) / x.std(dim=0, correction=0)).T.contiguous()
        self._n_clusters, self._options, self._seed = n_clusters, options, seed
        one_cluster = torch.zeros(len(x), dtype=torch.long, device=x.device)
        self._mixtures = {frozenset[int](): Mixture(0.0, 1, one_cluster)}

    def mixture(self, selected: Iterable[int]) -> Mixture:
        """The best mixture on these variables."""
        subset = frozenset(selected)
        self._fit([subset], None)
        return self._mixtures[subset]

    def to_add(self, selected: Sequence[int], candidates: Sequence[int]) -> list[float]:
        """The evidence for each candidate, were it added alone."""
        return self._compare([(list(selected), j) for j in candidates], self.mixture(selected))

    def to_keep(self, selected: Sequence[int]) -> list[float]:
        """The evidence for each selected variable, given the others."""
        pairs = [([other for other in selected if other != j], j) for j in selected]
        return self._compare(pairs, self.mixture(selected))

    def _compare(self, pairs: list[tuple[list[int], int]], current: Mixture) -> list[float]:
        smaller = [frozenset(given) for given, _ in pairs]
        larger = [frozenset([*given, j]) for given, j in pairs]
        self._fit(smaller, current)
        self._fit(larger, current)
        tables = self._tables([[*given, j] for given, j in pairs])
        regressions = regression_bic(tables, self._options.regressors == "subset").tolist()
        differences = [
            self._mixtures[both].bic - self._mixtures[given].bic - regression
            for both, given, regression in zip(larger, smaller, regressions, strict=True)
        ]
        return [-math.inf if math.isnan(value) else value for value in differences]

    def _fit(self, subsets: Iterable[frozenset[int]], current: Mixture | None) -> None:
        new = [subset for subset in dict.fromkeys(subsets) if subset not in self._mixtures]
        if not new:
            return
        tables = self._tables([sorted(subset) for subset in new])
        for count in self._n_clusters:
            hint = current.labels if current and current.n_clusters == count else None
            bics, labels = fit_mixtures(tables, count, self._options.n_init, self._seed, hint)
            for subset, bic, partition in zip(new, bics.tolist(), labels, strict=True):
                if subset not in self._mixtures or bic > self._mixtures[subset].bic:
                    self._mixtures[subset] = Mixture(bic, count, partition)

    def _tables(self, subsets: list[list[int]]) -> Float[Tensor, "subset row variable"]:
        return self._columns[torch.tensor(subsets, device=self._columns.device)].mT.contiguous()
