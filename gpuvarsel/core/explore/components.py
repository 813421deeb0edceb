"""Leading principal components."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.kernels import add_product_, product
from gpuvarsel.core.runtime.transfer import fetch, normal_numbers

#: Up to this many rows or columns the decomposition is exact, and beyond, by subspace iteration.
EXACT = 600
#: That iteration's passes, and the spare directions that it carries.
PASSES, SPARE = 4, 16
#: The noise is first measured on what this many components leave.
STRONGEST = 5


def leading(
    centred: Float[Tensor, "*table row column"], count: int, n_passes: int | None = None
) -> tuple[Float[Tensor, "*table row component"], np.ndarray]:
    """Return the rows' scores on at most ``count`` components, and each one's sum of squares."""
    return decomposed(centred, count, n_passes)[:2]


def decomposed(
    centred: Float[Tensor, "*table row column"],
    count: int,
    n_passes: int | None = None,
    start: Float[Tensor, "*table row some"] | None = None,
) -> tuple[Float[Tensor, "*table row component"], np.ndarray, np.ndarray]:
    """Return what ``leading`` does, and each table's total sum of squares.

    Beyond a table's rank, scores and sums of squares are 0.

    Args:
        n_passes: Of subspace iteration, whatever the table's size. Padding a table with zeros then
            does not change its result. By default, that of a small table is exact.
        start: Scores from which that iteration begins, in place of random ones.
    """
    total = torch.linalg.vector_norm(centred, dim=-1).square().sum(-1)
    is_iterated = n_passes is not None and min(centred.shape[-2:]) > count + SPARE
    is_wide = is_iterated or centred.shape[-2] <= centred.shape[-1]
    short = centred if is_wide else centred.mT
    if is_iterated or short.shape[-2] > EXACT:
        basis, reduced = _subspace(short, count + SPARE, n_passes or PASSES, start)
        vectors, values, spectrum, (totals,) = _eigen(reduced, count, total)
        vectors = product(basis, vectors)
    else:
        vectors, values, spectrum, (totals,) = _eigen(product(short, short.mT), count, total)
    points = vectors * values.sqrt() if is_wide else product(centred, vectors)
    return _signed(points, values), spectrum, totals


def _subspace(
    table: Tensor, count: int, n_passes: int, start: Tensor | None
) -> tuple[Float[Tensor, "*table row vector"], Float[Tensor, "*table vector vector"]]:
    """Return a basis that about spans the leading scores, and the rows' Gram matrix in it."""
    n_rows, n_columns = table.shape[-2:]
    drawn = normal_numbers(n_rows, count, table.device)
    basis = drawn.to(table.dtype).expand(*table.shape[:-1], -1)
    if start is not None:
        start = torch.nn.functional.pad(start, (0, count - start.shape[-1]))
        basis = start.where(start.any(-2, keepdim=True), basis)
    # With the few vectors as rows, a CPU takes these products in half the time.
    if n_rows * (n_columns + (n_passes + 1) * count) < (2 * n_passes + 1) * n_columns * count:
        gram = product(table, table.mT)
        for _ in range(n_passes):
            basis = torch.linalg.qr(product(basis.mT, gram).mT).Q
        return basis, product(product(basis.mT, gram), basis)
    for _ in range(n_passes):
        basis = torch.linalg.qr(product(product(basis.mT, table), table.mT).mT).Q
    reduced = product(basis.mT, table)
    return basis, product(reduced, reduced.mT)


def leading_of_products(
    products: Float[Tensor, "row some"], step: int, count: int
) -> Float[Tensor, "row component"]:
    """The scores of all rows on the components of every ``step``th, from their inner products."""
    vectors, values, *_ = _eigen(products[..., ::step, :], count)
    return _signed(product(products, vectors) / values.sqrt(), values)


def _signed(points: Tensor, values: Tensor) -> Tensor:
    """A component's sign differs between devices, so its longer tail is made the positive one."""
    return points * (points / values.sqrt()).pow(3).sum(-2, True).sign().add_(0.5).sign_()


