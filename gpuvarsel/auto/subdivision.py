"""The one step inside clusters: all those of one depth are split as a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy
import torch

from gpuvarsel.auto import latent_factors, settings
from gpuvarsel.auto.mixture import Rows, first_of, fit_mixture, gaps_of, prior_of
from gpuvarsel.auto.propose import Candidates, Options
from gpuvarsel.auto.rules import FOR_A_CLUSTER, Choice, choose, next_apart
from gpuvarsel.auto.space import Explored, Space
from gpuvarsel.auto.subtables import in_batches, indicated
from gpuvarsel.core.explore import gap_test
from gpuvarsel.core.models.build import build_model, grouped_cells
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.pooled_log_odds import log_odds_of_each
from gpuvarsel.core.refit.held_out import temperature
from gpuvarsel.core.table.columns import can_be_squared, moments
from gpuvarsel.core.table.grouped import GroupedCells
from gpuvarsel.preparation.steps import Step
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.results.classifier import LEAST_CHANCE


class Subdivision(NamedTuple):
    """The parts of one cluster, numbered from the largest.

    Attributes:
        rule, gain: The rule that chose them, and their MICL less that of one cluster.
        steps, mixture: On the host. The mixture has only the ``selected`` columns.
        membership: The probability of each part, for each row that the cluster may hold.
        gaps: The tree that joins the parts, with the test of each join.
    """

    rule: str
    gain: float
    steps: tuple[Step, ...]
    mixture: Mixture
    selected: np.ndarray
    temperature: float
    membership: np.ndarray
    gaps: tuple[gap_test.Split, ...]

    @property
    def labels(self) -> np.ndarray:
        return self.membership.argmax(1)

    @property
    def n_clusters(self) -> int:
        return self.membership.shape[1]

    @property
    def is_apart(self) -> bool:
        return sum(join.apart for join in self.gaps) == self.n_clusters - 1


@dataclass(eq=False)
class Cluster:
    """One cluster of a tree.

    Attributes:
        rows, chance: The rows that it may hold, and the probability that it does.
        is_own: Which of them are labelled with it.
        parts: Its split, once it ``is_searched``, if it has one.
        is_explained: Whether a model left nothing in it but latent factors.
    """

    rows: np.ndarray
    chance: np.ndarray
    is_own: np.ndarray
    is_searched: bool = False
    parts: Subdivision | None = None
    is_explained: bool = False

    def divided(self, membership: np.ndarray) -> list["Cluster"]:
        """Return its parts, from its rows' probabilities of them."""
        labels, found = membership.argmax(1), []
        for part, share in enumerate(membership.T):
            chance, is_own = self.chance * share, self.is_own & (labels == part)
            is_held = is_own | (chance > LEAST_CHANCE)
            found.append(Cluster(self.rows[is_held], chance[is_held], is_own[is_held]))
        return found

    @cached_property
    def children(self) -> list["Cluster"]:
        assert self.parts is not None
        return self.divided(self.parts.membership)


