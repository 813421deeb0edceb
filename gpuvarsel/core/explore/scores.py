"""Columns as scores that are alike whatever their shapes, for the tests of dependence."""

from typing import NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.modes import unit_scores
from gpuvarsel.core.explore.padding import columns_at, places_of
from gpuvarsel.core.runtime.kernels import ordered, product, runs, sort
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.families.base import two_modes

Block = Float[Tensor, "row column"]
#: A batch of tables, padded with missing values.
Blocks = Float[Tensor, "table row column"]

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

    values: Float[Tensor, "*table row"]
    closure: float


class Scores(NamedTuple):
    """Polynomials in each column's ranks, of mean 0 and mean square at most 1, for some tables.

    Attributes:
        owner: The column of each score, or −1 for padding. One column's scores are orthogonal.
        n_main: The first scores are each column's ranks, and a categorical one's other contrasts.
        freedom: Each table's rows, less the means that were taken out.
        margin: What the tests' bars are multiplied by.
        promise: How much each score's column, taken alone, looks like a mixture, if there are many.
    """

    values: Float[Tensor, "table row score"]
    promise: Float[Tensor, "table score"] | None
    n_main: int
    owner: Int[np.ndarray, "table score"]
    n_rows: Int[np.ndarray, " table"]
    freedom: Int[np.ndarray, " table"]
    margin: Float[np.ndarray, " table"]
    closure: Float[np.ndarray, " table"]

    @property
    def main(self) -> Float[Tensor, "table row main"]:
        return self.values[..., : self.n_main]

    def take(self, is_kept: np.ndarray) -> "Scores":
        """Return those of the tables in a mask."""
        if is_kept.all():
            return self
        (kept,) = send(self.values.device, np.flatnonzero(is_kept))
        promise = None if self.promise is None else self.promise[kept]
        return Scores(self.values[kept], promise, self.n_main, *(a[is_kept] for a in self[3:]))

    def on(self, is_kept: Bool[np.ndarray, "table column"]) -> "Scores":
        """Return those of the columns in a mask, for tests of all but pairs."""
        owner = self.owner[:, : self.n_main]
        places = places_of(np.take_along_axis(is_kept, owner, 1) & (owner >= 0))
        owner = np.where(places < 0, -1, np.take_along_axis(owner, places, 1))
        values = columns_at(self.values, *send(self.values.device, places))
        return self._replace(values=values, promise=None, n_main=places.shape[1], owner=owner)


class _Groups(NamedTuple):
    """The groups of rows within which scores are taken. A row in none scores 0."""

    own: Float[Tensor, "table group row"]

    def sums(self, values: Blocks) -> Float[Tensor, "table group column"]:
        return product(self.own, values)

    def by_row(self, values: Float[Tensor, "table group column"]) -> Blocks:
        return values if values.shape[1] == 1 else product(self.own.mT, values)

    def unit(self, values: Blocks, seen: Blocks, *earlier: Blocks) -> Blocks:
        """Centre and scale the ``seen`` cells, and make them orthogonal to the earlier scores."""
        count = self.sums(seen).clamp_(min=1)
        values = (values - self.by_row(self.sums(values * seen) / count)).mul_(seen)
        # What rounding leaves of a score that the earlier ones determine is none.
        least = (self.sums(values.square()) / count * 1e-6).add_(1e-7) if earlier else 1e-7
        for other in earlier:
            values = values - other * self.by_row(self.sums(values * other) / count)
        variance = self.sums(values.square()) / count
        return values.mul_(self.by_row(variance.clamp(min=1e-12).rsqrt() * (variance > least)))

    def kurtosis(self, scores: Blocks) -> Float[Tensor, "table group column"]:
        return self.sums(scores.square().square_()) / self.own.sum(2, True).clamp(min=1)


def _mid_ranks(values: Float[Tensor, "*table row column"]) -> Tensor:
    """Return twice each cell's mid-rank in its column. Missing values come last."""
    keys, places = ordered(values.mT.contiguous().nan_to_num(torch.finfo(values.dtype).max))
    ranks = torch.add(*runs(keys)).float()
    return torch.empty_like(ranks).scatter_(-1, places, ranks).mT.contiguous()


