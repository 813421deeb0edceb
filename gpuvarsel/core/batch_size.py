"""How many tables of one shape may be searched as one stack."""

import torch

from gpuvarsel.core import settings
from gpuvarsel.core.fit import Plan
from gpuvarsel.core.models.build import Layout


def tables_per_batch(
    n_rows: int, layout: Layout, plan: Plan, device: torch.device, budget: int
) -> int:
    """1 for a table that is searched on samples, or whose own work leaves no dispatch to share."""
    n_variables = len(layout.columns)
    width = n_variables - len(layout.categorical) + len(layout.levels)
    is_sampled = n_rows > 2 * settings.SAMPLE_ROWS or n_variables > 2 * settings.SAMPLE_VARIABLES
    if is_sampled or not n_variables or settings.Effort(n_rows * width).is_heavy:
        return 1
    # The cells, their features in two precisions and their correlations; and a batch of starts.
    held = 8 * width * (12 * n_rows + min(width, 256))
    at_work = 4 * max(plan.n_starts, 64) * plan.cluster_counts[-1] * (12 * width + 6 * n_rows)
    most = min(budget // 2 // held, budget // 4 // at_work)
    if device.type == "cpu":
        cached = settings.CACHED_BYTES // at_work
        most = min(most, cached) if cached >= settings.FEWEST_TABLES_PER_BATCH else 1
    return max(most, 1)
