"""Children of good partitions: generations, and starts for more clusters and for EM."""

import numpy as np
import torch

from gpuvarsel.core import settings
from gpuvarsel.core.models.objective import (
    Labels,
    Objective,
)
from gpuvarsel.core.search.moves import Breeder, Children
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.search.starts import random_starts, relaxed


def breed(
    objective: Objective,
    parents: Population,
    n_clusters: int,
    random: np.random.Generator,
    is_spread: bool,
) -> tuple[Population, np.ndarray]:
    """A generation, and each child's parent. ``is_spread`` says that these select many."""
    breeder, brood = Breeder(objective, parents, n_clusters, random), settings.BROOD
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
    parent, labels, support = _joined([make() for make in coarse])
    settled = Children(parent, *relaxed(objective, labels, support, n_clusters))
    parts = [*(make() for make in sharp), settled]
    if is_stepwise or is_spread:
        new = random_starts(objective, brood.newcomers, n_clusters, random)
        parts.append(Children(np.zeros(new.size, np.int64), new.labels, new.support))
    parent, labels, support = _joined(parts)
    return Population.of(labels, support), parent


def split_starts(
    objective: Objective,
    coarser: Population,
    n_clusters: int,
    count: int,
    random: np.random.Generator,
) -> Population:
    """Starts from the best partitions into fewer clusters: the best as it is, and splits."""
    _, labels, support = Breeder(objective, coarser, n_clusters, random).splits(count)()
    labels, support = relaxed(objective, labels, support, n_clusters)
    labels[0], support[0] = coarser.labels[0], coarser.support[0]
    return Population.of(labels, support)


def refit_starts(
    objective: Objective, best: Labels, n_clusters: int, random: np.random.Generator
) -> Labels:
    """Starts for EM on a fixed support: random ones, and splits that fill empty clusters."""
    assert objective.fixed is not None
    labels = random_starts(
        objective, settings.N_RANDOM, n_clusters, random, settings.WARM_UP[:2], 0.0
    ).labels
    n_empty = n_clusters - len(best.unique())
    filled = Population.of(best, objective.fixed)
    for _ in range(n_empty):
        breeder = Breeder(objective, filled, n_clusters, random)
        _, split, support = breeder.splits(objective.table.effort.n_filled)()
        filled = Population.of(split, support)
    if not n_empty:
        return labels
    return torch.cat([labels, relaxed(objective, filled.labels, filled.support, n_clusters)[0]])


def _joined(parts: list[Children]) -> Children:
    parent, labels, support = zip(*parts, strict=True)
    return Children(np.concatenate(parent), torch.cat(labels), torch.cat(support))
