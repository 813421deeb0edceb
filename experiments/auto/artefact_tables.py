"""Tables with an artefact that can pass for a finding, each of a random size."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

#: A table, and each row's true group.
Drawn = tuple[pd.DataFrame, np.ndarray]


def _frame(values: np.ndarray, stem: str = "v") -> pd.DataFrame:
    return pd.DataFrame(values, columns=[f"{stem}{j}" for j in range(values.shape[1])])


def _size(random: Generator, low: int, high: int) -> int:
    return round(float(np.exp(random.uniform(np.log(low), np.log(high)))))


def _groups(
    random: Generator, shape: tuple[int, int], n_relevant: int, shift: float, count: int = 2
) -> tuple[np.ndarray, np.ndarray]:
    """Unit noise, in which the groups' means lie ``shift`` apart in the first columns."""
    truth = random.permutation(shape[0]) % count
    means = np.zeros((count, shape[1]))
    means[:, :n_relevant] = random.random((count, n_relevant)).argsort(0) - (count - 1) / 2
    return random.standard_normal(shape) + shift * means[truth], truth


def _items(random: Generator, latent: np.ndarray) -> pd.DataFrame:
    """Answers of 2 to 7 levels. Half of the tables have their thresholds skewed to one side."""
    n_levels, skew = random.integers(2, 8), random.choice([0, 1]) * random.uniform(-1.3, 1.3)
    cuts = special.ndtri(np.arange(1, n_levels) / n_levels)[:, None] + skew
    cuts = np.sort(cuts + random.normal(0, 0.25, (n_levels - 1, latent.shape[1])), axis=0)
    return _frame(1 + (latent[:, None] / latent.std(0) > cuts).sum(1), "item")


def one_trait(random: Generator) -> Drawn:
    n_rows, n_items = _size(random, 200, 5000), _size(random, 4, 30)
    loadings = (random.uniform(0.5, 0.85) + random.uniform(-0.1, 0.1, n_items)).clip(max=0.92)
    noise = random.standard_normal((n_rows, n_items)) * np.sqrt(1 - loadings**2)
    latent = random.standard_normal((n_rows, 1)) * loadings + noise
    return _items(random, latent), np.zeros(n_rows, int)


def latent_classes(random: Generator) -> Drawn:
    shape = _size(random, 200, 2000), _size(random, 6, 30)
    latent, truth = _groups(random, shape, shape[1], 1.8, int(random.integers(2, 5)))
    return _items(random, latent), truth


