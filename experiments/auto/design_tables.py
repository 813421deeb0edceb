"""Tables of random sizes, designs and forms, as an instrument or a pipeline might give them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator

from experiments.data import Dataset

#: What is added to unit noise in some columns, and the planted groups.
Signal = tuple[np.ndarray, np.ndarray]


def _log_uniform(random: Generator, low: float, high: float) -> int:
    return round(low * (high / low) ** random.random())


def _with_centres(random: Generator, groups: np.ndarray) -> Signal:
    shape = groups.max() + 1, _log_uniform(random, 60, 250)
    return random.normal(0, random.uniform(1.5, 3), shape)[groups], groups


def clusters(random: Generator) -> Signal:
    """Two to ten clusters of unequal sizes."""
    sizes = 5 + random.poisson(random.gamma(3, _log_uniform(random, 3, 25), random.integers(2, 11)))
    return _with_centres(random, np.repeat(np.arange(len(sizes)), sizes))


def replicates(random: Generator) -> Signal:
    """Four to eleven conditions, each measured three to five times."""
    return _with_centres(random, np.arange(random.integers(4, 12)).repeat(random.integers(3, 6)))


def subtype(random: Generator) -> Signal:
    """4 to 8% of the rows, higher by four standard deviations in 12 to 29 columns."""
    n_rows = _log_uniform(random, 150, 900)
    groups = (np.arange(n_rows) < n_rows * random.uniform(0.04, 0.08)).astype(int)
    return np.outer(groups, np.full(random.integers(12, 30), 4.0)), groups


def spread(random: Generator) -> Signal:
    """Two clusters with one centre, of which one has three times the spread in 40 columns."""
    groups = np.arange(_log_uniform(random, 150, 900)) % 2
    return random.normal(0, 8**0.5, (len(groups), 40)) * groups[:, None], groups


def _along(shape: Callable[[Generator, np.ndarray, int], np.ndarray]) -> Callable[..., Signal]:
    """A continuum, on which the rows lie evenly."""

    def signal(random: Generator) -> Signal:
        time = random.random((_log_uniform(random, 150, 900), 1))
        return shape(random, time, _log_uniform(random, 60, 250)), np.zeros(len(time), int)

    return signal


def _trajectory(random: Generator, time: np.ndarray, width: int) -> np.ndarray:
    """Each column peaks at a time of its own."""
    return 4 * np.exp(-50 * (time - random.random(width)) ** 2)


def _cycle(random: Generator, time: np.ndarray, width: int) -> np.ndarray:
    return 2 * np.cos(2 * np.pi * (time - random.random(width)))


def _branching(random: Generator, time: np.ndarray, width: int) -> np.ndarray:
    """Three bent branches from one root."""
    ahead, aside = random.normal(size=(2, 3, width))[:, random.integers(3, size=len(time))]
    return 3 * time * ahead + 2 * np.sin(3 * time) * aside


DESIGNS: dict[str, Callable[[Generator], Signal]] = {
    "clusters": clusters,
    "replicates": replicates,
    "subtype": subtype,
    "spread": spread,
    "trajectory": _along(_trajectory),
    "cycle": _along(_cycle),
    "branching": _along(_branching),
}


def _counted(random: Generator, logs: np.ndarray) -> np.ndarray:
    return random.poisson(np.exp(logs)).astype(float)


def _per_million(random: Generator, logs: np.ndarray) -> np.ndarray:
    counts = _counted(random, logs)
    return counts * (1e6 / counts.sum(1, keepdims=True))


FORMS: dict[str, Callable[[Generator, np.ndarray], np.ndarray]] = {
    "logarithms": lambda _, logs: logs,
    "intensities": lambda _, logs: np.exp(logs + 7),
    "with_zeros": lambda random, logs: np.exp(logs + 7) * (random.random(logs.shape) > 0.01),
    "counts": _counted,
    "per_million": _per_million,
    "logged_counts": lambda random, logs: np.log1p(_counted(random, logs)),
}


def drawn(design: str, random: Generator, most_cells: int) -> Dataset:
    """Return a table of this design in a random form, which is the dataset's name.

    Rows differ in brightness, and a fifth of the tables have a few columns with a prefix.
    """
    signal, groups = DESIGNS[design](random)
    n_rows, width = signal.shape
    n_columns = max(min(_log_uniform(random, 300, 8000), most_cells // n_rows), 3 * width)
    values = random.normal(size=(n_rows, n_columns))
    values[:, random.choice(n_columns, width, replace=False)] += signal
    logs = 0.4 * values + random.normal(random.uniform(0, 4), 1.5, n_columns)
    form = "logarithms" if design == "spread" else str(random.choice(list(FORMS)))
    logs += random.normal(0, 0.3, (n_rows, 1)) * (design != "spread")
    n_prefixed = 8 * (random.random() < 0.2)
    names = [f"{'control:' * (j < n_prefixed)}v{j}" for j in range(n_columns)]
    return Dataset(form, pd.DataFrame(FORMS[form](random, logs), columns=names), groups)
