"""Run a command, and write down its time and peak memory: ``python measured.py ANSWER COMMAND``.

Linux starts a process's peak at that of the process which started it, so a small one must.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path


def peak_bytes() -> int | None:
    """That of the largest process which has ended. Windows does not tell."""
    if sys.platform == "win32":
        return None
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss


def main(answer: str, *command: str) -> int:
    start = time.perf_counter()
    status = subprocess.run(command, check=False).returncode
    seconds, times = time.perf_counter() - start, os.times()
    found = {
        "seconds": seconds,
        "cpu_seconds": times.children_user + times.children_system,
        "peak_bytes": peak_bytes(),
    }
    Path(answer).write_text(json.dumps(found), encoding="utf-8")
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
