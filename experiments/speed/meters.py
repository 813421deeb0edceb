"""Ways to measure a piece of work: its time, its memory, and its stages."""

import cProfile
import multiprocessing
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import torch

from gpuvarsel.core.describe import describe
from gpuvarsel.core.refit.driver import refit
from gpuvarsel.core.search.driver import _certify, _extend
from gpuvarsel.core.search.evolution import Evolution

T = TypeVar("T")

#: The stages of a fit, by the functions of the core that do them. None of these calls another.
STAGES: dict[str, tuple[Callable[..., object], ...]] = {
    "starts": (Evolution.begin,),
    "breeding": (Evolution.evolve,),
    "certifying": (_extend, _certify),
    "refit": (refit, describe),
}


def timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


class Time(NamedTuple):
    """By the clock, and summed over the threads. A busy machine disturbs the second less."""

    seconds: float
    cpu_seconds: float

    @classmethod
    def median(cls, times: Iterable["Time"]) -> "Time":
        return cls(*map(statistics.median, zip(*times, strict=True)))

    def columns(self, prefix: str = "") -> dict[str, float]:
        return {f"{prefix}{name}": value for name, value in self._asdict().items()}


def clocked(work: Callable[..., T], *arguments: Any) -> tuple[T, Time]:
    cpu = time.process_time()
    result, seconds = timed(lambda: work(*arguments))
    return result, Time(seconds, time.process_time() - cpu)


def in_new_process(work: Callable[..., T], *arguments: Any) -> T:
    """Run the work where ``peak_bytes`` sees nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def peak_bytes() -> int | None:
    """The most memory that this process has held, Python and torch included. Only Linux tells."""
    status = Path("/proc/self/status")
    if not status.exists():
        return None
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])


@contextmanager
def one_core_busy() -> Iterator[None]:
    command = [sys.executable, "-c", "print(flush=True)\nwhile True: pass"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as spinner:
        try:
            assert spinner.stdout is not None
            spinner.stdout.readline()
            yield
        finally:
            spinner.kill()


def product_rate(device: torch.device, dtype: torch.dtype, size: int) -> float:
    """Floating-point operations a second, in the best of a few square matrix products."""
    matrix = torch.ones(size, size, dtype=dtype, device=device)
    return 2 * size**3 / min(timed(lambda: float((matrix @ matrix)[0, 0]))[1] for _ in range(8))


def stage_shares(work: Callable[[], object]) -> dict[str, float]:
    """The share of the time in each of ``STAGES``, and in the rest."""
    profile = cProfile.Profile()
    _, total = timed(lambda: profile.runcall(work))
    seconds = {entry.code: entry.totaltime for entry in profile.getstats()}
    shares = {
        stage: sum(seconds.get(function.__code__, 0.0) for function in functions) / total
        for stage, functions in STAGES.items()
    }
    return shares | {"rest": 1 - sum(shares.values())}
