"""The simulated tables of the ``AutoMixture`` studies. Each follows from a seed and its sizes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from experiments.data import Dataset
from experiments.simulate import NOISES, named, scattered, shifted_clusters

Values = NDArray[np.float64]
Draw = Callable[[Generator, tuple[int, int]], np.ndarray]

#: Standard normal values below this are recorded as this, which is 31% of them.
FLOOR = -0.5
#: How far a wild row lies from the rest, in standard deviations of each column.
WILD = 20.0


def _counts(generator: Generator, effects: Values) -> np.ndarray:
    """Poisson counts, each with a mean of its column's level × its row's depth × exp(effect).

    Columns share their level in pairs, so that opposite effects in a pair leave the total alone.
    """
    n_rows, n_variables = effects.shape
    levels = np.repeat(generator.lognormal(np.log(10), 1, n_variables), 2)[:n_variables]
    depths = generator.lognormal(0, 0.7, (n_rows, 1))
    return generator.poisson(levels * depths * np.exp(effects))


def _with_wild_row(generator: Generator, values: Values) -> Values:
    return np.vstack([generator.normal(0, WILD, values.shape[1]), values[1:]])


def _some_columns(generator: Generator, n_variables: int, share: float) -> NDArray[np.bool_]:
    """A mask of this share of the columns, and at least two, at random places."""
    return generator.permutation(n_variables) < max(2, round(share * n_variables))


def _factors(generator: Generator, shape: tuple[int, int], n_factors: int = 3) -> Values:
    """Unit noise and Gaussian factors. The kth has N(0, 1/k) loadings on 30% of the columns."""
    n_rows, n_variables = shape
    values = generator.standard_normal(shape)
    for k in range(1, n_factors + 1):
        loadings = generator.normal(0, k**-0.5, n_variables)
        loadings *= _some_columns(generator, n_variables, 0.3)
        values += np.outer(generator.standard_normal(n_rows), loadings)
    return values


def _multivariate_t(generator: Generator, shape: tuple[int, int]) -> Values:
    return generator.standard_normal(shape) / np.sqrt(generator.chisquare(3, (shape[0], 1)) / 3)


INDEPENDENT: dict[str, Draw] = {
    "gaussian": NOISES["gaussian"],
    "student_t": NOISES["student_t"],
    "log_normal": NOISES["log_normal"],
    "uniform": lambda generator, shape: generator.uniform(size=shape),
    "rounded": NOISES["rounded"],
    "floor": lambda generator, shape: np.maximum(generator.standard_normal(shape), FLOOR) - FLOOR,
    "counts": lambda generator, shape: _counts(generator, np.zeros(shape)),
}
"""Columns that are independent, given the row's depth in the case of counts."""

CLOUDS: dict[str, Draw] = {
    **INDEPENDENT,
    "multivariate_t": _multivariate_t,
    "outlier": lambda generator, shape: _with_wild_row(generator, generator.standard_normal(shape)),
    "correlated": NOISES["correlated"],
    "skewed_correlated": lambda generator, shape: np.exp(NOISES["correlated"](generator, shape)),
    "factors": _factors,
}
"""Every table that has no gap in it."""

FORMS: dict[str, Callable[[Generator, Values], np.ndarray]] = {
    "plain": lambda generator, values: values,
    "exponentiated": lambda generator, values: np.exp(values),
    "floor": lambda generator, values: np.maximum(values, FLOOR) - FLOOR,
    "ratings": lambda generator, values: np.clip(values.round() + 3, 1, 5).astype(np.int64),
    "wild_row": _with_wild_row,
    "counts": lambda generator, values: _counts(generator, values / 2),
}
"""The ways in which an instrument or a survey might record a Gaussian table."""


def cloud(seed: int, n_rows: int, n_variables: int, shape: str = "gaussian") -> Dataset:
    """A table of one of ``CLOUDS``."""
    return Dataset(shape, named(CLOUDS[shape](np.random.default_rng(seed), (n_rows, n_variables))))


def two_clusters(
    seed: int, n_rows: int, n_variables: int, n_relevant: int, separation: float
) -> Dataset:
    """Clusters at ± ``separation``, each high in every other one of the first variables."""
    dataset = shifted_clusters(
        seed,
        n_rows=n_rows,
        n_relevant=n_relevant,
        n_variables=n_variables,
        centres=(separation, -separation),
    )
    return replace(dataset, table=dataset.table * (-1.0) ** np.arange(n_variables))


