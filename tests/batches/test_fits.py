"""``batch=`` for both estimators: what is found, what is said, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score as ari

import gpuvarsel
from experiments.auto import batch_tables
from gpuvarsel import AutoMixture, InputError, VarSelMixture
from gpuvarsel.core.table.shifted import ShiftedCells
from gpuvarsel.data import settings
from gpuvarsel.preparation.steps.batch_effects import BatchEffects
from tests.streaming.tables import lazy

BOTH = pytest.mark.parametrize("estimator", [AutoMixture, VarSelMixture])


def fit(estimator, X, batch, **extras):
    return estimator(random_state=0, n_init=16).fit(X, batch=batch, **extras)


def drawn(design, seed=0, *sizes):
    dataset, batch = batch_tables.DESIGNS[design](np.random.default_rng(seed), *sizes)
    return dataset.table, dataset.truth, batch


def unbalanced(n_rows=300, seed=0):
    """Columns 0 to 3 have the clusters, and the batch moves 2 to 5. The shares are 4 to 1."""
    random, batch = np.random.default_rng(seed), np.arange(n_rows) % 2
    truth = np.where(random.random(n_rows) < 0.8, batch, 1 - batch)
    X = random.normal(size=(n_rows, 10))
    X[:, :4] += 3.5 * truth[:, None]
    X[:, 2:6] += np.array([4, -4, 5, 5]) * batch[:, None]
    return X, truth, np.array(["north", "south"])[batch]


def said(model, words):
    return [each for each in model.warnings_ if words in each]


@BOTH
def test_unequal_shares_keep_their_clusters_and_the_moved_columns_are_named(estimator):
    X, truth, batch = unbalanced()
    model = fit(estimator, X, batch)
    assert ari(model.labels_, truth) > 0.97
    assert np.flatnonzero(model.support_).tolist() == [0, 1, 2, 3]
    variables = model.variables_
    assert np.flatnonzero(variables["moved_by_batch"]).tolist() == [2, 3, 4, 5]
    # Half of the shift on either side, in a column that the clusters leave alone.
    assert variables["batch_effect"].iloc[4] == pytest.approx(2.5, rel=0.1)
    assert not said(model, "batch")


@BOTH
def test_a_saved_model_labels_new_rows_of_its_batches(estimator, tmp_path):
    X, _, batch = unbalanced()
    model, (new, truth, own) = fit(estimator, X, batch), unbalanced(seed=1)
    model.save(tmp_path / "model")
    for again in gpuvarsel.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_array_equal(again.predict(X, batch=batch), model.labels_)
        assert ari(again.predict(new, batch=own), truth) > 0.95
        alone = again.predict_proba(new[1::2], batch=own[1::2])
        np.testing.assert_allclose(alone, model.predict_proba(new, batch=own)[1::2], atol=1e-9)
    for wrong in {"batch": ["east"] * 300}, {}:
        with pytest.raises(InputError, match="transfer"):
            model.predict(new, **wrong)


@BOTH
def test_missing_cells_are_filled_with_their_own_batchs_effect(estimator):
    X, truth, batch = unbalanced()
    incomplete = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    model = fit(estimator, incomplete, batch)
    assert ari(model.labels_, truth) > 0.9
    errors = (model.impute(incomplete, batch=batch) - X)[np.isnan(incomplete)]
    assert errors.std() < 1.2


@BOTH
def test_weights_and_covariates_go_with_batches(estimator):
    X, truth, batch = unbalanced()
    random = np.random.default_rng(1)
    age = random.normal(size=300) + (batch == "north")
    X[:, 5:9] += 3 * age[:, None]
    model = fit(estimator, X, batch, covariates=age, sample_weight=random.uniform(0.5, 2, 300))
    assert ari(model.labels_, truth) > 0.95
    assert not model.support_[4:].any()
    np.testing.assert_array_equal(model.predict(X, batch=batch, covariates=age), model.labels_)


@BOTH
def test_categories_that_follow_the_batch_define_no_cluster(estimator):
    X, truth, batch = drawn("answers")
    model = fit(estimator, X, batch)
    assert ari(model.labels_, truth) > 0.97
    assert model.variables_["moved_by_batch"].iloc[19:].all()
    assert not model.support_[19:].any()
    np.testing.assert_array_equal(model.predict(X, batch=batch), model.labels_)


def test_poisson_counts_are_corrected():
    random, (_, truth, batch) = np.random.default_rng(0), unbalanced(400)
    logs = (
        2 + np.outer(truth, np.arange(20) < 8) + np.outer(batch == "north", np.arange(20) > 5) * 0.7
    )
    model = VarSelMixture(kinds="count", random_state=0).fit(
        random.poisson(np.exp(logs)), batch=batch
    )
    assert ari(model.labels_, truth) > 0.97
    assert model.support_[:8].all()
    # Uncorrected, one cluster's rates would be 1.5 times the other's in these columns.
    np.testing.assert_allclose(*model.means_[:, 8:], rtol=0.15)


@pytest.mark.parametrize("design", ["bulk", "needles", "tissues", "cloud"])
def test_planted_designs(design):
    X, truth, batch = drawn(design, 1)
    assert ari(fit(AutoMixture, X, batch).labels_, truth) > 0.97


def test_two_clusters_whose_shares_are_reversed_between_batches():
    random, batch = np.random.default_rng(0), np.arange(150) % 2
    truth = np.where(np.arange(150) % 15 < 2, 1 - batch, batch)
    X = random.normal(size=(150, 1000)) + random.normal(size=(2, 1000))[batch]
    X += np.outer(truth, random.normal(0, 2, 1000) * (np.arange(1000) < 100))
    assert ari(fit(AutoMixture, X, batch).labels_, truth) == 1


def test_sparse_cells_that_each_batch_moves_in_its_own_way(monkeypatch):
    X, truth, batch = drawn("cells", 1, 900, 800)
    results, apply = [], BatchEffects.apply
    monkeypatch.setattr(BatchEffects, "apply", lambda *a: results.append(apply(*a)) or results[-1])
    model = fit(
        AutoMixture,
        sparse.hstack([sparse.csr_array(X.to_numpy()), sparse.csr_array((900, 4000))]),
        batch,
    )
    assert ari(model.labels_, truth) > 0.97
    assert all(isinstance(cells, ShiftedCells) for cells in results)
    # The type that one batch alone holds is found, and named.
    (warning,) = said(model, "still follows")
    assert f"Cluster {np.bincount(model.labels_[truth == 0]).argmax()} " in warning


def test_types_inside_a_family_keep_their_unequal_shares():
    random = np.random.default_rng(0)
    batch, family = np.arange(400) % 2, np.arange(400) // 200
    types = 2 * family + np.where(random.random(400) < 0.8, batch, 1 - batch)
    columns, X = np.arange(600), random.normal(size=(400, 600))
    X += 3 * np.outer(family, columns < 150) + 2 * (columns // 30 == 5 + types[:, None])
    X += random.normal(0, 0.7, (2, 2, 600))[family, batch]
    levels = fit(AutoMixture, X, batch).levels_
    for truth in family, types:
        assert max(ari(level.labels_, truth) for level in levels) > 0.97


@BOTH
def test_a_table_in_passes_gets_the_clusters_that_it_gets_in_memory(estimator, monkeypatch):
    for name, value in {"SUBSAMPLE_CELLS": 6000, "FEWEST_ROWS": 300, "CHUNK_CELLS": 9000}.items():
        monkeypatch.setattr(settings, name, value)
    X, truth, batch = unbalanced(4000)
    X = np.column_stack([X, (batch == "north") ^ (np.arange(4000) % 11 == 0)])
    model = fit(estimator, table := lazy(X, (700, -1)), batch)
    assert "read in passes" in model.choices_[0]
    assert ari(model.labels_, truth) > 0.97
    assert np.flatnonzero(model.support_).tolist() == [0, 1, 2, 3]
    np.testing.assert_array_equal(model.predict(table, batch=batch), model.labels_)


@BOTH
def test_both_devices_agree(estimator, gpu):
    X, _, batch = drawn("tissues") if estimator is AutoMixture else unbalanced()
    expected = fit(estimator, X[:300], batch[:300]).labels_
    with gpu():
        model = estimator(random_state=0, n_init=16, device="cuda").fit(X[:300], batch=batch[:300])
    assert ari(model.labels_, expected) == 1


def test_markers_are_tested_within_batches():
    random, batch = np.random.default_rng(0), np.repeat([0, 1], [200, 100])
    truth = np.where(batch == 1, 2 + np.arange(300) % 2, np.arange(300) % 2)
    truth[-100::2] = 0
    X = random.normal(size=(300, 12)) + 5 * (np.arange(12) // 3 == truth[:, None])
    model = fit(AutoMixture, X, batch)
    assert ari(model.labels_, truth) == 1
    markers = model.markers_.set_index(["cluster", "variable"])["q_value"]
    # Types 1 and 3 are in different batches. Within its own, neither lacks the other's columns.
    first, third = (model.labels_[truth == k][0] for k in (1, 3))
    assert markers[first, "x3"] < 1e-20 and markers[third, "x9"] < 1e-20
    assert markers[first, "x9"] > 0.05 and markers[third, "x3"] > 0.05


@BOTH
@pytest.mark.parametrize("batch", [np.zeros(300), np.arange(300) == 7, np.arange(300) // 2 % 3])
def test_one_batch_a_batch_of_one_row_and_noise_change_nothing(estimator, batch):
    X = unbalanced()[0][:, [0, 1, 6, 7, 8, 9]]
    model, plain = fit(estimator, X, batch), fit(estimator, X, None)
    assert ari(model.labels_, plain.labels_) > 0.98
    assert not model.variables_["moved_by_batch"].any()


def test_clusters_that_are_the_batches_cannot_be_told_apart():
    X, truth, _ = unbalanced()
    assert said(fit(AutoMixture, X[:, [0, 1, 6, 7]], truth), "cannot be told apart")


def test_a_batch_of_one_cluster_is_named():
    X, truth, batch = unbalanced(600)
    kept = (batch == "north") | (truth == 1)
    (warning,) = said(fit(AutoMixture, X[kept], batch[kept]), "one cluster")
    assert "'south'" in warning


def test_clusters_that_follow_a_covariate_are_named_with_a_remedy_that_works():
    X, truth, batch = drawn("cells", 1, 900, 800)
    assert said(AutoMixture(random_state=0).fit(X, covariates=batch), "--batch")
    assert ari(fit(AutoMixture, X, batch).labels_, truth) > 0.97


@BOTH
@pytest.mark.parametrize(
    ("batch", "cause"),
    [
        ([None, *["a", "b"] * 149, "a"], "missing in 1 of the rows, first in row 1"),
        (["a", "b"], "batch has 2 rows"),
        (np.arange(300), "300 levels"),
        ("plate", "one label for each row"),
        (np.zeros((300, 2)), "one label for each row"),
    ],
)
def test_bad_labels_are_refused(estimator, batch, cause):
    with pytest.raises(InputError, match=cause):
        fit(estimator, unbalanced()[0], batch)


@BOTH
def test_a_column_that_repeats_the_batch_is_left_out(estimator):
    X, truth, _ = unbalanced()
    plates = np.arange(300) % 12
    table = pd.DataFrame(X).add_prefix("x").assign(day=plates * 1.7)
    model = fit(estimator, table, plates)
    assert ari(model.labels_, truth) > 0.95
    assert not model.variables_.loc["day", "selected"]


def test_a_model_without_batches_takes_none():
    X, _, batch = unbalanced()
    with pytest.raises(InputError, match="transfer"):
        fit(VarSelMixture, X, None).predict(X, batch=batch)


def test_the_checks_refit_with_the_batches():
    X, _, batch = unbalanced(150)
    model = fit(AutoMixture, X, batch)
    assert gpuvarsel.stability(model, X, 2, batch=batch).cluster_stability.min() > 0.9


def test_given_groups_are_tested_across_batches_and_carried_under_their_names():
    X, truth, batch = unbalanced()
    labels = np.array(["well", "ill"])[truth]
    model = gpuvarsel.from_labels(X, labels, batch=batch, random_state=0)
    assert model.n_separate_ == 2
    assert np.flatnonzero(model.support_).tolist() == [0, 1, 2, 3]
    new, groups, own = unbalanced(seed=1)
    found = gpuvarsel.transfer(model, 3 * new + 7, batch=own)
    assert (found.labels_ == np.array(["well", "ill"])[groups]).mean() > 0.95
    assert found.replication_["replicates"].to_dict() == {"ill": True, "well": True}


@BOTH
def test_the_tables_of_uncertainty_take_the_batches(estimator):
    X, truth, batch = unbalanced()
    model = fit(estimator, X, batch)
    shares = gpuvarsel.profiles(model, X, batch=batch).attrs["shares"]["estimate"]
    np.testing.assert_allclose(np.sort(shares), np.sort(np.bincount(truth)) / 300, atol=0.02)
    # Uncorrected, the columns that the batch moves would depend on each other.
    assert gpuvarsel.residuals(model, X, batch=batch)["p_value"].min() > 0.001


def test_a_label_that_moves_nothing_leaves_even_the_slices_of_a_cloud_as_they_were():
    random = np.random.default_rng(0)
    X = random.random((120, 3)) @ random.normal(size=(3, 150)) * 4 + random.normal(size=(120, 150))
    plain, model = (
        AutoMixture(5, random_state=0).fit(X, batch=each) for each in (None, np.arange(120) % 3)
    )
    np.testing.assert_array_equal(model.labels_, plain.labels_)
