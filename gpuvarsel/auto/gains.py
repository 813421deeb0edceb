"""The pooled model's MICL of many partitions of a batch of subtables, from their coordinates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuvarsel.auto.geometry import Geometry
from gpuvarsel.core.explore.padding import padded
from gpuvarsel.core.explore.partitions import memberships
from gpuvarsel.core.prior import Prior, log_partition_prior, support_costs
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.kernels import product, sort
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.core.table.columns import ColumnSummary
from gpuvarsel.core.table.families import Pooled

PerCoordinate = Float[Tensor, "table 1 coordinate"]


def pooled_gains(
    geometry: Geometry, labels: Int[np.ndarray, "table partition row"], counts: Sequence[int]
) -> tuple[Float[np.ndarray, "table partition"], Bool[np.ndarray, "table partition coordinate"]]:
    """Return each partition's MICL less that of one cluster, and the coordinates that it selects.

    Categories count as numbers here, and missing values as the mean. Padding is labelled −1.
    """
    centred, _, columns, _ = geometry.coordinates
    family, mean, sd = _family(geometry)
    host, most = torch.device("cpu"), max(counts)
    costs = padded([support_costs(n, host).numpy() for n in (columns >= 0).sum(1)], np.inf)
    sent, cost = send(centred.device, labels, costs[:, None])

    def evidence(labels: Tensor) -> tuple[Float[Tensor, "table partition coordinate"], Tensor]:
        weights = memberships(labels, most, torch.float64).mul_(geometry.mass[:, None, None])
        size = weights.sum(3, keepdim=True)
        sums = product(weights.flatten(1, 2).float(), centred).double()
        sums = sums.addcmul_(size.flatten(1, 2), mean, value=-1).div_(sd)
        own = family.by_table(lambda each: each.repeat_interleave(labels.shape[1], 0), True)
        posterior = own.posterior((size.flatten(0, 1), sums.view(-1, most, sums.shape[2])))
        return own.log_normaliser(posterior).sum(1).unflatten(0, labels.shape[:2]), size[..., 0]

    n_bytes = 16 * len(labels) * most * max(centred.shape[1:])
    blocks = geometry.budget.blocks(len(counts), n_bytes)
    apart, size = in_chunks(lambda some: evidence(sent[:, some]), blocks, dim=1)
    losses = (evidence(sent[:, :1].clamp(max=0))[0] - apart).nan_to_num_(0.0)
    # The best support of each size holds the smallest losses, so only the size is to choose.
    ordered = torch.nn.functional.pad(sort(losses), (1, 0))
    loss, n_selected = (ordered.cumsum(2) + cost).min(2, keepdim=True)
    is_selected = (losses <= ordered.gather(2, n_selected)) & (n_selected > 0) & (losses < 0)
    sizes, least, support = fetch(size, loss[..., 0], is_selected)
    priors = [
        [
            float(log_partition_prior(n[:g], float(n.sum())))
            for n, g in zip(own, counts, strict=True)
        ]
        for own in torch.from_numpy(sizes.copy())
    ]
    return np.array(priors) - least, support


def _family(geometry: Geometry) -> tuple[Pooled, PerCoordinate, PerCoordinate]:
    """Return the family of every table's coordinates, and their means and standard deviations."""
    (centred, is_row, _, units), mass = geometry.coordinates, geometry.mass[:, None]
    total, n_rows = mass.sum(2, True), is_row.sum(1, True).double()
    mean = product(mass.float(), centred).double() / total
    squares = product(mass.float(), centred.square()).double() - total * mean.square()
    sd = (squares / total * n_rows / (n_rows - 1)).where(squares > 0, torch.nan).sqrt()
    # The prior asks how alike the spreads are in the columns' own units.
    own = sd * send(centred.device, units[:, None])[0]
    n_seen = n_rows.expand_as(mean)
    summary = ColumnSummary(n_seen, n_seen, mean, own, mean, own)
    places = torch.arange(mean.shape[2], device=mean.device)
    family = Pooled.of(places, False, summary, Prior(), DenseCells(centred, geometry.budget))
    return replace(family, n_cells=total, squares=squares / sd.square()), mean, sd
