"""Random starts, and the soft steps that warm them up."""

from collections.abc import Sequence

import numpy as np

from gpuvarsel.core import settings
from gpuvarsel.core.models.objective import (
    Labels,
    Objective,
    best_cluster,
    by_starts,
    normalise,
    one_hot,
    unbiased,
)
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.transfer import Parcel
from gpuvarsel.core.search.ascent import rescore
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.settings import ModelStep
from gpuvarsel.core.table.features import Support


def soften(
    objective: Objective,
    labels: Labels,
    support: Support,
    n_clusters: int,
    rules: Sequence[ModelStep],
) -> tuple[Labels, Support]:
    """Steps with soft memberships, which slip past the poorest local optima.

    With many variables and few rows, every row fits the cluster that it helped to estimate, and
    nothing would move. So its own pull is taken out, and the memberships are tempered.
    """
    weights = one_hot(labels, n_clusters, objective.table.dtype)
    for rule in rules:
        step = objective.step(weights, support, rule)
        support, n_selected = step.support, step.support.sum(1)[:, None, None]
        temperature = (n_selected * (settings.TEMPERING / weights.shape[2])).clamp_(min=1)
        scores = unbiased(step, weights).div_(temperature)
        weights = normalise(scores)[0]
    return best_cluster(weights), support


def random_starts(
    objective: Objective,
    generators: Generators,
    n_clusters: int,
    warm_up: Sequence[ModelStep] = settings.WARM_UP,
    share_with_fewer: float = settings.SHARE_WITH_FEWER,
) -> Population:
    """Draw a support and some rows as centres, and give every row to the nearest centre."""
    table, parcel, owner = objective.table, Parcel(objective.table.device), generators.owner
    supports = objective.draw_supports(generators, parcel)
    fewer = generators.integers(2, max(n_clusters, 3))
    n_used = np.where(generators.uniform() < share_with_fewer, fewer, n_clusters)
    centres = parcel.add(generators.integers(0, table.n_rows, n_clusters))
    unused = parcel.add(np.arange(n_clusters)[:, None] >= n_used[:, None, None])
    support = supports()

    def run(part: Objective, starts: slice) -> tuple[Labels, Support]:
        closeness = part.closeness(centres()[starts], support[starts])
        labels = best_cluster(closeness.add_(unused()[starts].to(table.dtype), alpha=-1e30))
        return soften(part, labels, support[starts], n_clusters, warm_up)

    return Population.of(*by_starts(objective.at(owner), support, n_clusters, run), owner)


def relaxed(
    objective: Objective,
    starts: Population,
    n_clusters: int,
    rules: Sequence[ModelStep] = ("loose",),
) -> Population:
    """Return new starts after steps with soft memberships, in chunks that fit the budget."""

    def run(part: Objective, some: slice) -> tuple[Labels, Support]:
        return soften(part, starts.labels[some], starts.support[some], n_clusters, rules)

    softened = by_starts(objective.at(starts.owner), starts.support, n_clusters, run)
    return Population.of(*softened, starts.owner)


def warmed(objective: Objective, cuts: Population, n_clusters: int) -> Population:
    """Scored cuts as starts. One may select nothing as it stands, and still be on the right track.

    Where a model step adds one variable, the supports first grow, or the cuts would be forgotten.
    """
    is_stepwise = not objective.factors and objective.fixed is None
    for _ in range(objective.table.n_variables * is_stepwise):
        before, cuts = cuts.score, rescore(objective, cuts, n_clusters)
        if not cuts.score.max() > before.max() + settings.TOLERANCE:
            break
    return relaxed(objective, cuts, n_clusters, settings.CUT_WARM_UP)
