"""The device, the memory budget, and torch's global settings for the length of a call."""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import psutil
import torch

from gpuvarsel.core import settings
from gpuvarsel.core.runtime.budget import Budget
from gpuvarsel.core.runtime.threads import numpy_alone, useful_threads
from gpuvarsel.errors import InputError

T = TypeVar("T")
MIB = 1 << 20

#: Under this many cells, ``device="auto"`` stays on the CPU: kernel launches would dominate.
GPU_MIN_CELLS = 50_000
#: The least budget that a retry after running out of memory may use.
LEAST_BUDGET = MIB
#: The most. No chunk then has 2³¹ elements, where CUDA's products, sorts and scans overflow.
MOST_BUDGET = 1 << 34

# The CPU's allocator, cuBLAS and cuSOLVER all say it with a plain RuntimeError.
_NO_MEMORY = re.compile(
    r"can't allocate memory|not enough memory|out of memory|ALLOC_FAILED|bad_alloc", re.IGNORECASE
)
_ASKED = re.compile(r"to allocate ([\d.]+ \w+)")
_WARM_UP, _WARMED_UP = threading.Lock(), set[torch.device]()


class DeviceError(InputError):
    """A device cannot do the work. ``reason`` is a clause that says why."""

    def __init__(self, device: torch.device, reason: str, remedy: str) -> None:
        super().__init__(f"The device '{device}' cannot be used: {reason}. {remedy}")
        self.reason = reason

    def __reduce__(self) -> tuple[type, tuple]:
        return InputError, self.args


def choose_device(name: str | torch.device, n_cells: int) -> torch.device:
    """The device that a user's choice stands for. One that is named is checked to be usable."""
    if name == "auto":
        return torch.device(
            "cuda" if n_cells >= GPU_MIN_CELLS and torch.cuda.is_available() else "cpu"
        )
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise InputError(
            f"Unknown device {name!r}. Use 'auto', 'cpu', 'cuda' or 'cuda:N'."
        ) from None
    if device.type == "mps":
        raise InputError(
            "Apple's MPS has no float64, which the scores need. Use the device 'cpu' instead."
        )
    if device.type == "cuda" and not torch.cuda.is_available():
        raise InputError(
            "CUDA was asked for, but torch finds no CUDA device. Use the device 'cpu' or 'auto', "
            "or install a CUDA build of torch and check the driver."
        )
    if device.type != "cpu":
        with failures_explained(device):
            torch.zeros(1, dtype=torch.float64, device=device).cpu()
    return device


@contextmanager
def failures_explained(device: torch.device) -> Iterator[None]:
    """Turn whatever goes wrong on a GPU into a ``DeviceError``.

    Each back end fails in a way of its own, and some only at their first use: ``lgamma`` and
    ``digamma`` are compiled then.
    """
    try:
        yield
    except Exception as error:
        if device.type == "cpu" or isinstance(error, InputError | Warning):
            raise
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        remedy = (
            "Use the device 'cpu', or 'auto', which falls back to it. To mend the GPU, check that "
            "the driver and torch's CUDA build match."
        )
        raise DeviceError(device, f"it failed with “{cause}”", remedy) from error


def free_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    return int(psutil.virtual_memory().available)


def plan_memory(device: torch.device, table_bytes: int, needed: int, chosen: int | None) -> int:
    """The budget in bytes. Refuse at once if the table and the least working set cannot fit.

    Args:
        needed: Working memory that no chunking can save.
        chosen: The user's budget, if any.
    """
    free = free_bytes(device)
    needed += 0 if device.type == "cpu" else table_bytes
    require_memory(needed, free, device)
    if chosen is not None:
        return chosen
    share = (free - needed) // 2
    # On a CPU, larger chunks are no faster.
    return min(share, max(512 * MIB, 2 * table_bytes)) if device.type == "cpu" else share


def require_memory(needed: int, free: int, device: torch.device) -> None:
    if needed > free:
        reason = f"this table needs about {_gib(needed)} of its memory, and {_gib(free)} is free"
        raise DeviceError(device, reason, _more_memory(device))


def _gib(n_bytes: int) -> str:
    return f"{n_bytes / 2**30:,.2f} GiB" if n_bytes >= 10 * MIB else f"{n_bytes / MIB:.2g} MiB"


def _more_memory(device: torch.device) -> str:
    elsewhere = "a machine with more" if device.type == "cpu" else "the device 'cpu'"
    return f"Use fewer rows, columns or starts, free some memory, or use {elsewhere}."


def run_within(total: int, device: torch.device, needed: int, work: Callable[[Budget], T]) -> T:
    """Do the work, and do it again with smaller chunks whenever memory runs out.

    Args:
        needed: The bytes that no chunking can save, for the message.
    """
    total = min(total, MOST_BUDGET)
    while True:
        try:
            return work(Budget(total, 8 * MIB if device.type == "cpu" else total))
        except (RuntimeError, MemoryError) as error:
            if not isinstance(
                error, torch.OutOfMemoryError | MemoryError
            ) and not _NO_MEMORY.search(str(error)):
                raise
            if total <= LEAST_BUDGET:
                asked = _ASKED.search(str(error))
                reason = (
                    "it ran out of memory even with the smallest chunks. This table needs about "
                    f"{_gib(needed)}" + (f", and a request for {asked[1]} failed" if asked else "")
                )
                raise DeviceError(device, reason, _more_memory(device)) from None
        total = max(total // 4, LEAST_BUDGET)
        if device.type == "cuda":
            torch.cuda.empty_cache()


def load_linear_algebra(device: torch.device) -> None:
    """Make torch load its CUDA solvers, which fails if two threads ask at once (pytorch#90613)."""
    with _WARM_UP:
        if device not in _WARMED_UP:
            torch.linalg.cholesky_ex(torch.ones(1, 1, device=device))
            _WARMED_UP.add(device)


@contextmanager
def numerics(device: torch.device, n_cells: int) -> Iterator[None]:
    """Exact float32 products, no autograd, and a fitting number of threads; all put back after."""
    if device.type == "cuda":
        load_linear_algebra(device)
    backends = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)  # type: ignore[attr-defined]
    precisions = [backend.fp32_precision for backend in backends]
    threads = torch.get_num_threads()
    try:
        for backend in backends:
            backend.fp32_precision = "ieee"
        if device.type == "cpu":
            torch.set_num_threads(useful_threads(threads, n_cells))
        with (
            torch.inference_mode(),
            torch.autocast(device.type, enabled=False),
            numpy_alone(threads),
        ):
            yield
    finally:
        torch.set_num_threads(threads)
        for backend, precision in zip(backends, precisions, strict=True):
            # "none" inherits torch's general setting, and reads as that.
            backend.fp32_precision = "none"
            if backend.fp32_precision != precision:
                backend.fp32_precision = precision


def working_bytes(shape: tuple[int, int], n_clusters: int, n_starts: int) -> int:
    """The memory that a fit needs beside its table, however small its chunks."""
    n_rows, n_columns = shape
    one_start = 8 * n_clusters * (24 * n_rows + 16 * n_columns)
    return one_start + n_starts * (32 * min(n_rows, 2 * settings.SAMPLE_ROWS) + 16 * n_columns)
