"""Count what a piece of work asks of a device. None of the counts depends on which device."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

#: Operations whose result the host waits for.
_WAITS = {"item", "_local_scalar_dense", "is_nonzero", "nonzero", "_unique2", "masked_select"}
_COPIES = (torch.Tensor.cpu, torch.Tensor.tolist)
#: Matrix products, and where their left factor is among the arguments.
_PRODUCTS = {"mm": 0, "bmm": 0, "matmul": 0, "addmm": 1, "addmm_": 1, "baddbmm": 1}


@dataclass
class Counts:
    """``operations`` leaves out views. ``product_seconds`` is true only on a CPU."""

    operations: int = 0
    synchronisations: int = 0
    product_flops: int = 0
    float32_flops: int = 0
    product_seconds: float = 0.0
    largest_bytes: int = 0


class _Operations(TorchDispatchMode):
    def __init__(self, counts: Counts) -> None:
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        counts, name, start = self.counts, op.overloadpacket.__name__, time.perf_counter()
        result = op(*args, **kwargs or {})
        if name in _PRODUCTS:
            counts.product_seconds += time.perf_counter() - start
            flops = 2 * result.numel() * args[_PRODUCTS[name]].shape[-1]
            counts.product_flops += flops
            counts.float32_flops += flops * (result.dtype == torch.float32)
        masked = name.startswith("index") and _has_mask(args[1])
        counts.synchronisations += name in _WAITS or masked
        if not op.is_view:
            counts.operations += 1
            if isinstance(result, torch.Tensor):
                counts.largest_bytes = max(counts.largest_bytes, result.nbytes)
        return result


def _has_mask(indices: Any) -> bool:
    return isinstance(indices, list) and any(
        i is not None and i.dtype == torch.bool for i in indices
    )


class _Copies(TorchFunctionMode):
    """A copy to the host is no operation on a CPU, so it is counted where it is asked for."""

    def __init__(self, counts: Counts) -> None:
        self.counts = counts

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.counts.synchronisations += func in _COPIES
        return func(*args, **kwargs or {})


def count(work: Callable[[], object]) -> Counts:
    counts = Counts()
    with _Copies(counts), _Operations(counts):
        work()
    return counts