def ranks(block: Block) -> Block:
    """Return standardised mid-ranks. A missing value is 0."""
    seen = (~block.isnan()).float()[None]
    everyone = _Groups(seen.new_ones(1, 1, len(block)))
    return everyone.unit(_mid_ranks(block)[None] / len(block), seen)[0]


def normal_scores(block: Block) -> Block:
    """Return each cell's normal quantile, with ties in a random order, the same on any device."""
    n_rows, n_columns = block.shape
    places = np.broadcast_to(np.arange(n_rows), (n_columns, n_rows))
    shuffle, quantiles = send(
        block.device,
        np.random.default_rng(0).permuted(places, axis=1),
        scipy.special.ndtri((np.arange(n_rows) + 0.5) / n_rows),
    )
    order = shuffle.gather(1, ordered(block.T.gather(1, shuffle))[1])
    return block.new_empty(order.shape).scatter_(1, order, quantiles.expand_as(order)).T


def gaussianised(block: Block, depth: Depths | None) -> Block:
    """Return normal scores that are Gaussian noise if the columns are independent of each other.

    A missing cell gets the value of a random row, and the trends of counts with depth are removed.
    """
    if (is_missing := block.isnan()).any():
        (donors,) = send(block.device, np.random.default_rng(1).random(block.shape))
        in_order = sort(block.T.nan_to_num(torch.inf)).T
        block = in_order.gather(0, (donors * (~is_missing).sum(0)).long()).where(is_missing, block)
    scores = normal_scores(block).float().contiguous()
    if depth is None:
        return scores
    is_row, is_many = torch.ones_like(scores[None, :, :1]), block.shape[1] > FEW_COLUMNS
    width = is_row.new_full((1, 1, 1), block.shape[1])
    return _without_depth(scores[None], depth.values[None], is_row, width, is_many)[0]


def scores_of(
    blocks: Blocks,
    kinds: Int[np.ndarray, "table column"] | None = None,
    labels: Int[np.ndarray, "table row"] | None = None,
    depth: Depths | None = None,
    design: Float[Tensor, "table row term"] | None = None,
) -> Scores:
    """Return some tables' scores within the clusters of ``labels``, freed of depth and covariates.

    Args:
        kinds: 0 for a column of numbers, 1 for one of categories, and −1 for padding.
        labels: −1 for padding. Clusters of up to three rows are left out.
    """
    n_tables, length, width = blocks.shape
    kinds = np.zeros((n_tables, width), np.int64) if kinds is None else kinds
    labels = np.zeros((n_tables, length), np.int64) if labels is None else labels
    own = labels[:, None] == np.arange(max(labels.max(), 0) + 1)[:, None]
    own &= own.sum(2, keepdims=True) > 3
    n_rows, n_columns = own.sum((1, 2)), (kinds >= 0).sum(1)
    is_curved = (kinds == 0) & (n_columns <= FEW_COLUMNS)[:, None] & (depth is None)
    levelled, curved = places_of(kinds == 1), places_of(is_curved)
    owner = np.hstack([np.where(kinds < 0, -1, np.arange(width)), levelled, levelled, curved])
    freedom = n_rows - own.any(2).sum(1)
    is_adjusted = freedom > (length if design is None else 5 + design.shape[2])
    members, second, owners, is_many, adjusts, n_scores = send(
        blocks.device,
        own.astype(np.float32),
        np.hstack([levelled, curved]),
        owner,
        (n_columns >= FEW_COLUMNS)[:, None, None],
        is_adjusted[:, None, None],
        (owner >= 0).sum(1)[:, None, None].clip(min=1),
    )
    groups, is_row = _Groups(members), members.sum(1)[..., None]
    seen = (~blocks.isnan()).float().mul_(is_row).mul_(owners[:, None, :width] >= 0)
    standard = unit_scores(blocks)
    values = _first_scores(blocks, standard, groups, seen)
    if second.shape[1]:
        line, present = columns_at(values, second), columns_at(seen, second)
        square = groups.unit(line.square(), present, line)
        few = (each[..., : levelled.shape[1]] for each in (line.pow(3), present, line, square))
        values = torch.cat([values, groups.unit(*few), square], 2)
    # Missing cells score 0, and rows of unequal energy would make components of their own.
    share = seen.sum(2, True).div_((owners[:, None, :width] >= 0).sum(2, True)).clamp_(min=0.05)
    size = members.sum(2, True)
    values.mul_(
        (groups.by_row(groups.sums(share) / size.clamp(min=1)) / share).sqrt_().pow_(is_many)
    )
    # A score that two or three rows carry has no distribution to test against.
    values.mul_(groups.by_row((groups.kurtosis(values) < (size / 3.5).clamp(min=4)).float()))
    promise = None
    if owner.shape[1] > MOST_ANCHORS:
        promise = two_modes(standard).gather(1, owners.clamp(min=0)).where(owners >= 0, -1e9)

    if design is not None and is_adjusted.any():
        exact = _Groups(members.double())
        terms = (design - exact.by_row(exact.sums(design) / size.clamp(min=1))).float()
        basis, spectrum = leading(terms * is_row * adjusts, terms.shape[2])
        basis, rank = torch.nn.functional.normalize(basis, 2, 1, 1e-30), (spectrum > 0).sum(1)
        stretch = np.sqrt(freedom.clip(min=1) / (freedom - rank).clip(min=1), dtype=np.float32)
        values = values - product(basis, product(basis.mT, values))
        values, freedom = values * send(values.device, stretch)[0][:, None, None], freedom - rank
    is_deep = (freedom >= 10) & (depth is not None)
    if depth is not None and is_deep.any():
        before, values = values, _without_depth(values, depth.values, is_row, n_scores, is_many)
        if not is_deep.all():
            values = values.where(send(values.device, is_deep)[0][:, None, None], before)
    margin, closure = np.where(is_deep, DEPTH_MARGIN, 1), is_deep * (depth.closure if depth else 0)
    n_main = width + 2 * levelled.shape[1]
    return Scores(values, promise, n_main, owner, n_rows, freedom - 3 * is_deep, margin, closure)


