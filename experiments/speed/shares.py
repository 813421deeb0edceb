"""The shares of a piece of work that a GPU would not speed up: time on the host, and float64."""

import sys
from collections.abc import Callable
from time import perf_counter
from types import FrameType
from typing import Any

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from gpuvarsel.core.runtime import kernels

_CALIBRATING_CALLS = 5000


class _Stopwatch(TorchFunctionMode):
    """Adds up the time in torch's functions.

    A function of ``kernels`` that hands a tensor to NumPy is in torch until it returns, since on a
    GPU it calls torch there.
    """

    def __init__(self) -> None:
        self.inside, self.n_calls = 0.0, 0
        self._kernel: FrameType | None = None
        self._since = 0.0

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if self._kernel is not None:
            return func(*args, **kwargs or {})
        start = perf_counter()
        result = func(*args, **kwargs or {})
        self.inside += perf_counter() - start
        self.n_calls += 1
        if func is torch.Tensor.numpy:
            self._follow(sys._getframe(1))
        return result

    def _follow(self, frame: FrameType | None) -> None:
        while frame is not None and frame.f_globals is vars(kernels):
            self._kernel, frame = frame, frame.f_back
        if self._kernel is not None:
            self._since = perf_counter()
            sys.setprofile(self._await_return)

    def _await_return(self, frame: FrameType, event: str, _: object) -> None:
        if event == "return" and frame is self._kernel:
            sys.setprofile(None)
            self.inside += perf_counter() - self._since
            self._kernel = None


def _watch(work: Callable[[], object]) -> tuple[float, float, int]:
    """The seconds in torch and outside it, the stopwatch's own included, and the calls."""
    with _Stopwatch() as watch:
        start = perf_counter()
        work()
        total = perf_counter() - start
    return watch.inside, total - watch.inside, watch.n_calls


def _overhead() -> tuple[float, float]:
    """The seconds that watching a call adds to the time in torch, and to the time outside it."""
    value = torch.ones(1)

    def calls() -> float:
        start = perf_counter()
        for _ in range(_CALIBRATING_CALLS):
            value.add(value)
        return perf_counter() - start

    plain = min(calls() for _ in range(3))
    inside, outside, n_calls = min((_watch(calls) for _ in range(3)), key=sum)
    return max(inside - plain, 0) / n_calls, outside / n_calls


def outside_torch(work: Callable[[], object]) -> float:
    """The share of the time that is spent outside torch. It is true only on a CPU."""
    added_inside, added_outside = _overhead()
    inside, outside, n_calls = _watch(work)
    inside = max(inside - n_calls * added_inside, 0)
    outside = max(outside - n_calls * added_outside, 0)
    return outside / (inside + outside)


class Elementwise(TorchDispatchMode):
    """Counts the elements that pointwise operations give, and those that involve float64."""

    def __init__(self) -> None:
        super().__init__()
        self.elements = self.float64_elements = 0

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = op(*args, **kwargs or {})
        if torch.Tag.pointwise in op.tags and isinstance(result, torch.Tensor):
            size = (result.values() if result.is_sparse_csr else result).numel()
            # A tensor without axes does not set the precision of the others.
            tensors = [result, *(t for t in args if isinstance(t, torch.Tensor) and t.ndim)]
            self.elements += size
            self.float64_elements += size * any(t.dtype == torch.float64 for t in tensors)
        return result

    @property
    def float64_share(self) -> float:
        return self.float64_elements / max(self.elements, 1)
