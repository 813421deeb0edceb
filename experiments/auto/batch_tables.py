"""Simulated tables whose batches hold the clusters in unequal shares."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from experiments.data import Dataset


class Batched(NamedTuple):
    dataset: Dataset
    batch: np.ndarray


def _draw(random: Generator, least: int, bound: int) -> int:
    return int(random.integers(least, bound))


def _rows(random: Generator, n_rows: int, n_types: int, n_batches: int) -> tuple[np.ndarray, ...]:
    """Return each row's type and batch. Every other type is four times as common in a batch."""
    batch = random.integers(n_batches, size=n_rows)
    odds = np.where((np.arange(n_types) + batch[:, None]) % 2, 1.0, 4.0)
    return random.multinomial(1, odds / odds.sum(1, keepdims=True)).argmax(1), batch


def _effects(random: Generator, shape: tuple[int, ...], share: float, size: float) -> np.ndarray:
    return random.normal(0, size, shape) * (random.random(shape) < share)


def _batched(table: np.ndarray, truth: np.ndarray, batch: np.ndarray) -> Batched:
    frame = pd.DataFrame(table).add_prefix("x")
    return Batched(Dataset("simulated", frame, truth.astype(np.int64)), batch)


def cells(random: Generator, n_rows: int = 0, n_genes: int = 0) -> Batched:
    """Counts of unequal depth. A batch moves each type in its own way, and one type is in one."""
    n_rows, n_genes = n_rows or _draw(random, 600, 2500), n_genes or _draw(random, 500, 2000)
    n_types, n_batches = _draw(random, 3, 8), _draw(random, 2, 5)
    truth, batch = _rows(random, n_rows, n_types, n_batches)
    truth[(truth == 0) & (batch != 0)] = 1
    logs = (
        random.normal(-1, 1, n_genes)
        + _effects(random, (n_types, 1, n_genes), 0.1, 1.2)
        + _effects(random, (n_batches, n_genes), 0.5, random.uniform(0.2, 0.8))
        + _effects(random, (n_types, n_batches, n_genes), 0.1, random.uniform(0.4, 1.1))
    )
    depth = random.lognormal(0, 0.3, (n_rows, 1))
    return _batched(random.poisson(np.exp(logs)[truth, batch] * depth), truth, batch)


def tissues(random: Generator) -> Batched:
    """Counts in two batches, which share two types and have one of their own each."""
    truth, batch = _rows(random, 1000, 3, 2)
    truth[(truth == 2) & (batch == 1)] = 3
    logs = random.normal(-1, 1, 800) + _effects(random, (4, 1, 800), 0.1, 1.2)
    logs = logs + _effects(random, (2, 800), 0.5, 0.5) + _effects(random, (4, 2, 800), 0.1, 0.4)
    return _batched(random.poisson(np.exp(logs)[truth, batch]), truth, batch)


def _measurements(random: Generator, n_rows: int, means: np.ndarray, share: float) -> Batched:
    truth, batch = _rows(random, n_rows, len(means), n_batches := _draw(random, 2, 5))
    shifts = _effects(random, (n_batches, means.shape[1]), share, random.uniform(0.5, 2))
    noise = random.normal(size=(n_rows, means.shape[1]))
    return _batched(8 + means[truth] + shifts[batch] + noise, truth, batch)


def bulk(random: Generator) -> Batched:
    """Few rows of 2,000 measurements, all of which the batches move."""
    means = _effects(random, (_draw(random, 2, 5), 2000), 0.05, 1.5)
    return _measurements(random, _draw(random, 40, 200), means, 1.0)


def needles(random: Generator) -> Batched:
    """Three clusters in 10 of 1,000 columns."""
    means = np.outer([-2.0, 0.0, 2.0], np.arange(1000) < 10)
    return _measurements(random, 300, means, 0.3)


def narrow(random: Generator) -> Batched:
    """Clusters in 6 of 12 columns."""
    means = np.tile(np.eye(3), 4) * 4 * (np.arange(12) < 6)
    return _measurements(random, _draw(random, 150, 600), means, 0.7)


def cloud(random: Generator) -> Batched:
    """Batches, and no clusters."""
    return _measurements(random, 200, np.zeros((1, random.choice([10, 500]))), 0.7)


def answers(random: Generator) -> Batched:
    """Three latent classes in 15 of 25 items. The batch moves six others much, and all a little."""
    truth, batch = _rows(random, 900, 3, 2)
    logits = _effects(random, (2, 25, 3), 1.0, 0.3)[batch]
    logits[:, :15] += 2.5 * np.eye(3)[(truth[:, None] + np.arange(15)) % 3]
    logits[:, 19:] += 3 * np.eye(3)[batch, None]
    choice = (logits + random.gumbel(size=logits.shape)).argmax(2)
    return _batched(np.array(["a", "b", "c"])[choice], truth, batch)


DESIGNS: dict[str, Callable[[Generator], Batched]] = {
    design.__name__: design for design in (cells, tissues, bulk, needles, narrow, answers, cloud)
}
