"""Whether new rows as a whole are on another scale than the rows that a model was fitted to."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.table.families import CategoricalMarginals

#: It takes this many rows to tell, and at most this many are looked at.
LEAST_ROWS, JUDGED_ROWS = 10, 500
#: The rows are off the scale if the variables' means are this many standard deviations from their
#: clusters', in root mean square. One variable counts for at most the second.
SHIFT, MOST_SHIFT = 0.7, 3.0
#: They also are if the typical variable's spread, over the model's, is outside these bounds. The
#: first is far off, since a wide table's model draws small variances towards the mean one.
SPREAD = (0.2, 2.0)

OFF_SCALE = (
    "As a whole, these rows are not on the scale of those that the model was fitted to, as happens "
    "with another platform, depth or unit. Their labels may be wrong, however sure they look. Use "
    "transfer (gpuvarsel transfer), which aligns the columns first."
)


def is_off_scale(
    mixture: Mixture, block: Float[Tensor, "row column"], labels: Int[Tensor, " row"]
) -> bool:
    """Judge prepared rows by their residuals from their clusters, whose shares then do not matter.

    The mixture and the rows must be on the CPU.
    """
    parts = [part for part in mixture.apart if not isinstance(part, CategoricalMarginals)]
    if not parts:
        return False
    columns = torch.cat([part.columns for part in parts])
    mean, variance = mixture.moments(block.shape[1])[..., columns]
    # Half of a variance is the pooled one, since a cluster at a floor has none of its own.
    sd = ((variance + mixture.weights @ variance) / 2).sqrt()
    residuals = (block[:, columns] - mean[labels]) / sd[labels]
    residuals = residuals[:, residuals.isfinite().sum(0) >= LEAST_ROWS].clamp(-10, 10)
    if not residuals.numel():
        return False
    count, shift = residuals.isfinite().sum(0), residuals.nanmean(0)
    spread = (residuals - shift).square().nanmean(0)
    # Correlated variables err together, so chance is allowed for three times over.
    excess = shift.square().clamp(max=MOST_SHIFT**2) - 3 / count
    varying = spread[spread > 0]
    ratio = float(varying.median().sqrt()) if len(varying) else 1.0
    margin = 1 + 2 / len(block) ** 0.5
    return bool(excess.mean() > SHIFT**2) or not SPREAD[0] / margin < ratio < SPREAD[1] * margin
