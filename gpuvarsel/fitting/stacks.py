"""Requests for tables of one shape and kinds, solved as stacks."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from gpuvarsel.core.batch_size import tables_per_batch
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.runtime import devices
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.encoding import Matrix
from gpuvarsel.fitting.request import Request


def size_of_batches(request: Request, n_tables: int) -> int:
    """Return how many of so many tables like this one go into each of some equal stacks."""
    if not _can_be_stacked(request):
        return 1
    n_rows, n_columns = request.matrix.shape
    device = devices.choose_device(request.machine.device, n_tables * n_rows * n_columns)
    budget = devices.plan_memory(device, 0, 0, request.placement.memory_budget)
    budget = min(budget, devices.MOST_BUDGET)
    most = tables_per_batch(n_rows, request.schema.layout, request.plan, device, budget)
    return -(-n_tables // -(-n_tables // most))


def alike_tables(requests: Sequence[Request]) -> Iterator[list[int]]:
    """Yield the places of the requests that may be solved as one stack."""
    alike: dict[Hashable, list[int]] = {}
    for place, request in enumerate(requests):
        alike.setdefault(_kind(request) if len(requests) > 1 else 0, []).append(place)
    for places in alike.values():
        size = size_of_batches(requests[places[0]], len(places)) if len(places) > 1 else 1
        yield from (places[first : first + size] for first in range(0, len(places), size))


def _can_be_stacked(request: Request) -> bool:
    is_plain = not sparse.issparse(request.matrix) and request.sample.mass is None
    return is_plain and request.covariance not in JOINT


def _kind(request: Request) -> Hashable:
    """Return all that the tables of a stack must share."""
    matrix, support = request.matrix, request.support
    if not _can_be_stacked(request):
        return id(request)
    arrays = *request.schema.layout, np.isnan(matrix).any(), support
    given = request.plan, request.prior, request.covariance, request.machine
    return matrix.shape, *(np.asarray(each, float).tobytes() for each in arrays), *given


def placed(request: Request, n_tables: int, on_fallback: Callable[[str], object]) -> Request:
    """Return the request with its device chosen again for a stack of so many tables.

    A GPU may suit the stack where it did not suit one table.
    """
    if n_tables == 1:
        return request
    n_rows, n_columns = request.matrix.shape
    placement = Placement.choose(request.machine, (n_tables * n_rows, n_columns), on_fallback)
    return replace(request, placement=placement)


def stacked(matrices: Sequence[Matrix]) -> Matrix:
    """Return the matrices on a new first axis. One alone stays as it is."""
    return matrices[0] if len(matrices) == 1 else np.stack(matrices)
