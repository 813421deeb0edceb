"""Children of good partitions: generations, and starts for more clusters and for EM."""

import numpy as np
import torch

from gpuvarsel.core import settings
from gpuvarsel.core.models.objective import Labels, Objective, one_hot
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.search.moves import Breeder, Children
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.search.starts import random_starts, relaxed


def breed(
    objective: Objective,
    parents: Population,
    n_clusters: int,
    generators: Generators,
    is_spread: bool,
) -> tuple[Population, np.ndarray]:
    """A generation, and each child's parent. ``is_spread`` says that these select many."""
    breeder, brood = Breeder(objective, parents, n_clusters, generators), settings.BROOD
    sharp = [
        breeder.nudges(brood.nudges),
        breeder.shakes(brood.shakes),
        breeder.growths(brood.growths),
    ]
    coarse = [breeder.splits(brood.splits), breeder.crosses(brood.crosses)]
    if is_stepwise := not objective.factors and objective.fixed is None:
        sharp.append(breeder.toggles(brood.toggles))
    if is_stepwise or is_spread:
        coarse.append(breeder.reviews(brood.reviews))
    if n_clusters > 2:
        sharp.append(breeder.merges(brood.merges * (n_clusters - 1)))
        coarse.append(breeder.dissolutions())
    rough = _joined([make() for make in coarse])
    settled = relaxed(objective, rough.among(parents), n_clusters)
    parts = [*(make() for make in sharp), Children(rough.parent, settled.labels, settled.support)]
    if is_stepwise or is_spread:
        new = random_starts(objective, breeder.generators.times(brood.newcomers), n_clusters)
        parts.append(Children(parents.leaders.repeat(brood.newcomers), new.labels, new.support))
    children = _joined(parts)
    return children.among(parents), children.parent


def split_starts(
    objective: Objective, coarser: Population, n_clusters: int, count: int, generators: Generators
) -> Population:
    """Starts from the best partitions into fewer clusters: the best as it is, and splits."""
    splits = Breeder(objective, coarser, n_clusters, generators).splits(count)()
    starts, best = relaxed(objective, splits.among(coarser), n_clusters), coarser.best(1)
    support = starts.support.clone()
    starts.labels[::count], support[::count] = best.labels, best.support
    return starts._replace(support=support)


def refit_starts(
    objective: Objective, best: Labels, n_clusters: int, generators: Generators
) -> Population:
    """Starts for EM on a fixed support: random ones, and splits that fill empty clusters.

    ``best`` has a partition of each table.
    """
    assert objective.fixed is not None
    warm_up = settings.WARM_UP[:2]
    starts = random_starts(objective, generators.times(settings.N_RANDOM), n_clusters, warm_up, 0.0)
    n_empty = n_clusters - one_hot(best, n_clusters, torch.float32).amax(2).sum(1).cpu().numpy()
    filled, parts = Population.of(best, objective.fixed, generators.tables), []
    for n_splits in range(1, int(n_empty.max()) + 1):
        filled = filled.of_tables(n_empty[filled.tables] >= n_splits)
        splits = Breeder(objective, filled, n_clusters, generators).splits(
            objective.table.effort.n_filled
        )
        filled = splits().among(filled)
        if (is_full := n_empty[filled.tables] == n_splits).any():
            parts.append(filled.of_tables(is_full))
    if not parts:
        return starts
    return starts.joined(relaxed(objective, Population.together(parts), n_clusters))


def _joined(parts: list[Children]) -> Children:
    parent, labels, support = zip(*parts, strict=True)
    return Children(np.concatenate(parent), torch.cat(labels), torch.cat(support))
