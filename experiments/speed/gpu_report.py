"""Run the CUDA tests, time some fits beside the CPU, and print a block to paste into a report.

It needs only the required dependencies and pytest. Each piece of work has a process of its own,
which is ended at its time limit, so the whole ends on time however slow a device is.
"""

import argparse
import multiprocessing
import os
import platform
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from sklearn.metrics import adjusted_rand_score

from experiments.speed import cells, meters, tables
from gpuvarsel import AutoMixture, VarSelMixture, __version__, fit_many

ROOT = Path(__file__).parents[2]
#: The limit of the whole. The rest of eight minutes is for starting Python, and for stopping.
SECONDS = 430
#: The share of it that the tests may take. What they leave goes to the timings.
TESTS_SHARE = 0.5
#: The tests run in at most this many processes at once, each with its own memory on the GPU.
MOST_PROCESSES = 4
#: Rounding may move a few rows of a long table, so clusterings are alike from this ARI up.
LEAST_ARI = 0.99
#: A device first fits this share of a table, since it loads kernels at their first use.
WARM_UP = 0.01

Send = Callable[[Any], None]


class Workload(NamedTuple):
    """A fit to time. ``size`` fills in its name, and ``share`` weighs its time limit."""

    name: str
    size: int
    make: Callable[[int], Any]
    labels: Callable[[Any, str], np.ndarray]
    share: int


def wide_table(n_columns: int) -> np.ndarray:
    return tables.dense_clusters(0, 200, max(n_columns, tables.N_RELEVANT))[0]


def long_table(n_rows: int) -> np.ndarray:
    return tables.dense_clusters(0, n_rows, 100)[0]


def counts_of_cells(n_cells: int) -> Any:
    return cells.simulated_cells(0, max(n_cells, 60), 5_000)[0]


def small_tables(n_tables: int) -> np.ndarray:
    return np.stack([tables.dense_clusters(seed, 300, 25)[0] for seed in range(n_tables)])


def named_labels(table: Any, device: str) -> np.ndarray:
    return VarSelMixture(3, device=device, random_state=0).fit(table).labels_


def auto_labels(table: Any, device: str) -> np.ndarray:
    return AutoMixture(device=device, random_state=0).fit(table).labels_


def batch_labels(stack: np.ndarray, device: str) -> np.ndarray:
    models = fit_many(VarSelMixture(3, device=device, random_state=0), stack)
    return np.stack([model.labels_ for model in models])


#: The slowest comes last, to get the time that the others leave.
WORKLOADS = (
    Workload("fit, 200 x {:,} values", 200_000, wide_table, named_labels, 1),
    Workload("fit, {:,} x 100 values", 100_000, long_table, named_labels, 1),
    Workload("fit_many, {:,} of 300 x 25", 1_000, small_tables, batch_labels, 1),
    Workload("auto, {:,} cells", 100_000, counts_of_cells, auto_labels, 2),
)


class Line(NamedTuple):
    """A line of the block, and whether its work was finished and found nothing wrong."""

    text: str
    is_good: bool


def messages(jobs: Sequence[tuple[Any, ...]], seconds: float) -> tuple[list[Any], str | None]:
    """Run each job, ``work(send, *arguments)``, in a new process, all at once and within a limit.

    Returns:
        What they sent, and the reason if any did not finish.
    """
    deadline, context = time.monotonic() + seconds, multiprocessing.get_context("spawn")
    processes, open_ends, received = [], list[Any](), []
    try:
        for job in jobs:
            mine, theirs = context.Pipe(duplex=False)
            processes.append(context.Process(target=_serve, args=(theirs, *job)))
            processes[-1].start()
            theirs.close()
            open_ends.append(mine)
        while open_ends and (left := deadline - time.monotonic()) > 0:
            ready: list[Any] = wait(open_ends, left)
            for end in ready:
                try:
                    received.append(end.recv())
                except EOFError:
                    open_ends.remove(end)
    finally:
        for process in processes:
            process.join(0 if open_ends else 2)
            process.kill()
            process.join(5)
    sent = [each for each in received if each is not None]
    if open_ends:
        return sent, f"stopped after {seconds:.0f} s"
    return sent, None if len(received) - len(sent) == len(jobs) else "ended with an error"


def _serve(connection: Connection, work: Callable[..., None], *arguments: Any) -> None:
    """A last message of None says that the work was finished."""
    work(connection.send, *arguments)
    sys.stdout.flush()
    connection.send(None)
    connection.close()


@dataclass(frozen=True)
class _Part:
    """A pytest plugin that keeps one of every ``n_parts`` tests, and sends their outcomes."""

    send: Send
    part: int
    n_parts: int

    def pytest_collectreport(self, report: Any) -> None:
        if not report.passed and self.part == 0:
            self.send(("file skipped" if report.skipped else "failed", report.nodeid))

    def pytest_collection_finish(self, session: Any) -> None:
        session.items[:] = session.items[self.part :: self.n_parts]
        for item in session.items:
            self.send(("not run", item.nodeid))

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.when == "call" or not report.passed:
            self.send((report.outcome, report.nodeid))
        if report.failed:
            # At once, since the time limit may come before pytest's own summary.
            print(f"\n{report.nodeid}\n{report.longreprtext}", flush=True)


def run_tests(send: Send, part: int, n_parts: int, paths: Sequence[str]) -> None:
    import pytest

    os.chdir(ROOT)
    torch.set_num_threads(1)
    options = ["-m", "cuda", "-q", "-rs" if part == 0 else "-rN", "--tb=short", "--no-header"]
    options += ["-p", "no:cacheprovider", "--disable-warnings", "--continue-on-collection-errors"]
    status = pytest.main([*options, *paths], [_Part(send, part, n_parts)])
    if status not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        sys.exit(f"pytest ended with status {status}.")


