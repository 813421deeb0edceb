import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score as ari

from gpuvarsel import InputError, Prior, VarSelMixture, integrated_likelihood, load
from gpuvarsel.data import settings
from gpuvarsel.wording.choices import streamed
from tests.streaming.tables import dosages, gaussian, lazy, was_streamed

pytestmark = pytest.mark.usefixtures("small_limits")


def mixed(n_rows=12_000):
    X, truth, _ = gaussian(n_rows, 14, 4)
    random = np.random.default_rng(1)
    X[:, 0] = random.poisson(1 + 2 * truth)
    X[:, 1] = random.binomial(3, 0.2 + 0.25 * truth)
    X[:, 2] = random.integers(0, 2, n_rows)
    X[:, 3], X[:, 5] = 7.0, 1e9 + 1e3 * X[:, 5]
    X[random.random(X.shape) < 0.03] = np.nan
    # One row alone has this level, and the subsample lacks it.
    X[n_rows - 7, 2] = 5
    return X


def assert_same(ours, theirs, tolerance=1e-5):
    assert was_streamed(ours)
    assert ours.n_components_ == theirs.n_components_
    assert ours.support_.tolist() == theirs.support_.tolist()
    assert ours.variables_["kind"].tolist() == theirs.variables_["kind"].tolist()
    assert ari(ours.labels_, theirs.labels_) > 0.995
    assert ours.n_parameters_ == theirs.n_parameters_
    for name in ("micl_", "icl_", "bic_", "log_likelihood_"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=tolerance), name
    spread = np.sqrt(np.nan_to_num(theirs.variances_)) + 1e-9
    assert np.nanmax(np.abs(ours.means_ - theirs.means_) / spread) < 5e-3
    np.testing.assert_allclose(ours.variances_, theirs.variances_, rtol=1e-2)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"covariance": "pooled", "estimate": "map"},
        {"criterion": "bic", "n_components": (1, 2, 3)},
        {"criterion": "icl", "prior": "paper", "n_components": (2, 3)},
        {"support": [0, 4, 6, 7, 8], "n_components": 2},
    ],
    ids=str,
)
def test_a_long_mixed_table_gets_the_answer_that_it_gets_in_memory(options):
    X, given = mixed(), {"n_components": (1, 2, 3, 4), "kinds": {0: "count"}, "random_state": 0}
    ours = VarSelMixture(**given | options).fit(lazy(X, (1500, -1)))
    assert_same(ours, VarSelMixture(**given | options).fit(X), 1e-4)
    assert 5 in ours.parameters_["categorical"]["level"].tolist()
    np.testing.assert_array_equal(ours.predict(X), ours.labels_)
    assert ours.score_samples(X).sum() == pytest.approx(ours.log_likelihood_, rel=1e-9)


@pytest.mark.parametrize("covariance", ["full", "tied"])
def test_covariance_matrices_come_from_all_rows(covariance):
    X, _, relevant = gaussian(15_000, 8, 3, shift=3)
    spare = np.setdiff1d(np.arange(8), relevant)[0]
    X[:, spare] += X[:, relevant[0]]
    given = {"n_components": (2, 3, 4), "covariance": covariance, "random_state": 0}
    ours, theirs = VarSelMixture(**given).fit(lazy(X, (4000, 3))), VarSelMixture(**given).fit(X)
    assert_same(ours, theirs)
    np.testing.assert_allclose(ours.covariances_, theirs.covariances_, atol=2e-3)
    assert ours.roles_.tolist() == theirs.roles_.tolist()


def test_micl_is_that_of_the_partition_over_all_rows():
    X = mixed()
    X[5, 6] = 1e5
    model = VarSelMixture(3, kinds={0: "count"}, random_state=0).fit(lazy(X, (1000, -1)))
    exact = integrated_likelihood(X, model.partition_, model.support_, kinds={0: "count"})
    assert model.micl_ == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("make", [gaussian, dosages])
def test_a_wide_table_gives_variables_that_a_blind_subsample_would_lack(make, tmp_path):
    X, truth, relevant = make(120, 20_000, 60)
    table = lazy(X, (-1, 1500))
    ours = VarSelMixture(random_state=0).fit(table)
    assert ari(ours.labels_, truth) == 1
    assert ours.support_.tolist() == VarSelMixture(3, random_state=0).fit(X).support_.tolist()
    assert ours.support_[relevant].all()
    assert ours.micl_ == pytest.approx(integrated_likelihood(X, truth, ours.support_), rel=1e-9)
    assert ours.score_samples(table).sum() == pytest.approx(ours.log_likelihood_, rel=1e-9)
    ours.save(tmp_path / "model")
    np.testing.assert_array_equal(load(tmp_path / "model").predict(table), ours.labels_)
    np.testing.assert_allclose(ours.predict_proba(table), ours.predict_proba(X), atol=1e-9)