def planted(
    seed: int,
    n_rows: int,
    n_variables: int,
    n_relevant: int,
    form: str = "plain",
    separation: float = 1.5,
) -> Dataset:
    """Two clusters, recorded in one of ``FORMS``. A wild row belongs to neither."""
    dataset = two_clusters(seed, n_rows, n_variables, n_relevant, separation)
    assert dataset.truth is not None
    values = FORMS[form](np.random.default_rng([seed, 1]), dataset.table.to_numpy())
    if form == "wild_row":
        dataset.truth[0] = -1
    return scattered(replace(dataset, name=form, table=named(values)), seed)


def overlapping(
    seed: int,
    n_rows: int,
    n_variables: int,
    n_relevant: int,
    distance: float,
    correlation: float = 0.0,
) -> Dataset:
    """Two clusters whose centres are ``distance`` noise standard deviations apart.

    The noise of columns i and j correlates at ``correlation``^|i − j|. The relevant columns are
    neighbours and shift together, and the distance is Mahalanobis's in those columns.
    """
    generator = np.random.default_rng(seed)
    truth = generator.integers(2, size=n_rows)
    values = generator.standard_normal((n_rows, n_variables))
    for j in range(1, n_variables):
        values[:, j] = correlation * values[:, j - 1] + np.sqrt(1 - correlation**2) * values[:, j]
    independent = 1 + (n_relevant - 1) * (1 - correlation) / (1 + correlation)
    values[:, :n_relevant] += (truth[:, None] - 0.5) * distance / np.sqrt(independent)
    return Dataset("overlapping", named(values), truth, np.arange(n_variables) < n_relevant)


def gradients(
    seed: int, n_rows: int, n_factors: int, clusters: bool = True, n_variables: int = 1500
) -> Dataset:
    """Continuous factors, and behind them three clusters with N(0, 1) shifts in 10% of columns."""
    generator = np.random.default_rng(seed)
    values = _factors(generator, (n_rows, n_variables), n_factors)
    if not clusters:
        return Dataset("gradients", named(values))
    truth = generator.integers(3, size=n_rows)
    relevant = _some_columns(generator, n_variables, 0.1)
    values += (generator.standard_normal((3, n_variables)) * relevant)[truth]
    return Dataset("gradients", named(values), truth, relevant)


def crossed(
    seed: int,
    n_rows: int,
    n_variables: int,
    n_relevant: int,
    n_clusters: Sequence[int] = (2, 3, 2),
    step: float = 3.0,
) -> list[Dataset]:
    """One table with independent groupings, as a data set for each grouping.

    Each has ``n_relevant`` columns of its own. In each of them its clusters' means lie ``step``
    apart, in a random order.
    """
    generator = np.random.default_rng(seed)
    values = generator.standard_normal((n_rows, n_variables))
    owner = generator.permutation(n_variables) // n_relevant
    truths = [generator.integers(count, size=n_rows) for count in n_clusters]
    for grouping, (count, truth) in enumerate(zip(n_clusters, truths, strict=True)):
        levels = step * (np.arange(count) - (count - 1) / 2)
        means = generator.permuted(np.tile(levels[:, None], n_relevant), axis=0)
        values[:, owner == grouping] += means[truth]
    table = named(values)
    return [Dataset("crossed", table, truth, owner == k) for k, truth in enumerate(truths)]


def nested(
    seed: int, n_rows: int, types: Sequence[int], n_variables: int = 1500, form: str = "plain"
) -> tuple[Dataset, Dataset]:
    """Families of so many types each, as one data set with each as the truth.

    The families have N(0, 3²) shifts in a tenth of the columns, and the types N(0, 1.3²) shifts in
    25 columns of their family's own. Three factors have N(0, 0.5²) loadings on 30% of the columns.
    """
    generator, family_of = np.random.default_rng(seed), np.repeat(np.arange(len(types)), types)
    kinds = generator.integers(len(family_of), size=n_rows)
    owner = np.maximum((np.arange(n_variables) - n_variables // 10) // 25, -1)
    means = generator.normal(0, 3, (len(types), n_variables))[family_of] * (owner < 0)
    means += generator.normal(0, 1.3, means.shape) * (owner == family_of[:, None])
    loadings = generator.normal(0, 0.5, (3, n_variables)) * (
        generator.random((3, n_variables)) < 0.3
    )
    values = means[kinds] + generator.standard_normal((n_rows, 3)) @ loadings
    noise = 0.0 if form == "counts" else generator.standard_normal(values.shape)
    table = named(FORMS[form](generator, values + noise))
    return Dataset("nested", table, family_of[kinds]), Dataset("nested", table, kinds)
