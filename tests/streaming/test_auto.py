import pickle
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from gpuvarsel import AutoMixture, FitWarning, InputError, annotate, from_anndata
from gpuvarsel.data import settings
from gpuvarsel.preparation.blocks import subsample_indices
from tests.streaming.tables import cells, dosages, gaussian, lazy, sorted_labels, was_streamed

pytestmark = pytest.mark.usefixtures("small_limits")


def fitted(X, **options):
    model = AutoMixture(random_state=0, **options).fit(X)
    assert was_streamed(model)
    return model


def test_cells_sorted_by_type_get_levels_and_markers_from_all_rows():
    X, truth = cells(6000)
    table = lazy(X, (700, -1))
    model = fitted(table)
    assert ari(model.labels_, truth) > 0.99
    assert (np.diff(np.bincount(model.labels_)) <= 0).all()

    dense, kept = X.toarray().astype(float), ~model.outliers_
    means = np.array(
        [dense[kept & (model.labels_ == k)].mean(0) for k in range(model.n_components_)]
    )
    np.testing.assert_allclose(model.means_[:, model.support_], means[:, model.support_], atol=1e-9)
    marker = model.markers_.iloc[0]
    inside = dense[kept & (model.labels_ == marker["cluster"]), int(marker["variable"][1:])]
    assert marker["share_in_cluster"] == pytest.approx((inside > 0).mean())
    assert marker["q_value"] < 1e-10

    again = pickle.loads(pickle.dumps(model))
    for place, level in enumerate(model.levels_):
        np.testing.assert_array_equal(again.predict(table, level=place), level.labels_)
        np.testing.assert_array_equal(again.predict(X, level=place), level.labels_)
    np.testing.assert_allclose(model.predict_proba(table), model.predict_proba(X), atol=1e-9)


def test_chunks_and_containers_change_nothing():
    X, _ = cells(4000)
    tables = lazy(X, (4000, -1)), lazy(X.toarray(), (333, -1)), lazy(X.tocsc(), (-1, 70))
    first, *others = (fitted(each, n_views=2) for each in tables)
    for other in others:
        for ours, theirs in zip(other.levels_, first.levels_, strict=True):
            np.testing.assert_array_equal(ours.labels_, theirs.labels_)
            pd.testing.assert_frame_equal(ours.markers_, theirs.markers_, rtol=1e-6)
        assert other.micl_ == pytest.approx(first.micl_, rel=1e-9)


def test_a_far_group_that_the_subsample_missed_becomes_a_cluster_and_a_wild_row_an_outlier():
    X, truth, relevant = gaussian(60_000, 40, 6, shift=3)
    rare, spare = np.arange(30_000, 30_040), np.setdiff1d(np.arange(40), relevant)
    X[np.ix_(rare, spare[:4])] += 10
    truth[rare] = 3
    X[17, spare[5:9]] = 1e6
    model = fitted(lazy(X, (7000, -1)))
    assert np.flatnonzero(model.labels_ == model.labels_[rare[0]]).tolist() == rare.tolist()
    assert ari(model.labels_, truth) > 0.99
    assert np.flatnonzero(model.outliers_).tolist() == [17]
    assert np.abs(model.means_[:, spare[5]]).max() < 0.1


@pytest.mark.parametrize("draw", ["normal", "lognormal", "heavy"])
@pytest.mark.parametrize("shape", [(40_000, 12), (100, 12_000)])
def test_tails_and_the_choice_of_columns_make_no_clusters(draw, shape):
    random = np.random.default_rng(0)
    X = random.standard_t(3, shape) if draw == "heavy" else getattr(random, draw)(size=shape)
    model = fitted(lazy(X, (7000, 3000)))
    assert model.n_components_ == 1 and not model.support_.any()


@pytest.mark.parametrize("make", [gaussian, dosages])
def test_a_wide_table_gives_its_planted_variables(make):
    X, truth, relevant = make(120, 20_000, 60)
    table = lazy(X, (-1, 1500))
    model = pickle.loads(pickle.dumps(fitted(table)))
    assert ari(model.labels_, truth) == 1
    assert model.support_[relevant].all() and model.support_.sum() <= len(relevant) + 1
    assert set(model.markers_["variable"]) >= {f"x{j}" for j in relevant}
    np.testing.assert_array_equal(model.predict(table), model.labels_)
    np.testing.assert_allclose(model.predict_proba(table), model.predict_proba(X))


@pytest.mark.parametrize("n_drawn", [300, 60])
def test_wide_counts_are_scaled_in_every_column(n_drawn, monkeypatch):
    monkeypatch.setattr(settings, "FEWEST_ROWS", n_drawn)
    random, truth = np.random.default_rng(0), sorted_labels(150, [1, 1])
    rates = np.tile(random.gamma(5, 10, 8000), (2, 1))
    rates[1, :400] *= 4
    # Depth follows the clusters, so a column that was left unscaled would be selected.
    depth = random.lognormal(0, 0.2, 150) * (1 + 0.5 * truth)
    X = random.poisson(depth[:, None] * rates[truth])
    model = fitted(lazy(X, (-1, 1000)))
    assert ari(model.labels_, truth) == 1
    assert model.support_[:400].all() and model.support_[400:].mean() < 0.01
    assert set(model.variables_["kind"]) == {"count"}


