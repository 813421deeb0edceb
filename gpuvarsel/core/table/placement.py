"""A matrix's way onto its device."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from scipy import sparse

from gpuvarsel.arguments import whole_number
from gpuvarsel.core.runtime import devices
from gpuvarsel.core.runtime.budget import Budget
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.core.table.cells import Cells, DenseCells
from gpuvarsel.core.table.sparse import SparseCells

T = TypeVar("T")

#: float32 or float64, dense or CSR. NaN is a missing cell. A stack has its tables on a first axis.
Matrix = Any


@dataclass
class Placement:
    """Where work runs, and within how many bytes; None takes them from the free memory.

    Attributes:
        on_fallback: Where the GPU was our choice, it is warned when the work moves to the CPU.
    """

    device: torch.device
    memory_budget: int | None
    on_fallback: Callable[[str], object] | None = None

    @classmethod
    def choose(
        cls, machine: Machine, shape: tuple[int, int], on_fallback: Callable[[str], object]
    ) -> "Placement":
        if (memory_budget := machine.memory_budget) is not None:
            memory_budget = whole_number("memory_budget, in bytes,", memory_budget)
        device = devices.choose_device(machine.device, shape[0] * shape[1])
        is_our_gpu = machine.device == "auto" and device.type != "cpu"
        return cls(device, memory_budget, on_fallback if is_our_gpu else None)

    def run(
        self,
        matrix: Matrix,
        work: Callable[[Cells], T],
        needed: int = 0,
        mass: np.ndarray | None = None,
    ) -> T:
        """Move the matrix to the device, once, and work on it there. The work may be restarted."""
        try:
            with devices.failures_explained(self.device):
                return self._run(matrix, work, needed, mass)
        except devices.DeviceError as error:
            if self.on_fallback is None:
                raise
            self.on_fallback(
                f"The work ran on the CPU, since the GPU cannot be used: {error.reason}. The "
                "result is not affected. Choose the device 'cpu' to go there at once."
            )
        with suppress(RuntimeError):
            torch.cuda.empty_cache()
        self.device, self.on_fallback = torch.device("cpu"), None
        return self._run(matrix, work, needed, mass)

    def _run(
        self, matrix: Matrix, work: Callable[[Cells], T], needed: int, mass: np.ndarray | None
    ) -> T:
        is_sparse = sparse.issparse(matrix)
        arrays = [matrix.indptr, matrix.indices, matrix.data] if is_sparse else [matrix]
        n_bytes = sum(array.nbytes for array in arrays)
        total = devices.plan_memory(self.device, n_bytes, needed, self.memory_budget)
        tensors: list[torch.Tensor] = []

        def attempt(budget: Budget) -> T:
            if not tensors:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "The given NumPy array is not writable")
                    tensors.extend([torch.from_numpy(array).to(self.device) for array in arrays])
            sent = None if mass is None else torch.from_numpy(mass).to(self.device)
            if is_sparse:
                offsets, indices, values = tensors
                return work(
                    SparseCells(offsets.long(), indices, values, matrix.shape[1], budget, sent)
                )
            return work(DenseCells(tensors[0], budget, sent))

        # Threads pay sooner in a stack, whose operations are long for its cells.
        n_cells = math.prod(matrix.shape) * (8 if matrix.ndim == 3 else 1)
        with devices.numerics(self.device, n_cells):
            return devices.run_within(total, self.device, n_bytes + needed, attempt)
