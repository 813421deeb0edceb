"""From a choice to a fitted mixture, its variables, and every row's probabilities."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.auto import latent_factors, settings
from gpuvarsel.auto.rules import Choice
from gpuvarsel.core.describe import Fit, describe
from gpuvarsel.core.explore import gap_test
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.prior import Prior
from gpuvarsel.core.refit import held_out
from gpuvarsel.core.refit.driver import refit_from, runs_of_partitions
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.search import Optimum, polish
from gpuvarsel.core.table.shifted import Linear
from gpuvarsel.preparation.blocks import incomplete, subsample_indices
from gpuvarsel.preparation.steps import Step
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.preparation.ties import bin_steps
from gpuvarsel.results.classifier import tempered


class Rows(NamedTuple):
    """The rows that a split labels.

    Attributes:
        kept: Those that may shape it: no outliers, and none of another cluster.
        first_copy: For each row, the first that is identical to it.
    """

    table: PreparedTable
    kept: np.ndarray
    first_copy: np.ndarray

    @property
    def sample(self) -> np.ndarray:
        """The kept rows, unless the table is huge. A row's first copy comes with it."""
        cells, count = self.table.cells, len(self.kept)
        n_cells = cells.n_stored if isinstance(cells, Linear) else math.prod(cells.shape)
        most = max(
            self.table.n_rows * settings.FITTED_CELLS // max(n_cells, 1), settings.FITTED_ROWS
        )
        rows = self.kept[subsample_indices(count, most)]
        return np.union1d(rows, self.first_copy[rows])


class MixturePlan(NamedTuple):
    """The mixture to fit: its columns, what is done to them first, and its model."""

    columns: np.ndarray
    steps: tuple[Step, ...] = ()
    covariance: str = "pooled"
    prior: Prior | None = None


class Clustering(NamedTuple):
    """One split of some rows. Its clusters are numbered from the largest.

    Attributes:
        fit: In the prepared units, on the ``fitted`` rows and these ``columns`` of the user's.
        membership: For a fitted row, from the other rows alone.
        gaps: The tree that joins its clusters, with the test of each join.
        notes: How it relates to other views.
    """

    choice: Choice
    plan: MixturePlan
    fit: Fit
    fitted: np.ndarray
    columns: np.ndarray
    temperature: float
    membership: np.ndarray
    gaps: tuple[gap_test.Split, ...]
    notes: tuple[str, ...] = ()

    @property
    def labels(self) -> np.ndarray:
        return self.membership.argmax(1)

    @property
    def n_clusters(self) -> int:
        return int(np.count_nonzero(np.bincount(self.labels)))

    @property
    def n_separate(self) -> int:
        return 1 + sum(split.apart for split in self.gaps)

    @property
    def is_apart(self) -> bool:
        return self.n_separate == self.membership.shape[1]

    @property
    def selected(self) -> np.ndarray:
        return self.columns[self.fit.optimum.support.cpu().numpy()]


def fit_mixture(rows: Rows, choice: Choice) -> Clustering:
    """Fit the mixture of a chosen partition to a subsample, and label all the rows."""
    pick, explored = choice.pick, choice.pick.space.rows
    plan, everyone, fitted = _planned(rows, choice)
    table = everyone.take(fitted).varying() if pick.n_clusters > 1 else everyone.take(fitted)
    model = table.model(plan.covariance, plan.prior)
    fit = _fit(table, model, choice, np.searchsorted(fitted, explored), len(rows.table.columns))

    is_wide = pick.space.shape == "wide"
    temperature, membership = _probabilities(model, fit, everyone, fitted, rows.first_copy, is_wide)
    order = np.argsort(
        -np.bincount(membership[rows.kept].argmax(1), minlength=pick.n_clusters), kind="stable"
    )
    fit = fit._replace(mixture=fit.mixture.reordered(table.sent(order)))
    membership, columns = membership[:, order], table.in_users_table(table.layout.columns)
    selected = table.layout.columns[fit.optimum.support.cpu().numpy()]
    gaps = gaps_of(choice, membership[explored].argmax(1), selected)
    return Clustering(choice, plan, fit, fitted, columns, temperature, membership, gaps)


