"""Planted clusters in tables of random shapes, and a random way to fit each."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpuvarsel.core.models.build import JOINT

FORMS = ("plain", "holes", "categorical", "count", "mixed")
WEIGHTS = ("none", "frequency", "survey")


@dataclass(frozen=True)
class Shape:
    """What a table is like, and how it is fitted.

    Attributes:
        shift: The distance between neighbouring clusters in a relevant column, or the spread of
            scattered ones, in standard deviations.
    """

    n_rows: int
    n_columns: int
    n_relevant: int
    n_clusters: int
    shift: float
    on_a_line: bool
    form: str
    covariance: str
    prior: str
    is_given: bool
    is_sparse: bool
    weights: str


class Planted(NamedTuple):
    """A table, its truth, and the arguments of the estimator and of its ``fit``."""

    table: Any
    labels: np.ndarray
    support: np.ndarray
    arguments: dict[str, Any]
    sample_weight: np.ndarray | None


def draw_shape(seed: int, covariance: str, most_cells: int) -> Shape:
    """From 0.2% of the columns to all are relevant. A covariance matrix gets few columns."""
    random, is_joint = np.random.default_rng(seed), covariance in JOINT

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(max(high, low)))))

    if is_joint:
        n_columns = int(between(4, 40))
        n_rows = int(between(15 * n_columns, min(6000, most_cells / n_columns / 8)))
    elif random.random() < 0.6:
        n_rows = int(between(40, min(600, most_cells / 1000)))
        n_columns = int(between(500, min(100_000, most_cells / n_rows)))
    else:
        n_rows = int(between(60, min(10_000, most_cells / 50)))
        n_columns = int(between(12, min(1000, most_cells / n_rows)))
    n_relevant = round(between(max(n_columns / 500, 2 if is_joint else 5), n_columns))
    return Shape(
        n_rows=n_rows,
        n_columns=n_columns,
        n_relevant=n_relevant,
        n_clusters=min(int(random.choice([2, 3, 3, 4, 6])), n_rows // 20),
        shift=round(max(between(0.5, 3.0), 6 / np.sqrt(n_relevant)), 2),
        on_a_line=bool(random.random() < 0.5),
        form="plain" if is_joint else str(random.choice(FORMS, p=[0.4, 0.15, 0.15, 0.15, 0.15])),
        covariance=covariance,
        prior=str(random.choice(["adaptive", "paper"])),
        is_given=bool(random.random() < 0.6),
        is_sparse=bool(random.random() < 0.25),
        weights=str(random.choice(WEIGHTS, p=[0.7, 0.15, 0.15])),
    )


def plant(shape: Shape, seed: int) -> Planted:
    random, count = np.random.default_rng([seed, 1]), shape.n_clusters
    labels = random.choice(count, shape.n_rows, p=random.dirichlet(np.full(count, 8.0)))
    support = random.permutation(shape.n_columns) < shape.n_relevant
    centres = np.zeros((count, shape.n_columns))
    steps = np.arange(count)[:, None] - (count - 1) / 2
    scattered = random.normal(size=(count, shape.n_relevant))
    centres[:, support] = shape.shift * (steps if shape.on_a_line else scattered)
    values, kinds = _cells(shape, centres[labels], random)
    arguments = {
        "n_components": count if shape.is_given else tuple(range(1, 7)),
        "covariance": shape.covariance,
        "prior": shape.prior,
        "kinds": kinds,
    }
    weights = {
        "none": None,
        "frequency": random.integers(1, 3, shape.n_rows).astype(float),
        "survey": random.uniform(0.5, 2.0, shape.n_rows),
    }[shape.weights]
    table = sparse.csr_array(values) if shape.is_sparse else values
    return Planted(table, labels, support, arguments, weights)


def _cells(shape: Shape, means: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, Any]:
    """The cells, and their kinds. Counts that are stored sparse are mostly zeros."""
    values = means + random.normal(size=means.shape)
    if shape.form == "holes":
        values[random.random(values.shape) < 0.1] = np.nan
    names = ["continuous", "categorical", "count"]
    kinds = np.full(shape.n_columns, shape.form if shape.form in names else names[0], object)
    if shape.form == "mixed":
        kinds[:] = random.choice(names, shape.n_columns)
    is_level, is_count = kinds == "categorical", kinds == "count"
    values[:, is_level] = np.digitize(values[:, is_level], [-0.5, 0.5])
    rates = (0.15 if shape.is_sparse else 5.0) * np.exp(0.4 * means[:, is_count].clip(-4, 4))
    values[:, is_count] = random.poisson(rates)
    return values, dict(enumerate(kinds)) if shape.form == "mixed" else kinds[0]
