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


def with_missing(values, group, how, seed=0):
    """Group 1 has more holes: anywhere, under a higher limit, or in 30 columns of its own."""
    random, is_second = np.random.default_rng(seed + 100), group[:, None] == 1
    is_missing = random.random(values.shape) < 0.02
    if how == "anywhere":
        is_missing |= is_second & (random.random(values.shape) < 0.35)
    elif how == "faint":
        is_missing |= values < np.where(is_second, 23.0, 21.0)
    else:
        is_missing |= is_second & (np.arange(values.shape[1]) >= values.shape[1] - 30)
    return np.where(is_missing, np.nan, values)


def counts(*, fold=1.0, n_rows=60, n_columns=300, seed=0):
    """Every other row is five times as deep, and has ``fold`` times as much in 40 columns."""
    random, group = np.random.default_rng(seed), np.arange(n_rows) % 2
    rates = np.outer(1 + 4 * group, random.lognormal(-0.5, 1, n_columns))
    rates[group == 1, :40] *= fold
    return random.poisson(rates).astype(float), group


#: Genes, and how many times more of each the rows with the nuisance have.
SEXED = {"XIST": 0.01} | dict.fromkeys(["RPS4Y1", "DDX3Y", "KDM5D", "UTY", "EIF1AY", "ZFY"], 100)
MITOCHONDRIAL = dict.fromkeys(
    [*(f"MT-ND{n}" for n in range(1, 7)), "MT-CO1", "MT-CO2", "MT-CYB"], 12
)


def expression(genes, shift=3, is_confounded=False):
    """Counts of 40 samples, their groups, and a nuisance that changes these genes alone."""
    random, groups = np.random.default_rng(0), np.arange(40) % 2
    nuisance = groups if is_confounded else np.arange(40) // 20
    rates = np.tile(random.lognormal(5, 0.7, 150), (40, 1))
    rates[groups == 1, :120:10] *= np.resize([shift, 1 / shift], 12)
    changes = np.array(list(genes.values()), float)
    rates = np.c_[rates, 100 * changes ** (nuisance[:, None] - 0.5)]
    rates *= random.lognormal(0, 0.2, (40, 1)) * random.lognormal(0, 0.15, rates.shape)
    names = [*(f"G{j}" for j in range(150)), *genes]
    return pd.DataFrame(random.poisson(rates), columns=names), groups, nuisance


def ratings(code):
    """Two groups' answers from 1 to 5. A fifth of the rows often give the code instead."""
    random, groups = np.random.default_rng(0), np.arange(300) % 2
    means = 3 + np.outer(2 * groups - 1, np.resize([1, -1], 10))
    answers = random.normal(means).round().clip(1, 5).astype(int)
    is_skipped = random.random(answers.shape) < np.where(random.random((300, 1)) < 0.2, 0.45, 0.02)
    cells = answers if code is None else np.where(is_skipped, code, answers)
    return pd.DataFrame(cells).add_prefix("q"), groups


def gated(filler):
    """``ratings``, and six questions that only those who work were asked."""
    (table, groups), random = ratings(None), np.random.default_rng(1)
    works = random.random(300) < 0.6
    jobs = pd.DataFrame(random.integers(1, 6, (300, 6))).add_prefix("job")
    jobs = jobs.astype(str) if isinstance(filler, str) else jobs
    jobs.loc[~works] = filler
    return table.assign(works=np.where(works, "yes", "no"), **jobs), groups