def describe_groups(rows: Rows, choice: Choice, labels: np.ndarray) -> Clustering:
    """Fit the mixture of groups that are given for all rows, and move no row.

    If the groups gain nothing in any variable, it has the one that loses least.
    """
    count, (plan, everyone, fitted) = choice.pick.n_clusters, _planned(rows, choice)
    table = everyone.take(fitted).varying()
    model, own = table.model(plan.covariance, plan.prior), table.sent(labels[fitted])
    weights = one_hot(own[None], count, torch.float64)
    if not len(selected := table.assessed(model, own, count)[1]):
        gains = model.power(weights, table.support(selected))[1][0].cpu().numpy()
        selected = table.layout.columns[gains >= min(gains.max(), 0)]
    optimum = scored_partition(table, model, own, selected, count)
    micl = model.null_score + optimum.score
    fit = described(model, optimum)._replace(
        optimum=optimum,
        mixture=model.likelihood(True).mixture(weights, optimum.support),
        labels=own,
        micl=micl,
        icl=micl,
    )
    is_wide = choice.pick.space.shape == "wide"
    temperature = _probabilities(model, fit, everyone, fitted, rows.first_copy, is_wide)[0]
    columns, membership = table.in_users_table(table.layout.columns), np.eye(count)[labels]
    gaps = gaps_of(choice, choice.pick.labels, selected)
    return Clustering(choice, plan, fit, fitted, columns, temperature, membership, gaps)


def _planned(rows: Rows, choice: Choice) -> tuple[MixturePlan, PreparedTable, np.ndarray]:
    """Return the plan, all the rows after its steps, and those of them that are fitted."""
    plan, fitted = _plan(rows.table, choice), np.union1d(rows.sample, choice.pick.space.rows)
    everyone = rows.table.on(plan.columns).after(*plan.steps)
    if plan.covariance in JOINT:
        fitted = fitted[~incomplete(everyone.cells, plan.columns)[fitted]]
    return plan, everyone, fitted


def scored_partition(
    table: PreparedTable, model: Model, labels: Tensor, selected: np.ndarray, count: int
) -> Optimum:
    """Return a given partition and its variables as a scored ``Optimum``, with no search."""
    support = table.support(selected)
    score, _ = model.assess(one_hot(labels[None], count, torch.float64), support, "keep")
    return Optimum(count, labels, support[0] > 0, float(score), 1, True, labels[None])


def described(model: Model, optimum: Optimum) -> Fit:
    """The mixture whose parameters are those of a partition's own clusters."""
    runs = runs_of_partitions(optimum.labels[None], optimum.support[None], optimum.n_clusters)
    return _bounded(*describe(model, [optimum], runs, mode=True))


def _plan(everyone: PreparedTable, choice: Choice) -> MixturePlan:
    pick, space = choice.pick, choice.pick.space
    explored = everyone.take(space.rows).varying()
    if pick.n_clusters == 1:
        return MixturePlan(explored.columns if len(explored.columns) else everyone.columns)
    if space.shape == "wide" and pick.scorer.name == "tied":
        return MixturePlan(
            explored.columns, latent_factors.subtraction(space, pick.on_device, pick.n_clusters)
        )
    if space.shape == "wide" and pick.scorer.name == "diag":
        return MixturePlan(explored.columns, covariance="diag")
    if space.shape == "wide":
        steps = (everyone.rescaling,) if everyone.rescaling else ()
        return MixturePlan(explored.columns, steps, prior=prior_of(choice))
    micls = {"pooled": 0.0} if space.shape == "mixed" else pick.micl_by_covariance(not choice.holds)
    covariance = max(micls, key=micls.__getitem__)
    if covariance in JOINT:
        return MixturePlan(space.table.columns, covariance=covariance)
    # A column that did not take part is still offered, if the clusters move it.
    _, moved = explored.assessed(explored.model("pooled"), pick.on_device, pick.n_clusters)
    offered = explored.on(np.union1d(space.table.columns, moved))
    return MixturePlan(
        offered.columns, bin_steps(offered, pick.scorer.name == "classes"), covariance
    )


def prior_of(choice: Choice) -> Prior:
    """Return the prior of a choice's pooled mixture."""
    pick, space, prior = choice.pick, choice.pick.space, Prior()
    if space.shape != "wide":
        return prior
    whole = space.sample.whole
    if whole.table.one_unit and not choice.holds:
        freedom = settings.SHRINKAGE * len(space.rows)
        variances = np.nan_to_num(np.square(whole.moments.sd.clip(1e-150, 1e150)), nan=1e-300)
        for part in (part for part in whole.table.parts if part.one_unit and len(part.continuous)):
            variances[part.continuous] = variances[part.continuous].mean()
        prior = Prior(alpha=freedom, beta=tuple(np.sqrt(freedom * variances).tolist()))
    is_faint = pick.gain <= 0
    if choice.holds and not is_faint:
        model = space.table.model("pooled", replace(prior, delta=2.0))
        gain, _ = space.table.assessed(model, pick.on_device, pick.n_clusters)
        is_faint = gain > settings.FAINT_RATIO * pick.gain
    return replace(prior, delta=2.0, sparse=False) if is_faint else prior