def _proteins(random: Generator, shift: float) -> tuple[np.ndarray, np.ndarray]:
    """Base-2 logarithms of intensities. Two groups differ in a tenth of them."""
    shape = _size(random, 24, 200), _size(random, 100, 1000)
    values, truth = _groups(random, shape, shape[1] // 10, shift)
    return 0.6 * values + random.normal(24, 2, shape[1]), truth * (shift > 0)


def _holed(values: np.ndarray, is_hole: np.ndarray) -> pd.DataFrame:
    return _frame(np.where(is_hole, np.nan, values))


def on_and_off(random: Generator) -> Drawn:
    """Only the holes tell the groups, beside 5% of holes at random."""
    values, _ = _proteins(random, 0)
    truth = random.permutation(len(values)) % 2
    is_off = (random.random(values.shape[1]) < 0.2) & (truth[:, None] == 1)
    return _holed(2**values, is_off | (random.random(values.shape) < 0.05)), truth


def _censored(random: Generator, shift: float) -> Drawn:
    values, truth = _proteins(random, shift)
    values[:, : values.shape[1] // 10] += 22.5 - values[:, : values.shape[1] // 10].mean(0)
    return _holed(values, values + random.normal(0, 0.4, values.shape) < 22.5), truth


def detection_limit(random: Generator) -> Drawn:
    """The markers lie at the limit, so that one group mostly lacks them."""
    return _censored(random, 3.0)


def detection_limit_alone(random: Generator) -> Drawn:
    return _censored(random, 0.0)


def holes_by_row(random: Generator) -> Drawn:
    """Each row loses from 0 to 50% of its cells, at random."""
    values, truth = _proteins(random, 3.0)
    return _holed(values, random.random(values.shape) < random.random((len(values), 1)) / 2), truth


def zeros_among_logs(random: Generator) -> Drawn:
    values, truth = _proteins(random, 3.0)
    return _frame(values * (random.random(values.shape) > random.uniform(0.03, 0.25))), truth


def survey_codes(random: Generator) -> Drawn:
    values, truth = _groups(random, (_size(random, 200, 2000), _size(random, 6, 20)), 6, 2.5)
    styles = [(10, [77, 88, 99]), (4, [8, 9]), (6, [-9]), (100, [999]), (6, [-8, -9, 99])]
    top, codes = styles[random.integers(len(styles))]
    values = (top / 2 + values * top / 6).round().clip(0, top) + (top < 10)
    is_coded = random.random(values.shape) < random.uniform(0.02, 0.12)
    return _frame(np.where(is_coded, random.choice(codes, values.shape), values)), truth


def real_extremes(random: Generator) -> Drawn:
    """Real zeros and a real top code, beside a rare group that answers 8 or 9 throughout."""
    n_rows = _size(random, 300, 2000)
    truth = (np.arange(n_rows) < 0.05 * n_rows).astype(int)
    answers = np.where(
        truth[:, None], *(random.integers(*r, (n_rows, 6)) for r in [(8, 10), (1, 6)])
    )
    spent = random.lognormal(3, 1, (n_rows, 3)).round(2) * (random.random((n_rows, 3)) < 0.6)
    hours = random.lognormal(3.5, 0.6, (n_rows, 3)).round().clip(max=99)
    return _frame(np.hstack([answers, spent, hours])), truth


def said_twice(random: Generator) -> Drawn:
    """Dummies of two factors, a code beside its label, and a measurement in two units."""
    values, truth = _groups(random, (_size(random, 150, 1500), 7), 4, 2.5)
    table, n_rows = _frame(values), len(values)
    factors = pd.DataFrame(
        {name: random.integers(k, size=n_rows) for name, k in [("a", 3), ("b", 6)]}
    )
    dummies = pd.get_dummies(factors.astype(str), drop_first=bool(random.integers(2)), dtype=int)
    site = random.integers(random.integers(3, 13), size=n_rows)
    words = np.array([f"site {letter}" for letter in random.permutation(list("abcdefghijkl"))])
    return table.join(dummies).assign(
        site=site, name=words[site], again=32 + 1.8 * table["v6"]
    ), truth


def _cells(random: Generator, shift: float) -> tuple[pd.DataFrame, np.ndarray]:
    effects, truth = _groups(random, (_size(random, 150, 600), _size(random, 300, 1500)), 40, shift)
    depth = random.lognormal(0, 0.6, (len(effects), 1))
    rates = random.lognormal(0, 1, effects.shape[1]) * depth * np.exp(0.25 * effects)
    return _frame(random.poisson(rates), "gene"), truth


def counts_and_an_age(random: Generator) -> Drawn:
    table, truth = _cells(random, 5.0)
    return table.assign(age=random.uniform(20, 80, len(table)).round(random.integers(2))), truth


def counts_and_antibodies(random: Generator) -> Drawn:
    """The counts hold two groups, and ten antibodies part each in two again."""
    table, truth = _cells(random, 5.0)
    antibodies, finer = _groups(random, (len(table), 10), 5, 3.0)
    return table.join(_frame(antibodies, "antibody")), 2 * truth + finer


def expression_and_clinic(random: Generator) -> Drawn:
    """The clinical values are noise, in far larger units."""
    values, truth = _proteins(random, 2.5)
    clinic = random.normal([60, 130, 200, 250], [12, 20, 40, 70], (len(values), 4))
    return _frame(clinic, "clinic").join(_frame(values - 16, "gene")), truth


ARTEFACTS: dict[str, Callable[[Generator], Drawn]] = {
    each.__name__: each
    for each in (
        one_trait,
        latent_classes,
        on_and_off,
        detection_limit,
        detection_limit_alone,
        holes_by_row,
        zeros_among_logs,
        survey_codes,
        real_extremes,
        said_twice,
        counts_and_an_age,
        counts_and_antibodies,
        expression_and_clinic,
    )
}