def _first_scores(blocks: Blocks, standard: Blocks, groups: _Groups, seen: Blocks) -> Blocks:
    """Return ranks, but the values of a column with short tails, whose gap ranks would hide."""
    ranks, (_, n_groups, length) = _mid_ranks(blocks), groups.own.shape
    if n_groups > 1:
        # Each group then comes after the one before, and centring takes that shift out again.
        numbers = torch.arange(1, n_groups + 1, device=ranks.device)[:, None] * (4.0 * length)
        ranks = _mid_ranks(ranks.add_(product(groups.own.mT, numbers)))
    size = groups.own.sum(2, True)
    ranks = groups.unit(ranks.div_(groups.by_row(size).clamp(min=1)), seen)
    values = groups.unit(standard, seen)
    kurtosis = groups.kurtosis(values)
    is_short = (kurtosis > 0.5) & (kurtosis < SHORT_TAILS) & (groups.sums(seen) == size)
    return ranks.lerp_(values, groups.by_row(is_short.float()))


def _without_depth(
    values: Blocks,
    depth: Float[Tensor, "table row"],
    is_row: Float[Tensor, "table row 1"],
    n_scores: Tensor,
    is_many: Tensor | bool,
) -> Blocks:
    """Take out two trends: shallow rows have more zeros, and more noise."""
    everyone, n_rows = _Groups(is_row.mT), is_row.sum(1, True).clamp(min=1)
    line = everyone.unit(_mid_ranks(depth[..., None].where(is_row > 0, torch.nan)) / n_rows, is_row)
    square = everyone.unit(line.square(), is_row, line)
    basis = torch.cat([line, square, everyone.unit(line.pow(3), is_row, line, square)], 2)
    values = torch.baddbmm(values, basis, product(basis.mT, values) / n_rows, alpha=-1)
    energy = values.square().sum(2, keepdim=True) / n_scores
    usual = energy.sum(1, True) / n_rows
    trend = usual + product(basis, product(basis.mT, energy) / n_rows)
    # No curve follows the very deepest rows, and one of them alone would make a component.
    trend = trend.maximum(energy / MOST_ENERGY * is_many).maximum(usual / 10)
    return everyone.unit(values.mul_((usual / trend).nan_to_num_(1.0).sqrt_()), is_row)