def _fit(
    table: PreparedTable, model: Model, choice: Choice, explored: np.ndarray, n_offered: int
) -> Fit:
    """Fit the mixture of a chosen partition, which exact moves and EM may first improve.

    A model that found the clusters, or that holds, improves them. Any other only describes them,
    since a wrong model would move the boundaries of k-means to where its own shape wants them.
    """
    pick, count = choice.pick, choice.pick.n_clusters
    working = pick.space.table.columns if count > 1 else table.columns[:0]
    labels = table.extended(model, pick.on_device, explored, working, count)
    selected = table.assessed(model, labels, count)[1]
    optimum = scored_partition(table, model, labels, selected if len(selected) else working, count)
    optimum = optimum._replace(occurrence=pick.occurrence)
    if pick.scorer.name == "kmeans" and not choice.holds:
        return described(model, optimum)
    better = polish(model, labels[None], optimum.support[None].double(), count)
    if len(better.labels.unique()) == len(labels.unique()):
        is_narrowed = model.factors and len(table.columns) < n_offered
        better = _without_chance_columns(model, better, n_offered) if is_narrowed else better
        optimum = better._replace(occurrence=pick.occurrence)
    focused, kept = model.focus(optimum.support[None].double())
    support = optimum.support if kept is None else optimum.support[kept]
    run = refit_from(focused, optimum.labels[None], support, count)._replace(
        support=optimum.support
    )
    return _bounded(*describe(model, [optimum], [run], mode=True))


def _bounded(fit: Fit) -> Fit:
    """Return the fit with its MICL raised to its ICL, if that is higher.

    MICL is a maximum, so it is at least the criterion at the mixture's own labels.
    """
    if fit.icl <= fit.micl:
        return fit
    return fit._replace(micl=fit.icl, optimum=fit.optimum._replace(labels=fit.labels))


def _without_chance_columns(model: Model, optimum: Optimum, n_offered: int) -> Optimum:
    """Drop the columns that gain less than singling one out costs, if they add under a tenth."""
    labels, count = optimum.labels[None], optimum.n_clusters
    _, (gains,) = model.power(one_hot(labels, count, torch.float64), optimum.support[None].double())
    gains = gains * optimum.support
    strong = gains > math.log(n_offered)
    if torch.equal(strong, optimum.support) or not gains[strong].sum() > 0.9 * gains.sum():
        return optimum
    return polish(model.fix(strong), labels, strong[None].double(), count)


def _probabilities(
    model: Model,
    fit: Fit,
    everyone: PreparedTable,
    fitted: np.ndarray,
    first_copy: np.ndarray,
    is_wide: bool,
) -> tuple[float, np.ndarray]:
    """The temperature, and every row's probability of each cluster."""
    log_joint, log_weights = fit.mixture.log_joint(everyone.cells), fit.mixture.weights.log()
    if not fit.optimum.support.any():
        return 1.0, log_joint.softmax(1).cpu().numpy()
    labels = fit.labels.cpu().numpy()
    fold = held_out.folds_of(labels, first_of(first_copy[fitted]))
    inside = log_joint[everyone.sent(fitted)].softmax(1).T.contiguous()
    scores = held_out.held_out_scores(model, inside, fit.optimum.support[None].double(), fold)
    on_host = fetch(scores - log_weights[:, None], log_weights[:, None])
    temperature = held_out.temperature(*on_host) if is_wide else 1.0
    after = tempered(log_joint, log_weights, temperature).cpu().numpy()
    after[fitted] = tempered(scores.T, log_weights, temperature).cpu().numpy()
    # A cluster too small to survive without any one of its rows keeps them all.
    again = fitted[np.isin(labels, np.setdiff1d(labels, after[fitted].argmax(1)))]
    after[again] = log_joint[everyone.sent(again)].softmax(1).cpu().numpy()
    return temperature, after


def first_of(keys: np.ndarray) -> np.ndarray:
    """For each key, the place of the first that equals it."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first[inverse]


def gaps_of(choice: Choice, labels: np.ndarray, selected: np.ndarray) -> tuple[gap_test.Split, ...]:
    """Test the gaps, among few columns also in those that only the mixture selected.

    Copies of a row count once, unless they are all that a cluster has.
    """
    if len(np.unique(labels)) == 1:
        return ()
    space, points = choice.pick.space, choice.pick.points
    if space.shape != "wide":
        working = space.working.columns
        columns = np.union1d(working, np.intersect1d(selected, space.sample.whole.columns))
        if len(working) < len(columns) <= settings.NARROW_COLUMNS:
            points = space.on(columns).points
    is_own = ~space.working.is_copy
    is_own |= ~np.isin(labels, labels[is_own])
    return tuple(gap_test.gap_tree(points[is_own], labels[is_own]))
