"""The table as points with a normal-inverse-Wishart prior, and batched algebra on subsets."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.runtime.budget import Budget, in_chunks
from gpuvarsel.core.runtime.kernels import add_product_, product, solve_lower
from gpuvarsel.core.table.families import Gaussian
from gpuvarsel.core.table.features import Support, Table, Weights
from gpuvarsel.errors import InputError

#: A column is collinear when the earlier ones leave less than this share of its variance.
COLLINEAR = 1e-10
#: A row is wild from this many standard deviations, taken without the wild cells.
WILD = 1000.0


class Collinear(InputError):
    """One column is a linear function of others. Both are given as positions in the table."""

    def __init__(self, column: int, parents: list[int]) -> None:
        super().__init__(f"Column {column} is a linear function of columns {parents}.")
        self.column, self.parents = column, parents


class Subset(NamedTuple):
    """Each start's selected variables, padded to one length. Padding is zero in ``points``."""

    variables: Int[Tensor, "start place"]
    mask: Float[Tensor, "start place"]
    points: Float[Tensor, "start place row"]
    budget: Budget

    @property
    def size(self) -> Float[Tensor, "start 1"]:
        return self.mask.sum(1, keepdim=True)

    @property
    def width(self) -> int:
        return self.mask.shape[1]

    def block(self, matrix: Float[Tensor, "variable variable"]) -> Tensor:
        """Each start's square block of a matrix, padded with zeros, with an axis for clusters."""
        block = matrix[self.variables[:, :, None], self.variables[:, None]]
        return (block * self.mask[:, :, None] * self.mask[:, None])[:, None]

    def factor(self, blocks: Float[Tensor, "start cluster place place"]) -> "Factor":
        lower = torch.linalg.cholesky_ex(blocks + torch.diag_embed(1 - self.mask)[:, None]).L
        identity = torch.eye(lower.shape[-1], dtype=lower.dtype, device=lower.device)
        pivots = lower.diagonal(dim1=-2, dim2=-1)
        inverse = solve_lower(lower, identity)
        return Factor(lower, inverse, 2 * pivots.log().sum(-1))

    def _row_blocks(self, n_clusters: int) -> list[slice]:
        """Blocks within which every cluster of every start may have its own copy of the points."""
        return self.budget.batches(self.points.shape[2], 16 * n_clusters * self.mask.numel())

    def products(self, weights: Weights, others: Float[Tensor, "*start row other"]) -> Tensor:
        """Σ weight · point · otherᵀ over the rows: (start, cluster, place, other)."""

        def over(rows: slice) -> Tensor:
            weighted = weights[:, :, None, rows] * self.points[:, None, :, rows]
            return product(weighted.flatten(1, 2), others[..., rows, :])

        total = reduce(Tensor.add_, map(over, self._row_blocks(weights.shape[1])))
        return total.unflatten(1, (weights.shape[1], -1))

    def moments(self, weights: Weights) -> tuple[Tensor, Tensor, Tensor]:
        """Each cluster's size, sum and sum of outer products."""
        points = self.points.mT
        return (
            weights.sum(-1, keepdim=True),
            product(weights, points),
            self.products(weights, points),
        )

    def distances(self, means: Tensor, factor: "Factor") -> Float[Tensor, "start cluster row"]:
        """Squared Mahalanobis distances from each cluster's mean: ‖L⁻¹x − L⁻¹μ‖²."""
        shift = product(factor.inverse, means[..., None])
        if factor.inverse.shape[1] < means.shape[1]:
            # One factor serves all clusters, so the square expands into one product.
            white, centres = product(factor.inverse[:, 0], self.points), shift[..., 0]
            lengths = white.square().sum(1, True) + centres.square().sum(2, True)
            return add_product_(lengths, centres, white, -2).clamp_(min=0)
        shift, inverse = shift.flatten(1, 2), factor.inverse.flatten(1, 2)

        def over(rows: slice) -> Tensor:
            white = product(inverse, self.points[..., rows]).sub_(shift)
            return white.square_().unflatten(1, means.shape[1:]).sum(2)

        return in_chunks(over, self._row_blocks(means.shape[1]), dim=2)


class Factor(NamedTuple):
    """Cholesky factors, their inverses, and the log determinants of the matrices."""

    lower: Float[Tensor, "start cluster place place"]
    inverse: Float[Tensor, "start cluster place place"]
    log_det: Float[Tensor, "start cluster"]

    def trace(self, other: Tensor) -> Float[Tensor, "start cluster"]:
        """The trace of each matrix's inverse times another."""
        return (product(self.inverse, other) * self.inverse).sum((2, 3))


def outer(left: Tensor, right: Tensor) -> Tensor:
    return left[..., :, None] * right[..., None, :]