@pytest.mark.parametrize("shape", [(20_000, 10), (100, 10_000)])
def test_noise_has_no_clusters(shape):
    X = np.random.default_rng(0).normal(size=shape)
    ours = VarSelMixture(random_state=0).fit(lazy(X, (5000, 2000)))
    assert ours.n_components_ == 1 and not ours.support_.any()
    assert ours.micl_ == pytest.approx(VarSelMixture(1).fit(X).micl_, rel=1e-9)


def test_a_variable_too_faint_for_the_subsample_is_selected_by_all_rows():
    X, truth, relevant = gaussian(60_000, 100, 5)
    faint = np.setdiff1d(np.arange(100), relevant)[0]
    X[:, faint] += 0.1 * (truth - 1)
    assert not VarSelMixture(3, random_state=0).fit(X[::100]).support_[faint]
    ours = VarSelMixture(3, random_state=0).fit(lazy(X, (10_000, -1)))
    assert np.flatnonzero(ours.support_).tolist() == sorted([faint, *relevant])


@pytest.mark.parametrize(
    ("shape", "layouts"),
    [
        ((9000, 20), [(9000, 20), (777, 20), (5000, 7)]),
        ((90, 6000), [(90, 6000), (90, 411), (17, 6000), (40, 1000)]),
    ],
)
def test_chunks_and_containers_change_nothing(shape, layouts):
    X = gaussian(*shape, 12, shift=1.2)[0]
    tables = [lazy(X, each) for each in layouts] + [lazy(sparse.csr_matrix(X), layouts[1])]
    first, *others = (VarSelMixture((2, 3), random_state=0).fit(each) for each in tables)
    for other in others:
        np.testing.assert_array_equal(other.labels_, first.labels_)
        np.testing.assert_array_equal(other.support_, first.support_)
        np.testing.assert_allclose(other.means_, first.means_, atol=1e-9)
        assert other.micl_ == pytest.approx(first.micl_, rel=1e-11)


def test_sparse_counts_stay_sparse():
    random, truth = np.random.default_rng(0), np.arange(20_000) // 10_000
    rates = np.full((2, 200), 0.03)
    rates[1, :10] = 2
    X = sparse.csr_matrix(random.poisson(rates[truth]))
    given = {"n_components": 2, "kinds": "count", "random_state": 0}
    ours, theirs = VarSelMixture(**given).fit(lazy(X, (3000, -1))), VarSelMixture(**given).fit(X)
    assert ours.support_.tolist() == theirs.support_.tolist()
    assert ours.micl_ == pytest.approx(theirs.micl_, rel=1e-6)


def test_a_table_that_is_long_and_wide_is_cut_both_ways(monkeypatch):
    monkeypatch.setattr(settings, "FEWEST_ROWS", 100)
    X, truth, relevant = gaussian(400, 3000, 30)
    model = VarSelMixture(3, prior=Prior(delta=[0.01] * 3000), random_state=0).fit(
        lazy(X, (150, 700))
    )
    assert model.choices_[0] == streamed((400, 3000), (100, 600))
    assert ari(model.labels_, truth) == 1
    assert np.flatnonzero(model.support_).tolist() == relevant.tolist()


def test_covariates_are_subtracted_from_every_chunk():
    X, truth, _ = gaussian(12_000, 12, 4, shift=3)
    batch = np.array(["a", "b"])[np.arange(len(X)) % 2]
    batch[-3:] = "c"
    X += 8.0 * (batch == "b")[:, None]
    table = lazy(X, (1000, -1))
    model = VarSelMixture(3, random_state=0).fit(table, covariates=batch)
    assert ari(model.labels_, truth) > 0.98
    np.testing.assert_array_equal(model.predict(table, covariates=batch), model.labels_)


@pytest.mark.parametrize(
    ("cell", "kinds", "message"),
    [
        (np.inf, None, "'x4' has an infinite value in row 11991"),
        (0.5, {0: "count", 4: "count"}, "'x4' has a value that is no whole"),
    ],
)
def test_a_bad_cell_outside_the_subsample_is_named(cell, kinds, message):
    X = np.random.default_rng(0).poisson(20, (12_000, 10)).astype(float)
    X[11_990, 4] = cell
    with pytest.raises(InputError, match=message):
        VarSelMixture(2, kinds=kinds).fit(lazy(X, (1000, -1)))
