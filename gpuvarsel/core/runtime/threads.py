"""How many CPU threads a piece of work should use.

torch's threads wait for each other after every operation. If one of them shares its core with
another program, all stall, and a fit takes several times as long as on one thread.
"""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

#: Under this many cells, a second thread costs more than it saves.
THREADS_MIN_CELLS = 100_000


def useful_threads(allowed: int, n_cells: int) -> int:
    """One for a small table; otherwise as many of those allowed as there are idle cores."""
    if allowed == 1 or n_cells < THREADS_MIN_CELLS:
        return 1
    # The least of a few looks ignores tasks that wake for an instant.
    busy = min(_other_running_tasks() for _ in range(3))
    return max(1, min(allowed, (os.cpu_count() or allowed) - busy))


def numpy_alone(n_threads: int) -> AbstractContextManager[object]:
    """NumPy's threads spin after each of its small products, on the cores that torch's need."""
    return nullcontext() if n_threads == 1 else _pools().limit(limits=1)


@cache
def _pools() -> ThreadpoolController:
    """The OpenBLAS that NumPy and SciPy bring. Any other may be torch's too."""
    return ThreadpoolController().select(prefix="libscipy_openblas")


def _other_running_tasks() -> int:
    """Threads of other processes that want a core right now. Only Linux tells; elsewhere 0."""
    try:
        running = int(Path("/proc/loadavg").read_text().split()[3].split("/")[0])
        ours = [path.read_text() for path in Path("/proc/self/task").glob("*/stat")]
        return max(running - sum(stat.rpartition(")")[2].split()[0] == "R" for stat in ours), 0)
    except (OSError, ValueError, IndexError):
        return 0
