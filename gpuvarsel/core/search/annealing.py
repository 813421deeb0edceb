"""Exploring by exact moves with falling noise, for partitions that select many variables.

Each sweep is judged on a new sample of the variables. The samples are drawn from those that the
best partitions select, so they stand for the criterion however few of all the variables those are.
"""

import numpy as np

from gpuvarsel.core import settings
from gpuvarsel.core.models.objective import Labels, Objective, Sweeper, best_cluster, can_sweep
from gpuvarsel.core.runtime.transfer import Parcel
from gpuvarsel.core.search.ascent import ranked
from gpuvarsel.core.search.population import Population


def n_spread(objective: Objective, best: Population) -> np.ndarray:
    """How many variables each leader selects, if a sample can stand for them; else 0."""
    table, least, leaders = objective.table, settings.SPREAD_VARIABLES, best.leaders
    if table.n_variables < least or objective.fixed is not None:
        return 0 * leaders
    is_strong = best.score[leaders] >= settings.SPREAD_GAIN * table.total_mass
    if not (is_strong.any() and can_sweep(objective)):
        return 0 * leaders
    n_selected = best.support.sum(1).cpu().numpy()[leaders].astype(np.int64)
    return n_selected * (is_strong & (n_selected >= least))


def anneal(
    objective: Objective,
    best: Population,
    starts: Labels,
    n_chains: int,
    n_clusters: int,
    random: np.random.Generator,
) -> tuple[Labels, np.ndarray]:
    """Where the most promising starts end, and the place there of each start; −1 for the others."""
    assert can_sweep(objective)
    samples = _samples(objective, best, random)
    chains = ranked(samples[0], starts, n_clusters).best(n_chains)
    return _swept(samples, chains.labels, n_clusters, random), chains.home


def _samples(objective: Sweeper, best: Population, random: np.random.Generator) -> list[Sweeper]:
    """The objective on each of some samples of the selected variables. No two overlap."""
    selected = best.support[: settings.N_RIVALS].amax(0).cpu().numpy() > 0
    count = max(selected.sum() // settings.SWEPT_VARIABLES, 1)
    lots = np.full(len(selected), -1)
    lots[selected] = random.permutation(selected.sum()) % count
    return [objective.on_variables(lots == k)[0] for k in range(min(count, settings.N_SWEEPS))]


def _swept(
    samples: list[Sweeper], labels: Labels, n_clusters: int, random: np.random.Generator
) -> Labels:
    """Each sweep offers a random part of the rows a move, since all at once would overshoot."""
    parcel, (count, n_rows) = Parcel(labels.device), labels.shape
    n_offered, sweeps = max(round(settings.SHARE_OFFERED * n_rows), 1), []
    coolest, hottest = settings.HEAT
    first = coolest * (hottest / coolest) ** random.random((count, 1, 1))
    for place, heat in enumerate(np.linspace(first, 0, settings.N_SWEEPS)):
        noise = heat * random.gumbel(size=(count, n_clusters, n_offered))
        rows = parcel.add(random.permutation(n_rows)[:n_offered])
        sweeps.append((samples[place % len(samples)], rows, parcel.add(noise.astype("f4"))))
    for sample, rows, noise in sweeps:
        gains = sample.sweep(labels, n_clusters, rows()).add_(noise())
        labels = labels.index_copy(1, rows(), best_cluster(gains))
    return labels
