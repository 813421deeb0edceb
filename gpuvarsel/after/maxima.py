"""Maximum likelihood for one number of clusters after another, with every variable in the model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.after.soft_starts import merges, nearest_merged, scattered, splits
from gpuvarsel.core import settings
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.refit.driver import memberships
from gpuvarsel.core.refit.em import run_em
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.search import draw_sample, spread
from gpuvarsel.core.search.starts import random_starts
from gpuvarsel.core.table.features import Support, Weights

#: The starts of each kind. Beyond this many cells a table gets fewer, down to the least.
STARTS_OF_A_KIND, LIGHT_CELLS, LEAST_OF_A_KIND = 64, 40_000, 8
#: Beyond this many clusters, random starts seldom find the maximum, and are left out.
FEW_CLUSTERS = 12
#: So many splits are then tried, and so many starts go on after their first cycle of EM.
N_SPLITS, N_SPLITS_KEPT = 16, 4


class Heat(NamedTuple):
    """The best ``n_kept`` starts of each table go on for this many cycles of EM.

    They stop sooner once an iteration gains less than ``tolerance`` nats.
    """

    n_kept: int
    cycles: int
    tolerance: float


class Maxima(NamedTuple):
    """Each table's best fit.

    Attributes:
        gain: Its log-likelihood, less that of one cluster; −∞ if every start collapsed.
        collapsed: The share of the starts in which a variance fell to zero.
    """

    weights: Float[Tensor, "table cluster row"]
    gain: np.ndarray
    collapsed: np.ndarray


def one_cluster(model: Model) -> Maxima:
    table, zeros = model.table, np.zeros(model.table.n_tables)
    shape = table.n_tables, 1, table.n_rows
    return Maxima(torch.ones(shape, dtype=table.dtype, device=table.device), zeros, zeros)


def climb(
    model: Model, weights: Weights, owner: np.ndarray, heats: Sequence[Heat], race: bool
) -> Maxima:
    """EM from these starts, of which every table has equally many. It overwrites them.

    In a ``race``, which a stack must be, a start that falls far behind its table's best is dropped.
    """
    table, likelihood = model.table, model.likelihood(False)
    starts = owner.argsort(kind="stable").reshape(table.n_tables, -1)
    gain = np.zeros(len(owner))

    def leaders(count: int) -> np.ndarray:
        order = (-gain[starts]).argsort(1, kind="stable")[:, :count]
        return np.take_along_axis(starts, order, 1)

    def advance(some: np.ndarray, heat: Heat) -> None:
        if len(some := some[np.isfinite(gain[some])]):
            (index,) = send(table.device, some)
            runs = run_em(
                likelihood,
                weights.index_select(0, index),
                _everything(model, len(some)),
                race=owner[some] if race else np.arange(len(some)),
                tolerance=heat.tolerance / table.n_rows,
                limit=heat.cycles,
            )
            weights.index_copy_(0, index, runs.weights)
            gain[some] = np.where(runs.collapsed | ~np.isfinite(runs.gain), -np.inf, runs.gain)

    for heat in heats[:-1]:
        advance(leaders(heat.n_kept).ravel(), heat)
    # A finalist may collapse, and the start that then leads must be finished as well.
    is_finished = np.zeros(len(owner), bool)
    while not (is_done := is_finished[best := leaders(1)[:, 0]]).all():
        finalists = leaders(heats[-1].n_kept)[~is_done].ravel()
        advance(finalists[~is_finished[finalists]], heats[-1])
        is_finished[finalists] = True
    found = weights.index_select(0, send(table.device, best)[0])
    return Maxima(found, gain[best], np.isinf(gain[starts]).mean(1))


def on_a_sample(
    model: Model,
    generators: Generators,
    search: Callable[[Model, Tensor | slice], Maxima],
    last: Heat,
) -> Maxima:
    """Search some rows of a long table, and finish on all. Any other is searched as it is."""
    sample, rows = (model, None) if model.table.n_tables > 1 else draw_sample(model, generators)
    found = search(sample, slice(None) if rows is None else rows)
    if rows is None:
        return found
    start = _softened(model, spread(found.weights, rows, model.table.n_rows))
    return climb(model, start, generators.owner, [last], True)._replace(collapsed=found.collapsed)


def fits_up_to(
    model: Model, own: Weights, most: int, seed: int, tick: Callable[[], object]
) -> list[Maxima]:
    """One table's fits with 1 to ``most`` clusters. ``own`` is the fitted model's clustering.

    None is worse than the one before it, which with an empty cluster is always a candidate.
    """
    fits = [one_cluster(model)]
    while len(fits) < most:
        fewer, random = fits[-1], np.random.default_rng([seed, len(fits)])
        found = _thorough(model, fewer.weights, own, Generators.of([random]))
        if not found.gain[0] > fewer.gain[0] + settings.SAME_OPTIMUM / 20:
            weights = torch.cat([fewer.weights, torch.zeros_like(fewer.weights[:, :1])], 1)
            found = found._replace(weights=weights, gain=fewer.gain)
        fits.append(found)
        tick()
    return fits


def _thorough(model: Model, fewer: Weights, own: Weights, generators: Generators) -> Maxima:
    n_clusters, tolerance = fewer.shape[1] + 1, settings.EM_TOLERANCE * model.table.total_mass
    if model.table.effort.is_heavy:
        tolerance = settings.SAME_OPTIMUM / 20
    last = Heat(3, settings.EM_LIMIT, tolerance)

    def search(some: Model, rows: Tensor | slice) -> Maxima:
        table = some.table
        count = STARTS_OF_A_KIND * LIGHT_CELLS // (table.n_rows * table.width)
        count = min(max(count, LEAST_OF_A_KIND), STARTS_OF_A_KIND)
        if n_clusters > FEW_CLUSTERS:
            return _by_neighbours(some, fewer[..., rows], own[..., rows], generators, last)
        each = generators.times(count)
        centred = random_starts(
            some, generators.times(count // 2), n_clusters, ("keep", "keep"), 0.0
        )
        hard = [one_hot(centred.labels, n_clusters, table.dtype)]
        if own.shape[1] > n_clusters:
            hard.append(merges(generators.only, own[..., rows], n_clusters, count // 2))
        soft = scattered(table, each, n_clusters), splits(table, each, fewer[..., rows])
        starts = torch.cat([*soft, _softened(some, torch.cat(hard))])
        heats = Heat(len(starts), 6, 1e-4), Heat(len(starts) // 4, 30, 1e-4), last
        return climb(some, starts, np.zeros(len(starts), np.int64), heats, False)

    found = on_a_sample(model, generators, search, last)
    if own.shape[1] != n_clusters:
        return found
    known = climb(model, _softened(model, own), generators.owner, [last], False)
    return known._replace(collapsed=found.collapsed) if known.gain[0] > found.gain[0] else found


def _by_neighbours(
    model: Model, fewer: Weights, own: Weights, generators: Generators, last: Heat
) -> Maxima:
    """Return the best fit from the splits of one with a cluster fewer, and the fitted model's.

    The widest clusters are split. All the starts take one cycle, and only the best few go on.
    """
    n_clusters = fewer.shape[1] + 1
    starts = [splits(model.table, generators.times(N_SPLITS), fewer, widest_first=True)]
    if own.shape[1] > n_clusters:
        starts.append(_softened(model, nearest_merged(model.table, own, n_clusters)))
    weights = torch.cat(starts)
    heats = Heat(len(weights), 1, 1e-4), Heat(N_SPLITS_KEPT, 6, 1e-4), last._replace(n_kept=1)
    return climb(model, weights, np.zeros(len(weights), np.int64), heats, True)


def _everything(model: Model, n_starts: int) -> Support:
    table = model.table
    return torch.ones(n_starts, table.n_variables, dtype=table.dtype, device=table.device)


def _softened(model: Model, weights: Weights) -> Weights:
    return memberships(model, weights, _everything(model, len(weights)))
