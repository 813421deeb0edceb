"""The labelled tables and the text of a fit."""

import numpy as np
import pytest
from scipy import special, stats

from tests.tables import RELEVANT, blobs, fit, mixed, named


def test_the_parameter_tables_give_the_models_density(mixed_fit):
    model, table = mixed_fit
    parameters = model.parameters_
    joint = np.tile(np.log(model.weights_), (len(table), 1))
    for p in parameters["continuous"].itertuples():
        density = stats.norm.logpdf(table[p.variable], p.mean, np.sqrt(p.variance))
        joint[:, p.cluster] += np.nan_to_num(density)
    for p in parameters["count"].itertuples():
        joint[:, p.cluster] += np.nan_to_num(stats.poisson.logpmf(table[p.variable], p.rate))
    for p in parameters["categorical"].itertuples():
        joint[table[p.variable] == p.level, p.cluster] += np.log(p.probability)
    membership = special.softmax(joint, axis=1)
    np.testing.assert_allclose(model.score_samples(table), special.logsumexp(joint, axis=1))
    np.testing.assert_allclose(model.predict_proba(table), membership)
    assert model.entropy_ == pytest.approx(special.entr(membership).sum())


def test_moments_by_cluster_and_column(mixed_fit):
    model, table = mixed_fit
    assert model.means_.shape == model.variances_.shape == (2, 8)
    assert table.columns[np.isnan(model.means_[0])].tolist() == ["colour", "site", "smoker"]
    np.testing.assert_allclose(model.means_[:, 0], [160, 185], atol=2)
    np.testing.assert_allclose(model.means_[:, 1], table.noise.mean())
    np.testing.assert_allclose(model.variances_[:, 1], table.noise.var(ddof=0))
    assert not hasattr(model, "covariances_")


def test_the_table_of_variables(mixed_fit):
    model, table = mixed_fit
    variables = model.variables_
    assert variables.index.tolist() == table.columns.tolist()
    assert variables.kind.tolist() == ["continuous"] * 2 + ["count"] * 2 + ["categorical"] * 4
    assert variables.index[variables.selected].tolist() == RELEVANT
    assert variables.index[variables.role == "relevant"].tolist() == RELEVANT
    assert (variables.discriminative_power > 0).tolist() == variables.selected.tolist()


def test_the_summary(mixed_fit):
    model, _ = mixed_fit
    text = model.summary()
    assert text.startswith("Found 2 clusters among 150 rows, defined by 5 of 8 variables.")
    assert "2 continuous" in text
    assert "visits, calls" in text
    assert "colour, site, smoker, grade" in text
    assert f"MICL {model.micl_:.2f}" in text
    assert f"relative entropy is {1 - model.entropy_ / (150 * np.log(2)):.2f}" in text
    assert f"{np.bincount(model.labels_)[0]} (67%)" in text
    ranked = model.variables_.discriminative_power.nlargest(5).index.tolist()
    lines = text.partition("Leading selected variables\n")[2].splitlines()
    assert [line.split()[0] for line in lines[1:6]] == ranked


def test_the_summary_of_many_variables_stays_short():
    X = np.random.default_rng(0).normal(size=(90, 200)) + 4 * blobs()[1][:, None]
    text = fit(X).summary()
    assert "... and 190 more" in text
    assert len(text.splitlines()) < 50


def test_names_and_levels_cannot_command_a_terminal():
    table = mixed()[0].rename(columns={"colour": "\x1b[2Jcolour"}).replace({"red": "r\x07\ned"})
    text = fit(table).summary()
    assert r"\x1b[2Jcolour" in text
    assert all(line.isprintable() for line in text.split("\n"))


def test_ordinary_numbers_have_no_exponent():
    assert "e+" not in fit(300 * blobs()[0]).summary()


def test_a_mean_is_shown_to_the_scale_of_its_spread():
    assert "9999.5" in fit(named(9999 + blobs()[0] / 10 + 0.03)).summary()


def test_columns_that_are_all_counts_are_not_named():
    counts = named(np.random.default_rng(0).poisson(20, (30, 12)))
    assert "12 count\n\n" in fit(counts, 1, kinds="count").summary()
