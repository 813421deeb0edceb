"""Columns as scores that are alike whatever their shapes, for the tests of dependence."""

import math
from typing import NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.modes import unit_scores
from gpuvarsel.core.runtime.kernels import ordered, product, runs, sort
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.families.base import two_modes

Block = Float[Tensor, "row column"]

#: Up to this many columns, curved dependence is looked for too, and the pairs are summed.
FEW_COLUMNS = 100
#: Beyond this many scores, only this many of the most promising are paired with all.
MOST_ANCHORS = 2048
#: A column has short tails under this kurtosis, which is about that of ranks.
SHORT_TAILS = 1.9
#: Dividing rows by their totals leaves a little dependence, so the bars are this much higher.
DEPTH_MARGIN = 1.1
#: Among many columns of counts, a row's scores are kept to this many times the usual mean square.
MOST_ENERGY = 1.25


class Depths(NamedTuple):
    """The size factors that rows of counts were divided by.

    Attributes:
        closure: Σ share² of the columns in the total. Dividing by it correlates them about so much.
    """

    values: Float[Tensor, " row"]
    closure: float


class Scores(NamedTuple):
    """Polynomials in each column's ranks, of mean 0 and mean square at most 1.

    Attributes:
        owner: The column of each score. The scores of one column are orthogonal.
        n_main: The first scores are each column's ranks, and a categorical one's other contrasts.
        freedom: The rows, less the means that were taken out.
        margin: What the tests' bars are multiplied by.
        promise: How much each score's column, taken alone, looks like a mixture.
    """

    values: Float[Tensor, "row score"]
    owner: np.ndarray
    n_main: int
    freedom: int
    margin: float
    promise: Float[Tensor, " score"]
    closure: float = 0.0

    def of(self, columns: np.ndarray) -> "Scores":
        """Those of the columns in a mask."""
        kept = np.flatnonzero(columns[self.owner])
        (index,) = send(self.values.device, kept)
        return self._replace(
            values=self.values[:, index],
            owner=self.owner[kept],
            n_main=int((kept < self.n_main).sum()),
            promise=self.promise[index],
        )


def _unit(values: Block, seen: Bool[Tensor, "row column"], *earlier: Block) -> Block:
    """Centred and scaled over the observed cells, and orthogonal to the earlier scores."""
    count = (weight := seen.to(values.dtype)).sum(0).clamp(min=1)
    values = (values - (values * weight).sum(0) / count).mul_(weight)
    for other in earlier:
        values = values - other * ((values * other).sum(0) / count)
    variance = values.square().sum(0) / count
    return values * (variance.clamp(min=1e-12).rsqrt() * (variance > 1e-7))


def ranks(block: Block) -> Block:
    """Standardised mid-ranks. A missing value is 0."""
    seen, highest = ~block.isnan(), torch.finfo(block.dtype).max
    keys, places = ordered(block.T.contiguous().nan_to_num(highest))
    first, last = runs(keys)
    shares = (first + last).float().div_(len(block))
    return _unit(torch.empty_like(shares).scatter_(1, places, shares).T, seen)


def normal_scores(block: Block) -> Block:
    """Each cell's normal quantile, with ties in a random order that is the same on any device."""
    (shuffle,) = send(block.device, np.random.default_rng(0).random(block.shape).argsort(0))
    places = shuffle.gather(0, block.gather(0, shuffle).argsort(dim=0, stable=True))
    (quantiles,) = send(
        block.device, scipy.special.ndtri((np.arange(len(block)) + 0.5) / len(block))
    )
    return torch.empty_like(block).scatter_(0, places, quantiles[:, None].expand_as(block))


def gaussianised(block: Block, depth: Depths | None) -> Block:
    """Return normal scores that are Gaussian noise if the columns are independent of each other.

    A missing cell gets the value of a random row, and the trends of counts with depth are removed.
    """
    (donors,) = send(block.device, np.random.default_rng(1).random(block.shape))
    n_seen = (~block.isnan()).sum(0)
    in_order = sort(block.T.nan_to_num(torch.inf)).T
    filled = block.where(~block.isnan(), in_order.gather(0, (donors * n_seen).long()))
    scores = normal_scores(filled).float()
    return scores if depth is None else _level(scores, depth.values)


