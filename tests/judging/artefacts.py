"""Tables whose clusters are artefacts, and look-alikes whose clusters are real."""

import numpy as np
import pandas as pd


def replicates(n_subjects, n_runs, style="s{subject:02}_rep{run}", *, shift=0.0, seed=0):
    """Subjects in 60 columns, each measured several times. Every other is shifted in 20."""
    random, subject = np.random.default_rng(seed), np.arange(n_subjects).repeat(n_runs)
    values = random.normal(size=(n_subjects, 60))
    values[::2, :20] += shift * random.choice([-1, 1], 20)
    ids = [
        style.format(subject=each + 1, run=row % n_runs + 1, letter="abcdefgh"[row % n_runs])
        for row, each in enumerate(subject)
    ]
    return pd.DataFrame(values[subject] + random.normal(0, 0.3, (len(ids), 60)), ids), subject


def genotypes(run, *, n_rows=120, n_columns=100, apart=0.0, errors=0.05, seed=0):
    """Dosages, with near copies from column 30 on. Every other row is ``apart`` in frequency."""
    random, group = np.random.default_rng(seed), np.arange(n_rows) % 2
    shift = np.outer(group - 0.5, random.choice([-apart, apart], n_columns))
    values = random.binomial(2, random.uniform(0.3, 0.7, n_columns) + shift)
    is_copy = random.random((n_rows, run)) > errors
    block = slice(30, 30 + run)
    values[:, block] = np.where(is_copy, values[:, [30]], values[:, block])
    return pd.DataFrame(values).add_prefix("snp"), group


def intensities(*, n_rows=40, n_columns=120, shift=0.0, seed=0):
    """Logarithms of many magnitudes. Every other row is shifted in 20 columns."""
    random, group = np.random.default_rng(seed), np.arange(n_rows) % 2
    values = random.normal(24, 2, n_columns) + random.normal(0, 0.5, (n_rows, n_columns))
    values[:, :20] += np.outer(group, shift * random.choice([-1, 1], 20))
    return values, group


def with_holes(values, group, how, seed=0):
    """Group 1 has more holes: anywhere, under a higher limit, or in 30 columns of its own."""
    random, is_second = np.random.default_rng(seed + 100), group[:, None] == 1
    is_hole = random.random(values.shape) < 0.02
    if how == "anywhere":
        is_hole |= is_second & (random.random(values.shape) < 0.35)
    elif how == "faint":
        is_hole |= values < np.where(is_second, 23.0, 21.0)
    else:
        is_hole |= is_second & (np.arange(values.shape[1]) >= values.shape[1] - 30)
    return np.where(is_hole, np.nan, values)


def counts(*, fold=1.0, n_rows=60, n_columns=300, seed=0):
    """Every other row is five times as deep, and has ``fold`` times as much in 40 columns."""
    random, group = np.random.default_rng(seed), np.arange(n_rows) % 2
    rates = np.outer(1 + 4 * group, random.lognormal(-0.5, 1, n_columns))
    rates[group == 1, :40] *= fold
    return random.poisson(rates).astype(float), group
