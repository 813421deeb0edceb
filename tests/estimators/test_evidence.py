"""``integrated_likelihood`` against products of predictive densities, one row after another."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from gpuvarsel import InputError, Prior, integrated_likelihood
from tests.tables import KINDS, RELEVANT, correlated, mixed


def urn(values, n_levels, concentration=0.5):
    values = list(values)
    return sum(
        math.log((values[:i].count(value) + concentration) / (i + n_levels * concentration))
        for i, value in enumerate(values)
    )


def counts(values, shape, rate):
    total = 0.0
    for value in values:
        total += stats.nbinom.logpmf(value, shape, rate / (rate + 1))
        shape, rate = shape + value, rate + 1
    return total


def gaussians(rows, freedom, scale, mean, weight):
    """``freedom`` is that of the first row's Student-t predictive."""
    total = 0.0
    for row in rows:
        shape = scale * (weight + 1) / (weight * freedom)
        total += stats.multivariate_t.logpdf(row, mean, shape, freedom)
        scale = scale + weight / (weight + 1) * np.outer(row - mean, row - mean)
        mean, weight, freedom = (weight * mean + row) / (weight + 1), weight + 1, freedom + 1
    return total


def column_evidence(cells, column, j, prior):
    def value(name, default=None):
        given = getattr(prior, name)
        return default if given is None else given[j] if np.ndim(given) else given

    if column.name in KINDS:
        shape = value("count_shape")
        return counts(cells, shape, value("count_rate", shape / column.mean()))
    if column.name in ("height", "noise"):
        beta, mean = value("beta", column.std() / 2), value("location", column.mean())
        return gaussians(cells, value("alpha"), beta**2, mean, value("delta"))
    return urn(cells, column.nunique(), prior.concentration)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize(
    "prior",
    [
        Prior(),
        Prior(beta=1, count_rate=1, sparse=False),
        Prior(alpha=3, beta=range(1, 9), location=[150, -1] * 4, delta=2, concentration=2),
        Prior(count_shape=range(2, 10), delta=np.arange(1, 9) / 10),
    ],
)
def test_a_mixed_table(prior, missing):
    table, _ = mixed(24, missing)
    labels = np.arange(24) % 3
    expected = urn(labels, 4) - prior.sparse * math.log(math.comb(8, 4))
    for j, (name, column) in enumerate(table.items()):
        groups = [column[labels == k] for k in range(3)] if name in RELEVANT else [column]
        expected += sum(column_evidence(group.dropna(), column, j, prior) for group in groups)
    value = integrated_likelihood(table, labels, RELEVANT, n_components=4, prior=prior, kinds=KINDS)
    assert value == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("support", [[], [1], [0, 2], [0, 1, 2, 3, 4]])
def test_full_covariances(support):
    table, labels = correlated(20)
    X = table.to_numpy()

    def evidence(rows, columns):
        if not columns:
            return 0.0
        scale = np.cov(X.T)[np.ix_(columns, columns)] / 4
        return gaussians(X[rows][:, columns], 1, scale, X.mean(0)[columns], 0.01)

    expected = (
        urn(labels, 2)
        - math.log(math.comb(5, min(len(support), 2)))
        + sum(evidence(labels == k, support) for k in range(2))
        - evidence(labels >= 0, support)
        + evidence(labels >= 0, list(range(5)))
    )
    value = integrated_likelihood(X, labels, support, covariance="full")
    assert value == pytest.approx(expected, abs=1e-8)


def test_both_models_agree_on_one_variable():
    table, labels = correlated(20)
    full = integrated_likelihood(table[["b"]], labels, "all", covariance="full")
    assert full == pytest.approx(integrated_likelihood(table[["b"]], labels, "all"))


@pytest.mark.parametrize("case", ["mixed_fit", "full_fit"])
def test_it_gives_a_models_micl_and_icl(request, case):
    model, table = request.getfixturevalue(case)
    settings = {"kinds": model.kinds, "covariance": model.covariance}
    for labels, expected in (model.partition_, model.micl_), (model.labels_, model.icl_):
        value = integrated_likelihood(table, labels, model.support_, **settings)
        assert value == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "form", [list, torch.tensor, pd.Categorical, lambda z: pd.Series(z).map({0: "u", 1: "v"})]
)
def test_labels_in_any_form(form):
    table, labels = correlated(20)
    value = integrated_likelihood(table, form(labels), "all")
    assert value == integrated_likelihood(table, labels, "all")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"labels": [0, 1]}, "one cluster for each of 20 rows"),
        ({"labels": [0] * 19 + [None]}, "one cluster for each"),
        ({"support": None}, "support must"),
        ({"n_components": 1}, "n_components.* 2 or more"),
    ],
)
def test_bad_arguments(changes, message):
    table, labels = correlated(20)
    with pytest.raises(InputError, match=message):
        integrated_likelihood(table, **{"labels": labels, "support": "all"} | changes)