def test_the_columns_of_a_gradient_do_not_crowd_out_those_of_the_clusters():
    X, truth, relevant = gaussian(120, 20_000, 100, shift=1.5)
    random = np.random.default_rng(1)
    X += 1.5 * random.normal(size=(120, 1)) * random.normal(size=20_000)
    model = fitted(lazy(X, (-1, 2500)))
    assert ari(model.labels_, truth) == 1
    assert model.support_[relevant].mean() > 0.95 and model.support_.sum() < 105


def test_skewed_readings_in_rows_of_unequal_level():
    X, truth, relevant = gaussian(120, 20_000, 200, shift=2)
    random = np.random.default_rng(1)
    X = np.exp(8 + X / 2 + random.normal(size=(120, 1)) + random.normal(size=20_000))
    model = fitted(lazy(X, (-1, 2500)))
    assert ari(model.labels_, truth) == 1
    assert model.support_[relevant].all() and model.support_.sum() < 220


@pytest.mark.parametrize("cell", [-999, 12_345])
def test_three_odd_cells_outside_the_subsample_spoil_no_variable(cell):
    X, _, relevant = gaussian(12_000, 20, 6, shift=3)
    rows = np.setdiff1d(np.arange(len(X)), subsample_indices(len(X), 3000))[:3]
    X[rows, relevant[0]] = cell
    model = fitted(lazy(X, (2500, -1)))
    assert np.flatnonzero(model.support_).tolist() == relevant.tolist()
    assert model.variances_[:3, relevant[0]].max() < 1.2
    is_code = model._result.schema.codes == {cell: [relevant[0]]}
    assert is_code if cell == -999 else model.outliers_[rows].all()


def test_a_narrow_table_keeps_its_covariance_model():
    X, _, relevant = gaussian(20_000, 6, 2, shift=4)
    spare = np.setdiff1d(np.arange(6), relevant)[0]
    X[:, spare] += 0.8 * X[:, relevant[0]]
    ours, theirs = fitted(lazy(X, (3000, -1))), AutoMixture(random_state=0).fit(X)
    assert ari(ours.labels_, theirs.labels_) > 0.99
    assert ours.support_.tolist() == theirs.support_.tolist()
    assert ours.micl_ == pytest.approx(theirs.micl_, rel=1e-4)
    assert ours.log_likelihood_ == pytest.approx(theirs.log_likelihood_, rel=1e-4)


def test_a_survey_with_codes_for_holes():
    random, truth = np.random.default_rng(0), sorted_labels(15_000, [2, 1])
    X = 1 + random.binomial(4, np.where(np.arange(12) < 8, 0.2 + 0.6 * truth[:, None], 0.5))
    X[random.random(X.shape) < 0.02] = 99
    model = fitted(lazy(X, (2000, -1)))
    assert ari(model.labels_, truth) > 0.98
    assert model.support_.tolist() == [True] * 8 + [False] * 4
    assert set(model.parameters_["categorical"]["level"]) == {1, 2, 3, 4, 5}


def test_a_further_view_labels_every_row():
    random = np.random.default_rng(0)
    first, second = sorted_labels(12_000, [1, 1, 1]), random.integers(0, 2, 12_000)
    X = random.normal(size=(12_000, 30))
    X[:, :10] += 4 * first[:, None]
    X[:, 10:16] += 4 * second[:, None]
    views = fitted(lazy(X, (2500, -1)), n_views=2).views_
    assert ari(views[0].labels_, first) > 0.99 and ari(views[1].labels_, second) > 0.99


def test_a_batch_is_set_aside():
    X, truth, _ = gaussian(12_000, 20, 6, shift=3)
    batch = np.arange(len(X)) % 3
    table = lazy(X + 6.0 * batch[:, None], (2500, -1))
    model = AutoMixture(random_state=0).fit(table, covariates=batch)
    assert ari(model.labels_, truth) > 0.99
    np.testing.assert_array_equal(model.predict(table, covariates=batch), model.labels_)


@pytest.mark.parametrize("how", ["backed", "lazy", "layer"])
def test_an_anndata_on_disk_is_fitted_and_annotated(how, tmp_path):
    X, truth = cells(3000)
    data = anndata.AnnData(X, layers={"counts": X})
    data.var_names = [f"gene{j}" for j in range(X.shape[1])]
    data.write_h5ad(tmp_path / "cells.h5ad")
    data.write_zarr(tmp_path / "cells.zarr")
    layer = "counts" if how == "layer" else None
    if how == "backed":
        data = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    else:
        data = anndata.experimental.read_lazy(tmp_path / "cells.zarr")
    model = fitted(data)
    assert model.feature_names_in_[3] == "gene3"
    annotate(model, data, layer=layer)
    assert np.asarray(data.obs["gpuvarsel"]).astype(int).tolist() == model.labels_.tolist()
    assert np.asarray(data.var["gpuvarsel_selected"]).tolist() == model.support_.tolist()
    assert ari(np.asarray(data.obs[f"gpuvarsel_level_{len(model.levels_)}"]), truth) > 0.9
    assert from_anndata(data, layer).shape == X.shape


def test_new_rows_are_matched_by_name_and_far_ones_are_named():
    X, _, _ = gaussian(600, 8, 4, shift=4)
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    model = AutoMixture(random_state=0).fit(frame)
    new = frame[list("hgfedcba")].assign(extra=1.0) + 0.01
    new.iloc[450, :8] = 100.0
    data = anndata.AnnData(lazy(new.to_numpy(), (100, 4)), var=pd.DataFrame(index=new.columns))
    with pytest.warns(FitWarning, match="'450'"):
        labels = model.predict(data)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(labels, model.predict(new))
    with pytest.raises(InputError, match="lacks 1 of the model's columns"):
        model.predict(data[:, 1:])
