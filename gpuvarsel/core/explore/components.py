"""Leading principal components."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send

#: Up to this many rows or columns the decomposition is exact, and beyond, by subspace iteration.
EXACT = 600
#: That iteration's passes, and the spare directions that it carries.
PASSES, SPARE = 4, 16
#: The noise is first measured on what this many components leave.
STRONGEST = 5


def leading(
    centred: Float[Tensor, "row column"], count: int
) -> tuple[Float[Tensor, "row component"], np.ndarray]:
    """The rows' scores on at most ``count`` components, and each one's sum of squares."""
    is_wide = centred.shape[-2] <= centred.shape[-1]
    short = centred if is_wide else centred.mT
    if short.shape[-2] <= EXACT:
        vectors, values = _eigen(product(short, short.mT), count)
    else:
        drawn = np.random.default_rng(0).standard_normal((short.shape[-2], count + SPARE))
        basis = send(short.device, drawn)[0].to(short.dtype)
        # With the few vectors as rows, a CPU takes these products in half the time.
        for _ in range(PASSES):
            basis = torch.linalg.qr(((basis.mT @ short) @ short.mT).mT).Q
        reduced = basis.mT @ short
        vectors, values = _eigen(reduced @ reduced.mT, count)
        vectors = basis @ vectors
    points = vectors * values.sqrt() if is_wide else product(centred, vectors)
    return _signed(points, values), values[..., 0, :].cpu().numpy().astype(float)


def leading_of_products(
    products: Float[Tensor, "row some"], step: int, count: int
) -> Float[Tensor, "row component"]:
    """The scores of all rows on the components of every ``step``th, from their inner products."""
    vectors, values = _eigen(products[..., ::step, :], count)
    return _signed(product(products, vectors) / values.sqrt(), values)


def _signed(points: Tensor, values: Tensor) -> Tensor:
    """A component's sign differs between devices, so its longer tail is made the positive one."""
    return points * (points / values.sqrt()).pow(3).sum(-2, True).sign().add_(0.5).sign_()


def _eigen(gram: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The leading vectors, and their values as a row. Beyond a table's rank the vectors are 0."""
    # In float32 it can fail to converge where many values are equal.
    values, vectors = torch.linalg.eigh(gram.double())
    values = values[..., None, :]
    is_real = values > 1e-6 * values[..., -1:]
    kept = slice(values.shape[-1] - min(count, int(is_real.sum(-1).max())), None)
    vectors, values = (vectors * is_real)[..., kept], values.where(is_real, 1.0)[..., kept]
    return vectors.flip(-1).to(gram.dtype), values.flip(-1).to(gram.dtype)


def n_above_noise(variances: np.ndarray, total: float, shape: tuple[int, int]) -> int:
    """Return how many components pass the largest that noise of the remaining variance would give.

    A few equal components hide each other, so among the first third the last that passes counts.
    """
    counts = np.arange(len(variances))
    n, m = shape[0] - 1 - counts, shape[1] - counts
    left = total - np.cumsum(variances) + variances
    edge = 1.15 * left / (n * m).clip(min=1) * (np.sqrt(n.clip(0)) + np.sqrt(m.clip(0))) ** 2
    is_above = (variances >= edge) & (np.minimum(n, m) >= 2)
    is_counted = is_above & ((3 * counts < min(shape)) | np.logical_and.accumulate(is_above))
    return int(counts[is_counted].max(initial=-1)) + 1


def noise_levels(
    centred: Float[Tensor, "row column"], components: Float[Tensor, "row component"]
) -> tuple[Float[Tensor, "row 1"], Float[Tensor, " column"]]:
    """A factor for each row and each column, whose products are the spread that components leave.

    Divided by them, the noise is even, as the count of components above it assumes.
    """
    basis = torch.linalg.qr(components).Q
    squares = product(basis, basis.T @ centred).sub_(centred).square_()
    squares /= (1 - basis.square().sum(1, keepdim=True)).clamp(min=0.25)
    squares += (
        1e-6 * torch.linalg.vector_norm(centred, dim=1).square().mean() / centred.shape[1] + 1e-30
    )
    by_row = squares.new_ones(len(squares), 1)
    for _ in range(3):
        by_column = by_row[:, 0].reciprocal() @ squares / len(squares)
        by_row = (squares @ by_column.reciprocal())[:, None] / len(by_column)
    n_rows, n_columns = (max(size - 1 - basis.shape[1], 1) for size in centred.shape)
    return _shrunk(by_row, n_columns).sqrt(), _shrunk(by_column, n_rows).sqrt()


def _shrunk(variances: Tensor, freedom: int) -> Tensor:
    """Without the part of their logarithms' spread that sampling explains."""
    logs = variances.log() - variances.log().mean()
    return (logs * (1 - 2 / freedom / logs.square().mean()).clamp(min=0)).exp()
