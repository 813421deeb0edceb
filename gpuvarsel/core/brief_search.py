"""A brief search of many shuffled tables at once, which shows about how much each can gain."""

from collections.abc import Sequence

import numpy as np
import torch

from gpuvarsel.core import settings
from gpuvarsel.core.fit import Plan
from gpuvarsel.core.models.diagonal import Diagonal
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import best_cluster, one_hot
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.search.starts import soften
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.core.table.stack import Stack


def copies_per_batch(model: Model, plan: Plan) -> int:
    """How many copies of this table one batch may hold; 0 if they cannot be stacked."""
    table, most = model.table, plan.cluster_counts[-1]
    is_plain = isinstance(table.cells, DenseCells) and table.cells.mass is None
    if not (isinstance(model, Diagonal) and is_plain and plan.criterion == "micl" and most > 1):
        return 0
    n_bytes = 2 * table.feature_bytes + 8 * table.n_rows * table.cells.shape[1]
    n_bytes += settings.BRIEF_STARTS * model.start_bytes(most, torch.empty(0)) // 2
    if n_bytes > table.budget.total // 4:
        return 0
    # Only about a quarter of those bytes are at work at once, and should fit in the cache.
    most = table.budget.batches(settings.MOST_TABLES_PER_BATCH, n_bytes)[0].stop
    return table.budget.blocks(most, n_bytes // 4)[0].stop


def brief_search(
    model: Model, plan: Plan, copies: np.ndarray, seeds: Sequence[np.random.SeedSequence]
) -> np.ndarray:
    """Each copy's best gain over one cluster. It depends on that copy and its seed alone."""
    assert isinstance(model, Diagonal)
    rough, generators = model.rough, Generators.of([np.random.default_rng(seed) for seed in seeds])
    table, n_rows, generators = (
        rough.table,
        copies.shape[1],
        generators.times(settings.BRIEF_STARTS),
    )
    (sent,) = send(table.device, copies)
    stacked = rough.on(Stack.of_copies(table, sent)).at(generators.owner)
    support = sent.new_ones(generators.size, table.n_variables).float()
    gains = []
    for count in (count for count in plan.cluster_counts if count > 1):
        (centres,) = send(table.device, generators.integers(0, n_rows, count))
        # Each cluster begins as one row, and takes the rows nearest to it.
        alone = one_hot(centres, n_rows, table.dtype).mT.contiguous()
        labels = best_cluster(stacked.step(alone, support, "keep").affinity)
        labels, _ = soften(stacked, labels, support, count, settings.BRIEF_STEPS)
        gains.append(stacked.assess(one_hot(labels, count, table.dtype), support, "best")[0])
    return torch.stack(gains).view(len(gains), len(copies), -1).amax((0, 2)).double().cpu().numpy()