def _eigen(
    gram: Tensor, count: int, *others: Tensor
) -> tuple[Tensor, Tensor, np.ndarray, list[np.ndarray]]:
    """Return the leading vectors, their values as a row, and those values on the host.

    Beyond a table's rank the vectors and the host's values are 0, and the row's values are 1.
    Any ``others`` are copied to the host at the same time.
    """
    # In float32 it can fail to converge where many values are equal.
    values, vectors = torch.linalg.eigh(gram.double())
    values = values[..., None, :]
    is_real = values > 1e-6 * values[..., -1:]
    spectrum, *on_host = fetch((values * is_real)[..., 0, :], *others)
    kept = slice(values.shape[-1] - min(count, np.count_nonzero(spectrum, axis=-1).max()), None)
    vectors, values = (vectors * is_real)[..., kept], values.where(is_real, 1.0)[..., kept]
    vectors, values = (each.flip(-1).to(gram.dtype) for each in (vectors, values))
    return vectors, values, spectrum[..., kept][..., ::-1].copy(), on_host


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
    centred: Float[Tensor, "table row column"], components: Float[Tensor, "table row component"]
) -> tuple[Float[Tensor, "table row 1"], Float[Tensor, "table 1 column"]]:
    """Return a factor for each row and column, whose products are the spread that components leave.

    Divided by them, the noise is even, as the count of components above it assumes. Rows, columns
    and components of zeros are padding.
    """
    is_used = components.any(1, keepdim=True)
    basis = torch.linalg.qr(components).Q * is_used
    squares = centred.square()
    by_row, by_column = squares.sum(2, True), squares.sum(1, True)
    is_row, is_column = by_row > 0, by_column > 0
    n_rows, n_columns = is_row.sum(1, True), is_column.sum(2, True)
    floor = 1e-6 * by_row.sum(1, True) / (n_rows * n_columns) + 1e-30
    add_product_(squares.copy_(centred), basis, product(basis.mT, centred), -1).square_()
    leverage = (1 - basis.square().sum(2, keepdim=True)).clamp(min=0.25)
    by_row = torch.ones_like(by_row)
    for _ in range(3):
        by_column = product((is_row / (by_row * leverage)).mT, squares) / n_rows + floor
        weights = is_column / by_column
        by_row = product(weights, squares.mT).mT / leverage + floor * weights.sum(2, True)
        by_row = by_row / n_columns
    lost = 1 + is_used.sum(2, True)
    return _shrunk(by_row, is_row, n_columns - lost), _shrunk(by_column, is_column, n_rows - lost)


def without_factors(
    centred: Float[Tensor, "table row column"], basis: Float[Tensor, "table row factor"]
) -> Float[Tensor, "table row column"]:
    """Return the standardised residuals from some orthonormal factors, which these columns gave.

    The factors took with them the noise along their loadings, which would leave even independent
    columns correlated. So fresh noise is put there. Zeros are padding.
    """
    loadings, is_row = product(basis.mT, centred), centred.any(2, keepdim=True)
    rest = centred - product(basis, loadings)
    sd = (rest.square().sum(1, True) / is_row.sum(1, True)).sqrt().clamp(min=1e-15)
    directions = torch.linalg.qr((loadings / sd).mT).Q * basis.any(1, keepdim=True)
    noise = normal_numbers(basis.shape[1], basis.shape[2], basis.device).to(basis.dtype) * is_row
    return rest / sd + product(noise, directions.mT) * centred.any(1, keepdim=True)


def _shrunk(variances: Tensor, is_used: Tensor, freedom: Tensor) -> Tensor:
    """Return their roots, without the part of their logarithms' spread that sampling explains."""
    logs = variances.log().where(is_used, torch.nan)
    logs = logs - logs.nanmean((1, 2), True)
    kept = (1 - 2 / freedom.clamp(min=1) / logs.square().nanmean((1, 2), True)).clamp(min=0)
    return (logs * kept / 2).nan_to_num_(0.0).exp()