def tests_line(seconds: float, n_parts: int, paths: Sequence[str] = ()) -> Line:
    """Run the tests that are marked ``cuda``, and count their outcomes."""
    jobs = [(run_tests, part, n_parts, paths) for part in range(n_parts)]
    sent, trouble = messages(jobs, seconds)
    counts = Counter({name: outcome for outcome, name in sent}.values())
    text = f"{counts['passed']} passed, {counts['failed']} failed, {counts['skipped']} skipped"
    if trouble:
        text += f", {counts['not run']} not run: {trouble}"
    if counts["file skipped"]:
        text += f"; {counts['file skipped']} files need an extra"
    return Line(text, not trouble and not counts["failed"] and counts["passed"] > 0)


def cuda(is_stand_in: bool) -> AbstractContextManager[Any]:
    return import_module("tests.stand_in").pretend_cuda() if is_stand_in else nullcontext()


def run_fits(send: Send, workload: Workload, is_stand_in: bool) -> None:
    """Send the seconds and the labels of a fit on the GPU, and then of one on the CPU."""
    warnings.simplefilter("ignore")
    table, small = workload.make(workload.size), workload.make(_scaled(workload.size, WARM_UP))
    for device in ("cuda", "cpu"):
        with cuda(is_stand_in and device == "cuda"):
            workload.labels(small, device)
            send(meters.timed(partial(workload.labels, table, device)))


def timing_line(workload: Workload, seconds: float, is_stand_in: bool) -> Line:
    """Time one fit on both devices, and compare their clusterings."""
    fits, trouble = messages([(run_fits, workload, is_stand_in)], seconds)
    times = [f"{taken:.2f}" for _, taken in fits] + ["-"] * (2 - len(fits))
    if len(fits) < 2:
        ratio, verdict = "-", Line(f"not compared: {trouble}", False)
    else:
        (on_gpu, gpu_seconds), (on_cpu, cpu_seconds) = fits
        ratio, verdict = f"{cpu_seconds / gpu_seconds:.1f}", compared(on_gpu, on_cpu)
    name = workload.name.format(workload.size)
    return Line(f"{name:<30}{times[0]:>8}{times[1]:>8}{ratio:>9}  {verdict.text}", verdict.is_good)


def compared(first: np.ndarray, second: np.ndarray) -> Line:
    """Say whether two clusterings are the same. Of a batch, the worst table counts."""
    pairs = zip(np.atleast_2d(first), np.atleast_2d(second), strict=True)
    least = min(adjusted_rand_score(*pair) for pair in pairs)
    if least == 1:
        return Line("yes", True)
    return Line(f"{'nearly' if least >= LEAST_ARI else 'NO'}, ARI {least:.4f}", least >= LEAST_ARI)


def _scaled(size: int, scale: float) -> int:
    return max(round(size * scale), 1)


def block(seconds: float, scale: float, is_stand_in: bool) -> Iterator[Line]:
    """Yield the lines of the report, as their work is done."""
    deadline = time.monotonic() + seconds
    with cuda(is_stand_in):
        device = f"{torch.cuda.get_device_name()}, {torch.cuda.mem_get_info()[1] / 2**30:.0f} GiB"
    if is_stand_in:
        device = "the stand-in, which computes on the CPU: its times mean nothing"
    n_threads = torch.get_num_threads()
    yield Line(f"device    {device}", True)
    yield Line(f"host      {platform.platform(terse=True)}, {n_threads} threads", True)
    yield Line(
        f"versions  gpuvarsel {__version__}, Python {platform.python_version()}, "
        f"torch {torch.__version__}, CUDA {torch.version.cuda}",
        True,
    )
    tests = tests_line(TESTS_SHARE * seconds, min(n_threads, MOST_PROCESSES))
    yield Line(f"tests     {tests.text}", tests.is_good)
    yield Line(f"{'work':<30}{'GPU, s':>8}{'CPU, s':>8}{'CPU/GPU':>9}  same clusters", True)
    for place, workload in enumerate(WORKLOADS):
        share = workload.share / sum(each.share for each in WORKLOADS[place:])
        sized = workload._replace(size=_scaled(workload.size, scale))
        yield timing_line(sized, share * max(deadline - time.monotonic(), 0), is_stand_in)


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m experiments.speed.gpu_report", description=__doc__)
    parser.add_argument("--seconds", type=float, default=SECONDS, help="the limit of the whole")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the timed sizes")
    parser.add_argument("--stand-in", action="store_true", help="rehearse without a GPU")
    options = parser.parse_args(words)
    if not (0 < options.seconds < np.inf and 0 < options.scale < np.inf):
        parser.error("--seconds and --scale must be positive numbers.")
    if find_spec("pytest") is None:
        parser.error("this Python has no pytest, which the tests need.")
    if options.stand_in and torch.cuda.is_available():
        parser.error("the stand-in is for machines without a GPU. Leave --stand-in out.")
    if not options.stand_in and not torch.cuda.is_available():
        parser.error(
            f"torch {torch.__version__} finds no CUDA device. Use a Python with a CUDA build of "
            "torch, and check the driver. To rehearse without a GPU, add --stand-in."
        )
    lines = []
    for line in block(options.seconds, options.scale, options.stand_in):
        print(line.text, flush=True)
        lines.append(line)
    text = "\n".join(line.text for line in lines)
    print(f"\nPaste this into your report:\n\n```text\n{text}\n```")
    return 0 if all(line.is_good for line in lines) else 1


if __name__ == "__main__":
    sys.exit(main())