@dataclass(frozen=True)
class Splitter:
    """Splits clusters of these rows."""

    rows: Rows

    @cached_property
    def _is_kept(self) -> np.ndarray:
        return np.isin(np.arange(self.rows.table.n_rows), self.rows.kept)

    @cached_property
    def _rescaled(self) -> tuple[PreparedTable, tuple[Step, ...]]:
        """The table that the parts' mixtures are fitted to, and the steps that make it."""
        table = self.rows.table
        steps = (table.rescaling,) if table.rescaling else ()
        return table.after(*steps), tuple(step.to("cpu") for step in steps)

    def _is_member(self, cluster: Cluster) -> np.ndarray:
        return cluster.is_own & self._is_kept[cluster.rows]

    def search(self, clusters: Sequence[Cluster], options: Options) -> None:
        """Give each of these disjoint clusters its parts, if it has any."""
        table, least = self.rows.table, 2 * (settings.TINY_CLUSTER + 1)
        for cluster in clusters:
            cluster.is_searched = True
        if not (clusters := [each for each in clusters if self._is_member(each).sum() >= least]):
            return
        samples = Explored.of_each(table, [each.rows[self._is_member(each)] for each in clusters])
        pairs = list(zip(clusters, samples, strict=True))
        for cluster, sample in pairs:
            cluster.is_explained = not sample.screen.found
        for is_wide in True, False:
            some = [(c, s) for c, s in pairs if s.screen.found and s.is_wide == is_wide]
            # A geometry holds the distances between its rows, too.
            shapes = [(len(s.rows), max(s.working.shape)) for _, s in some]
            in_batches(partial(self._split, options), some, shapes, table.cells.budget)

    def _split(self, options: Options, batch: list[tuple[Cluster, Explored]]) -> list[Cluster]:
        """Choose and describe the parts of one batch.

        Parts can lose their gaps once their mixture labels the rows. The next candidate with gaps
        is then tried in their place.
        """
        spaces = Space.of_batch([sample for _, sample in batch])
        choices = {
            cluster: choose(candidates, FOR_A_CLUSTER)
            for (cluster, _), candidates in zip(
                batch, Candidates.of_batch(spaces, options), strict=True
            )
        }
        for cluster, choice in choices.items():
            cluster.is_explained = choice.holds
        tried = {cluster: each for cluster, each in choices.items() if each.pick.n_clusters > 1}
        self._describe(tried)
        lost = (each for each in tried if not (each.parts and each.parts.is_apart))
        self._describe({each: other for each in lost if (other := next_apart(tried[each]))})
        return list(choices)

    def _describe(self, choices: dict[Cluster, Choice]) -> None:
        """Give clusters the parts of their choices, unless those are tiny, or no better."""
        is_summed = choices and can_be_squared(self.rows.table.cells)
        pooled = self._pooled(choices) if is_summed else {}
        for cluster, choice in choices.items():
            parts = pooled.get(cluster)
            if parts is None or _needs_own_model(cluster, choice, parts):
                parts = self._fitted_alone(cluster, choice)
            sizes = np.bincount(parts.labels[self._is_member(cluster)], minlength=parts.n_clusters)
            if sizes.min() > settings.TINY_CLUSTER and (parts.is_apart or not cluster.parts):
                cluster.parts = parts
                cluster.is_explained = choice.pick.is_on_factors and parts.is_apart

    def _pooled(self, choices: dict[Cluster, Choice]) -> dict[Cluster, Subdivision]:
        """Return the pooled mixture of each choice, from one pass for sums and one for scores."""
        table, picks = self._rescaled[0], [choice.pick for choice in choices.values()]
        groups = [p.space.rows[p.labels == k] for p in picks for k in range(p.n_clusters)]
        sums = grouped_cells(*indicated(table, groups), table.layout)
        places = np.split(np.arange(len(groups)), np.cumsum([p.n_clusters for p in picks])[:-1])
        fits = [
            _pooled_fit(table, sums.take_rows(torch.from_numpy(own)), choice)
            for own, choice in zip(places, choices.values(), strict=True)
        ]
        rows = np.unique(np.concatenate([cluster.rows for cluster in choices]))
        scores = log_odds_of_each([fit.mixture for fit in fits], table.cells, rows)
        return {
            cluster: self._parts(
                cluster, choice, fit, scores[rows.searchsorted(cluster.rows)][:, own]
            )
            for (cluster, choice), fit, own in zip(choices.items(), fits, places, strict=True)
        }

    def _parts(
        self, cluster: Cluster, choice: Choice, fit: "_PooledFit", scores: np.ndarray
    ) -> Subdivision:
        """Return a split with its rows' probabilities, from their log densities in its parts.

        A fitted row helped to estimate its own part. By Akaike's argument, that raised its log
        density there by the part's parameters times the row's share of it, which is taken back.
        """
        pick, weights = choice.pick, fit.mixture.weights.numpy()
        fitted, first = cluster.rows.searchsorted(pick.space.rows), self.rows.first_copy
        first, share = first_of(first[cluster.rows]), np.zeros_like(scores)
        np.add.at(share, (first[fitted], pick.labels), pick.space.mass)
        held_out = scores - fit.n_parameters * share[first] / share.sum(0)
        is_wide = pick.space.shape == "wide"
        heat = temperature(held_out[fitted].T, np.log(weights)[:, None]) if is_wide else 1.0
        membership = scipy.special.softmax(held_out / heat + np.log(weights), 1)
        # A part too small to survive without any one of its rows keeps them all.
        again = fitted[~np.isin(pick.labels, membership[fitted].argmax(1))]
        membership[again] = scipy.special.softmax(scores[again] + np.log(weights), 1)

        labels = membership[self._is_member(cluster)].argmax(1)
        order = np.argsort(-np.bincount(labels, minlength=len(weights)), kind="stable")
        membership, mixture = membership[:, order], fit.mixture.reordered(torch.from_numpy(order))
        gaps = gaps_of(choice, membership[fitted].argmax(1), fit.selected[:0])
        selected, steps = self.rows.table.in_users_table(fit.selected), self._rescaled[1]
        return Subdivision(choice.rule, fit.gain, steps, mixture, selected, heat, membership, gaps)

    def _fitted_alone(self, cluster: Cluster, choice: Choice) -> Subdivision:
        """Return a split behind its latent factors, or under a model chosen as for a table."""
        pick, (table, _, first_copy) = choice.pick, self.rows
        space = pick.space if pick.space.shape == "wide" else Space.of_sample(pick.space.sample)
        labels = pick.labels[pick.space.rows.searchsorted(space.rows)]
        sample = replace(space.sample, rows=cluster.rows.searchsorted(space.rows))
        pick = replace(pick, space=replace(space, sample=sample), labels=labels)
        members = np.flatnonzero(self._is_member(cluster))
        rows = Rows(table.take(cluster.rows), members, first_of(first_copy[cluster.rows]))
        if pick.is_on_factors and can_be_squared(table.cells):
            steps = latent_factors.subtraction(space, pick.on_device, pick.n_clusters)
            inside = Cluster(np.arange(len(cluster.rows)), cluster.chance, cluster.is_own)
            splitter = Splitter(rows._replace(table=rows.table.after(*steps)))
            parts = splitter._pooled({inside: choice._replace(pick=pick)})[inside]
            return parts._replace(steps=(*(step.to("cpu") for step in steps), *parts.steps))
        found = fit_mixture(rows, choice._replace(pick=pick))
        return Subdivision(
            choice.rule,
            found.fit.optimum.score,
            tuple(step.to("cpu") for step in found.plan.steps),
            replace(found.fit.mixture, shared=()).to("cpu"),
            found.selected,
            found.temperature,
            found.membership,
            found.gaps,
        )