def _first_scores(block: Block) -> Block:
    """Ranks, but the values themselves in a column with short tails, whose gap ranks would hide."""
    values, seen = unit_scores(block), ~block.isnan()
    is_short = (values.square().square_().mean(0) < SHORT_TAILS) & seen.all(0)
    return values.where(is_short, ranks(block))


def scores_of(
    block: Block,
    categorical: np.ndarray,
    labels: np.ndarray | None = None,
    depth: Depths | None = None,
    design: Float[Tensor, "row term"] | None = None,
) -> Scores:
    """A block's scores within each cluster of ``labels``, freed of depth and covariates."""
    is_curved = categorical | (len(categorical) <= FEW_COLUMNS and depth is None)
    second = np.concatenate([np.flatnonzero(categorical), np.flatnonzero(is_curved & ~categorical)])
    n_levelled, everyone = int(categorical.sum()), np.arange(len(categorical))
    owner = np.concatenate([everyone, second[:n_levelled], second])
    labels = np.zeros(len(block), np.int64) if labels is None else labels
    groups = [rows for k in np.unique(labels) if len(rows := np.flatnonzero(labels == k)) > 3]
    owners, curved, *members = send(block.device, owner, second, *groups)
    parts = []
    for member in members:
        cells = block[member]
        first, seen = _first_scores(cells), ~cells[:, curved].isnan()
        line = first[:, curved]
        square = _unit(line.square(), seen, line)
        few = (each[:, :n_levelled] for each in (line.pow(3), seen, line, square))
        values = torch.cat([first, _unit(*few), square], 1)
        if len(categorical) >= FEW_COLUMNS:
            # Missing cells score 0, and rows of unequal energy would make components of their own.
            share = (~cells.isnan()).float().mean(1, keepdim=True).clamp_(min=0.05)
            values = values.mul_((share.mean() / share).sqrt_())
        # A score that two or three rows carry has no distribution to test against.
        parts.append(values * (values.square().square_().mean(0) < max(len(member) / 3.5, 4)))
    values = torch.cat(parts) if parts else block.new_zeros(0, len(owner), dtype=torch.float32)
    freedom, n_main = len(values) - len(parts), len(categorical) + 2 * n_levelled
    promise = two_modes(unit_scores(block))[owners] if len(owner) > MOST_ANCHORS else owners
    if design is not None and freedom > 5 + design.shape[1]:
        terms = torch.cat([design[member] - design[member].mean(0) for member in members]).float()
        basis, _ = leading(terms, terms.shape[1])
        basis = basis / basis.norm(dim=0)
        values = (values - product(basis, basis.T @ values)) * math.sqrt(
            freedom / (freedom - basis.shape[1])
        )
        freedom -= basis.shape[1]
    if depth is None or freedom < 10:
        return Scores(values, owner, n_main, freedom, 1.0, promise)
    return Scores(
        _level(values, depth.values[torch.cat(members)]),
        owner,
        n_main,
        freedom - 3,
        DEPTH_MARGIN,
        promise,
        depth.closure,
    )


def _level(values: Block, depth: Tensor) -> Block:
    """Shallow rows have more zeros and more noise. Take out both trends."""
    line = ranks(depth[:, None])
    seen = torch.ones_like(line, dtype=torch.bool)
    square = _unit(line.square(), seen, line)
    basis = torch.cat([line, square, _unit(line.pow(3), seen, line, square)], 1)
    values = values - basis @ (basis.T @ values / len(values))
    energy = values.square().mean(1, keepdim=True)
    trend = energy.mean() + basis @ (basis.T @ energy / len(values))
    if values.shape[1] > FEW_COLUMNS:
        # No curve follows the very deepest rows, and one of them alone would make a component.
        trend = trend.maximum(energy / MOST_ENERGY)
    values = values * (energy.mean() / trend.clamp(min=energy.mean() / 10)).nan_to_num(1.0).sqrt()
    return _unit(values, seen.expand_as(values))