@dataclass(frozen=True)
class Cloud:
    """Standardised rows, centred on the prior's mean, with that prior.

    On s variables, a covariance is inverse-Wishart with α + s − 1 degrees of freedom and a block
    of ``scale``. The priors of all subsets are then marginals of one another.
    """

    table: Table
    family: Gaussian
    alpha: float
    delta: float
    scale: Float[Tensor, "variable variable"]

    @classmethod
    def of(cls, table: Table) -> "Cloud":
        (family,) = table.families
        assert isinstance(family, Gaussian)
        if family.shape.ndim or family.weight.ndim:
            raise InputError("With a covariance matrix, the prior takes one alpha and one delta.")
        cloud = cls(table, family, 2 * float(family.shape), float(family.weight), family.rate)
        correlation = _correlation(cloud.points)
        # A prior that follows the data must not follow a wild row.
        distance = cloud.points.abs().amax(0)
        if (wild := distance > WILD).any() and (~wild).sum() > len(correlation):
            everyone, correlation = correlation, _correlation(cloud.points[:, ~wild])
            _refuse_collinear(correlation, family.columns)
            if not (_unexplained(everyone) > 1e-3 * COLLINEAR).all():
                raise InputError(
                    f"Row {int(distance.argmax()) + 1} lies so far from the others that the "
                    "covariance is singular. Correct or drop it, or use covariance='diag'."
                )
        _refuse_collinear(correlation, family.columns)
        beta = (2 * family.rate).sqrt()
        return replace(cloud, scale=correlation * outer(beta, beta))

    @cached_property
    def points(self) -> Float[Tensor, "variable row"]:
        points = self.table.coordinates(self.table.features(slice(0, self.table.n_rows)))
        location = self.family.location
        return (points if location is None else points - location).T.contiguous()

    @cached_property
    def squares(self) -> Float[Tensor, "variable row"]:
        return self.points.square()

    @cached_property
    def mean(self) -> Float[Tensor, " variable"]:
        return self.table.weighed(self.points).sum(1) / self.table.total_mass

    @cached_property
    def covariance(self) -> Float[Tensor, "variable variable"]:
        """Of all the rows, by maximum likelihood."""
        centred = self.points - self.mean[:, None]
        return product(self.table.weighed(centred), centred.T) / self.table.total_mass

    def factor(self, variables: Tensor) -> Float[Tensor, "kept kept"]:
        """The Cholesky factor of a block of ``covariance``, by QR, to keep more digits."""
        centred = (self.points[variables] - self.mean[variables, None]).T
        if (mass := self.table.mass) is not None:
            centred = centred * mass[:, None].sqrt()
        upper = torch.linalg.qr(centred, mode="r").R
        return upper.T * upper.diagonal().sign() / self.table.total_mass**0.5

    def subset(self, support: Support, width: int | None = None) -> Subset:
        """A ``width`` that no support exceeds saves a wait for the device."""
        width = width or max(int(support.sum(1).max()), 1)
        mask, index = support.sort(dim=1, descending=True, stable=True)
        mask, index = mask[:, :width], index[:, :width]
        return Subset(index, mask, self.points[index].mul_(mask[..., None]), self.table.budget)

    def start_bytes(self, n_clusters: int, support: Support) -> int:
        """Only a wide table is worth a wait, to learn how many variables the starts select."""
        n_variables, n_rows = self.points.shape
        width = n_variables
        if n_variables > 32:
            # A start gains one variable at most in each step of a warm-up.
            width = min(int(support.sum(1).max()) + len(settings.WARM_UP) + 1, n_variables)
        return 32 * (n_clusters + 2) * width * (n_rows + n_variables)


def _correlation(points: Float[Tensor, "variable row"]) -> Float[Tensor, "variable variable"]:
    centred = points - points.mean(1, keepdim=True)
    unit = centred / centred.norm(dim=1, keepdim=True).clamp(min=1e-300)
    return product(unit, unit.T).fill_diagonal_(1.0)


def _unexplained(correlation: Tensor) -> Float[Tensor, " variable"]:
    """The share of each variable's variance that the earlier ones leave."""
    identity = torch.eye(len(correlation), dtype=correlation.dtype, device=correlation.device)
    return torch.linalg.cholesky_ex(correlation + 1e-14 * identity).L.diagonal().square()


def _refuse_collinear(correlation: Tensor, columns: Tensor) -> None:
    exhausted = ~(_unexplained(correlation) > COLLINEAR)
    if exhausted.any():
        j = int(exhausted.nonzero()[0])
        slopes = torch.linalg.solve(correlation[:j, :j], correlation[:j, j]).abs()
        raise Collinear(int(columns[j]), columns[:j][slopes > 1e-4 * slopes.max()].tolist())
