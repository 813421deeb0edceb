"""Operations that torch's own would get wrong, or do slowly or differently, on some device."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

#: Up to CUDA 13.1, a batched triangular solve is silently wrong beyond 524,280 right-hand sides.
MOST_RIGHT_HAND_SIDES = 1 << 18
#: A long axis is ranked by its runs of this many values first.
RUN_LENGTH = 32


def product(left: Tensor, right: Tensor) -> Tensor:
    """``left @ right``, for batches of matrices.

    On CUDA, torch 2.13 gives one whose inner size is 1 to Triton, which needs a C compiler.
    """
    if left.shape[-1] == 1:
        return left * right
    if left.ndim == right.ndim == 2:
        return torch.mm(left, right)
    is_paired = left.ndim == right.ndim == 3 and left.shape[0] == right.shape[0]
    return torch.bmm(left, right) if is_paired else torch.matmul(left, right)


def add_product_(total: Tensor, left: Tensor, right: Tensor, alpha: float = 1) -> Tensor:
    """Add ``alpha * product(left, right)`` in place, to one matrix or to one batch of them."""
    if left.shape[-1] == 1:
        return total.addcmul_(left, right, value=alpha)
    return (total.addmm_ if total.ndim == 2 else total.baddbmm_)(left, right, alpha=alpha)


def solve_lower(lower: Tensor, right: Tensor) -> Tensor:
    """L⁻¹ B for lower triangular L."""
    if right.shape[-1] <= MOST_RIGHT_HAND_SIDES:
        return torch.linalg.solve_triangular(lower, right, upper=False)
    parts = right.split(MOST_RIGHT_HAND_SIDES, -1)
    return torch.cat([solve_lower(lower, part) for part in parts], -1)


@lru_cache(maxsize=16)
def _countdown(length: int, device: torch.device) -> Tensor:
    return torch.arange(length - 1, -1, -1, device=device)


def largest(values: Tensor, count: int, grain: float) -> Tensor:
    """The places of the ``count`` largest values along the last axis, the largest first.

    ``topk`` leaves its order on ties open, and devices round differently. So values count in whole
    grains, and of equal ones the first comes first.
    """
    length = values.shape[-1]
    if length > 4 * RUN_LENGTH * count:
        # They lie in the runs whose own largest are the largest.
        padded = torch.nn.functional.pad(values, (0, -length % RUN_LENGTH), value=-torch.inf)
        tops = largest(padded.unflatten(-1, (-1, RUN_LENGTH)).amax(-1), count, grain)
        within = torch.arange(RUN_LENGTH, device=values.device)
        places = (sort(tops)[..., None] * RUN_LENGTH + within).flatten(-2)
        return places.gather(-1, largest(padded.gather(-1, places), count, grain))
    # A key holds its own place in its last bits, so only values need to be ranked.
    n_bits = length.bit_length()
    bound = 2.0 ** (60 - n_bits)
    grains = (values / grain).round_().nan_to_num_(bound).clamp_(-bound, bound).long()
    keys = torch.add(_countdown(length, values.device), grains, alpha=1 << n_bits, out=grains)
    return (length - 1) - (top_values(keys, count) & ((1 << n_bits) - 1))


def picked(values: Tensor, places: Tensor) -> Tensor:
    """Places on the last axis, of a matrix's columns or of a vector, for one table or for each."""
    if places.ndim == 1:
        return values.index_select(-1, places)
    if values.ndim > places.ndim:
        places = places[:, None].expand(-1, values.shape[1], -1)
    return values.gather(-1, places)


def sort(values: Tensor) -> Tensor:
    """Ascending along the last axis. On the CPU, NumPy's vector sort is many times faster."""
    if values.device.type != "cpu":
        return values.sort().values.contiguous()
    return torch.from_numpy(np.sort(values.contiguous().numpy()))


def top_values(values: Tensor, count: int) -> Tensor:
    """The ``count`` largest along the last axis, the largest first."""
    if values.device.type != "cpu" or not count:
        return values.topk(count).values
    host, first = values.contiguous().numpy(), values.shape[-1] - count
    if first > 256:
        host, first = np.partition(host, first)[..., first:], 0
    return torch.from_numpy(np.sort(host)[..., first:]).flip(-1)


def ordered(values: Tensor) -> tuple[Tensor, Tensor]:
    """Finite values sorted along the last axis, as keys that tie where they do; and their places.

    The places ride in the last bits, since sorting is many times faster than an argsort.
    """
    mask = (1 << values.shape[-1].bit_length()) - 1
    bits = (values.double() + 0.0).view(torch.int64).bitwise_and_(~mask)
    keys = bits.add_(torch.arange(values.shape[-1], device=values.device))
    keys = sort(keys.view(torch.float64)).view(torch.int64)
    return keys & ~mask, keys & mask


def runs(values: Tensor) -> tuple[Tensor, Tensor]:
    """For each of some sorted values, where its run of equal ones begins, and where it ends."""
    length = values.shape[-1]
    place = torch.arange(length, device=values.device)
    is_new = torch.nn.functional.pad(values[..., 1:] != values[..., :-1], (1, 0), value=True)
    if values.device.type != "cpu":
        # Scans are slow on a CPU, but here they spare the host two waits.
        is_last = is_new.roll(-1, -1)
        ends = (place + 1).where(is_last, length).flip(-1).cummin(-1).values.flip(-1)
        return (place * is_new).cummax(-1).values, ends
    if bool(is_new.all()):
        return place.expand_as(values), (place + 1).expand_as(values)
    (begins,) = is_new.flatten().nonzero().T
    run, first = is_new.flatten().cumsum(0, dtype=torch.int32).sub_(1), begins % length
    last = first + begins.diff(append=begins.new_full((1,), len(run)))
    return first.index_select(0, run).view_as(values), last.index_select(0, run).view_as(values)