class _PooledFit(NamedTuple):
    """A mixture of the ``selected`` columns, its gain, and the parameters of each of its parts."""

    mixture: Mixture
    selected: np.ndarray
    gain: float
    n_parameters: int


def _pooled_fit(table: PreparedTable, sums: GroupedCells, choice: Choice) -> _PooledFit:
    """Select the variables and estimate the parameters, on the host, from the parts' sums.

    If no variable gains, all the working columns are taken.
    """
    table, n_parts = table.on(table.columns[moments(sums).varies[table.columns]]), sums.shape[0]
    model = build_model(sums, table.layout, prior_of(choice), "pooled", None)
    weights, columns = torch.from_numpy(np.eye(n_parts)[None]), table.layout.columns
    working = torch.from_numpy(table.among(choice.pick.space.working.columns)[None, columns])
    gain, support = model.assess(weights, working.double(), "best")
    is_selected = support[0] > 0 if support.any() else working[0]
    likelihood = model.likelihood(True)
    mixture = replace(likelihood.mixture(weights, is_selected), shared=())
    one, two = (likelihood.n_parameters(count, is_selected) for count in (1, 2))
    return _PooledFit(mixture, columns[is_selected.numpy()], float(gain), two - one - 1)


def _needs_own_model(cluster: Cluster, choice: Choice, parts: Subdivision) -> bool:
    """Return whether the pooled mixture misses a gap that a model of correlation could keep."""
    pick = choice.pick
    if pick.space.shape == "wide" or not pick.is_apart:
        return pick.is_on_factors
    labels = parts.labels[cluster.rows.searchsorted(pick.space.rows)]
    agreed = scipy.stats.contingency.crosstab(pick.labels, labels).count.max(0).sum()
    return not parts.is_apart or agreed < settings.REPRODUCED * len(labels)
