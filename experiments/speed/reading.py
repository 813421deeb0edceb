"""Time ``read_table`` against ``pandas.read_csv`` on clean files."""

import gc
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.io import read_table

REPEATS = 3
LONG_BYTES = 200_000_000
WIDE_COLUMNS = 50_000
WIDE_ROWS = 100
_BLOCK_ROWS = 2_000


def measure(scale: float = 1.0, clock: Callable[[], float] = time.process_time) -> list[dict]:
    """Each case's best time for ``read_table`` and for pandas, taken in turns.

    ``scale`` multiplies the size of the long files and the width of the wide ones.
    """
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for write in (_long_numbers, _long_mixed, _wide_numbers, _wide_genotypes):
            case = write(path, scale, np.random.default_rng(0))
            turns = [
                (_time(read_table, path, clock), _time(pd.read_csv, path, clock))
                for _ in range(REPEATS)
            ]
            ours, peer = map(min, zip(*turns, strict=True))
            results.append({"case": case, "seconds": ours, "peer_seconds": peer})
    return results


def _time(read: Callable[[Path], Any], path: Path, clock: Callable[[], float]) -> float:
    gc.collect()
    start = clock()
    read(path)
    return clock() - start


def _long_numbers(path: Path, scale: float, rng: np.random.Generator) -> str:
    block = pd.DataFrame(rng.normal(size=(_BLOCK_ROWS, 50)).round(6)).add_prefix("x")
    return f"{_write_long(path, block, scale)} CSV of numbers"


def _long_mixed(path: Path, scale: float, rng: np.random.Generator) -> str:
    numbers = rng.normal(50, 10, size=(_BLOCK_ROWS, 20)).round(4)
    numbers[rng.random(numbers.shape) < 0.05] = np.nan
    words = rng.choice(["north", "south", "east", "west, far"], size=(_BLOCK_ROWS, 4))
    counts = rng.poisson(20, size=(_BLOCK_ROWS, 5))
    parts = {"region": words, "count": counts, "x": numbers}
    block = pd.concat([pd.DataFrame(part).add_prefix(name) for name, part in parts.items()], axis=1)
    return f"{_write_long(path, block, scale)} CSV of numbers, words and holes"


def _wide_numbers(path: Path, scale: float, rng: np.random.Generator) -> str:
    n_columns = max(2, round(WIDE_COLUMNS * scale))
    _write_wide(path, rng.normal(size=(WIDE_ROWS, n_columns)).round(4))
    return f"{WIDE_ROWS} × {n_columns:,} CSV of numbers"


def _wide_genotypes(path: Path, scale: float, rng: np.random.Generator) -> str:
    n_columns = max(2, round(WIDE_COLUMNS * scale))
    _write_wide(path, rng.choice(["AA", "AB", "BB"], size=(WIDE_ROWS, n_columns)))
    return f"{WIDE_ROWS} × {n_columns:,} CSV of words"


def _write_long(path: Path, block: pd.DataFrame, scale: float) -> str:
    """Repeat a block of rows under new ids until the file is large enough, and give its size."""
    header, *rows = block.to_csv(index=False).splitlines()
    n_rows = n_bytes = 0
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(f"sample,{header}\n")
        while n_bytes < LONG_BYTES * scale:
            n_bytes += file.write("".join(f"S{n_rows + i},{row}\n" for i, row in enumerate(rows)))
            n_rows += len(rows)
    return f"{n_bytes / 1e6:.0f} MB"


def _write_wide(path: Path, cells: np.ndarray) -> None:
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join(["sample", *(f"g{j}" for j in range(cells.shape[1]))]) + "\n")
        for i, row in enumerate(cells):
            file.write(",".join([f"S{i}", *map(str, row.tolist())]) + "\n")
