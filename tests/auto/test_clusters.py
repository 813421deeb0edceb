"""The right clusters and variables, whatever form the table comes in."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import sparse

from experiments.speed.cells import simulated_cells
from gpuvarsel import FitWarning, VarSelMixture, read_table
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.refit.held_out import held_out_scores
from gpuvarsel.wording.choices import model_name
from tests.auto.tables import ari, as_counts, auto, planted, selected, with_factors
from tests.core.cases import model_of

NOISES = {
    "gaussian": lambda r, shape: r.normal(size=shape),
    "student": lambda r, shape: r.standard_t(3, shape),
    "log-normal": lambda r, shape: r.lognormal(size=shape),
    "uniform": lambda r, shape: r.random(shape),
    "rounded": lambda r, shape: r.normal(5, 1.5, shape).round(),
    "floor": lambda r, shape: r.normal(size=shape).clip(0),
    "binary": lambda r, shape: r.random(shape) < 0.2,
    "counts": lambda r, shape: as_counts(np.zeros(shape)),
}
FORMS = {
    "as it is": lambda X: X,
    "exponentiated": np.exp,
    "with a floor": lambda X: X.clip(-0.3),
    "ratings": lambda X: (1.3 * X + 4).round().clip(1, 10),
    "counts": as_counts,
    "in any units": lambda X: X * np.logspace(-8, 8, X.shape[1]),
    "with holes": lambda X: np.where(np.random.default_rng(1).random(X.shape) < 0.05, np.nan, X),
}


@pytest.mark.parametrize("shape", [(60, 8), (1000, 5), (40, 300)])
@pytest.mark.parametrize("noise", NOISES)
def test_independent_columns_are_one_cluster(noise, shape):
    model = auto(NOISES[noise](np.random.default_rng(0), shape))
    assert (model.n_components_, model.n_separate_, selected(model)) == (1, 1, [])


@pytest.mark.parametrize("size", [(100, 16, 4), (60, 300, 50)])
@pytest.mark.parametrize("form", FORMS)
def test_planted_clusters_keep_their_labels_and_variables(form, size):
    X, truth = planted(*size)
    model = auto(FORMS[form](X))
    assert ari(truth, model.labels_) > 0.95
    assert model.support_[: size[2]].all()
    assert model.support_[size[2] :].mean() <= 0.02
    assert not model.outliers_.any()


@pytest.mark.parametrize("size", [(50, 12, 3), (60, 300, 50)])
def test_a_wild_row_is_named_and_shapes_nothing(size):
    X, truth = planted(*size)
    table = pd.DataFrame(X + 10).rename(index="P{:02}".format)
    table.iloc[0] *= 10
    model, without = auto(table), auto(table[1:])
    assert np.flatnonzero(model.outliers_).tolist() == [0]
    assert any("'P00'" in choice for choice in model.choices_)
    assert ari(truth[1:], model.labels_[1:]) == 1
    assert selected(model) == selected(without)
    np.testing.assert_allclose(model.means_, without.means_)


def test_a_gap_in_one_column_alone_is_found():
    X, truth = planted(120, 5, 1, shift=10)
    model = auto(X)
    assert (ari(truth, model.labels_), selected(model), model.n_separate_) == (1, [0], 2)


def test_needles_among_thousands_of_columns():
    X, truth = planted(120, 2500, 5, shift=3.5)
    model = auto(X)
    assert (ari(truth, model.labels_), selected(model)) == (1, list(range(5)))


def test_clusters_along_a_minor_axis_take_a_covariance_matrix():
    X, truth = planted(150, 4, 1, shift=6)
    X += 12 * np.random.default_rng(1).normal(size=(150, 1))
    incomplete = X.copy()
    incomplete[:5, 2] = np.nan
    for table in (X, incomplete):
        model = auto(table)
        assert ari(truth, model.labels_) > 0.97
        assert any(model_name("tied") in choice for choice in model.choices_)


def test_the_range_widens_while_the_best_lies_at_its_edge():
    random = np.random.default_rng(0)
    truth = np.arange(160) % 16
    model = auto(random.normal(size=(160, 100)) + 2 * random.normal(size=(16, 100))[truth])
    assert (model.n_components_, ari(truth, model.labels_)) == (16, 1)


@pytest.mark.parametrize("n_columns", [6, 300])
def test_a_number_that_is_asked_for_is_given(n_columns):
    model = auto(planted(n_columns=n_columns, n_relevant=n_columns // 2)[0], 3)
    assert np.unique(model.labels_).tolist() == [0, 1, 2]
    assert "The number of clusters was fixed at 3, not chosen." in model.choices_


def test_clusters_behind_stronger_gradients_are_not_sliced():
    X, truth = planted(60, 600, 40, shift=1.8)
    model = auto(with_factors(X, 3))
    assert ari(truth, model.labels_) == 1
    assert any("continuous latent factors" in choice for choice in model.choices_)
    new, new_truth = planted(60, 600, 40, shift=1.8, seed=1)
    assert ari(new_truth, model.predict(with_factors(new, 3))) == 1


def test_gradients_alone_are_one_cluster():
    assert auto(with_factors(planted(100, 600, 0)[0], 3)).n_components_ == 1


def test_markers_give_direction_and_size():
    X, truth = planted(200)
    table = pd.DataFrame(X).add_prefix("m").assign(colour=np.array(["red", "blue"])[truth])
    model = auto(table)
    markers = model.markers_.set_index(["cluster", "variable"]).loc[model.labels_[1]]
    assert set(markers.index) == {"m0", "m1", "m2", "colour"}
    assert set(markers["direction"]) == {"higher"}
    assert markers.loc["m0", "effect_size"] == pytest.approx(4, abs=0.5)
    assert markers.loc["m0", "in_cluster"] == pytest.approx(X[truth == 1, 0].mean())
    assert markers.loc["colour", ["level", "in_cluster"]].tolist() == ["blue", pytest.approx(1)]


@pytest.mark.parametrize("size", [(400, 6, 3, 1.8), (200, 400, 60, 0.5)])
def test_rows_given_four_in_five_are_right_about_that_often(size):
    right = []
    for seed in range(4):
        X, truth = planted(*size, seed=seed)
        probabilities = auto(X, 2).predict_proba(X)
        is_right = probabilities.argmax(1) == truth
        is_right = is_right if is_right.mean() > 0.5 else ~is_right
        right += is_right[np.abs(probabilities.max(1) - 0.8) < 0.1].tolist()
    assert len(right) > 50
    assert 0.7 <= np.mean(right) <= 0.9


def test_sparse_counts_give_what_dense_ones_do():
    X, truth = planted(300, 4000, 400, shift=5)
    counts = np.random.default_rng(0).binomial(as_counts(X).astype(int), 0.002).astype(float)
    dense, thin = auto(counts, 2), auto(sparse.csr_array(counts), 2)
    assert ari(truth, thin.labels_) > 0.95
    np.testing.assert_array_equal(
        dense.predict_proba(sparse.csr_array(counts)), thin.predict_proba(counts)
    )


@pytest.mark.parametrize(
    ("form", "cause"), [(as_counts, "raw counts"), (np.exp, "skewed intensities")]
)
def test_the_named_model_points_to_auto(form, cause):
    with pytest.warns(FitWarning, match=f"{cause}.*AutoMixture"):
        VarSelMixture(2, n_init=2, random_state=0).fit(form(planted(30, 60)[0]))


@pytest.mark.parametrize(
    ("name", "variables", "outliers"),
    [
        ("ratings_floor.csv", [f"item{i}" for i in range(1, 7)], []),
        ("lod_groups.csv", ["marker1", "marker2", "marker3"], []),
        ("outlier_row.csv", ["m1", "m2", "m3"], ["P00"]),
        ("htseq_counts.tsv", [f"G00{i}" for i in range(6)], []),
    ],
)
def test_files_from_the_field(data_dir, name, variables, outliers):
    folder = data_dir.parent / "inputs" / "field"
    if not folder.is_dir():
        pytest.skip("no files from the field beside the data sets")
    table = read_table(folder / name)
    truth = (
        table.pop("group")
        if "group" in table
        else pd.read_csv(folder / "groups/htseq.csv")["group"]
    )
    model = auto(table, n_init=48, n_views=3)
    assert (model.n_components_, len(model.views_)) == (2, 1)
    assert ari(truth[~model.outliers_], model.labels_[~model.outliers_]) > 0.9
    # By chance G016 differs between the groups too, with t = 4.7.
    assert [name for name in model.get_feature_names_out() if name != "G016"] == variables
    assert table.index[model.outliers_].tolist() == outliers


def test_crabs(public):
    table, truth = public("crabs")
    assert ari(truth, auto(table, n_init=48).labels_) >= 0.8


@pytest.mark.parametrize(("n_rows", "n_columns", "shift"), [(6, 4, 20), (4, 3, 50), (10, 2, 8)])
def test_a_rare_cluster_far_from_the_rest(n_rows, n_columns, shift):
    X = planted(200, 8, 0)[0]
    X[:n_rows, :n_columns] += shift
    model = auto(X)
    assert (ari(np.arange(200) < n_rows, model.labels_), model.n_separate_) == (1, 2)
    assert selected(model) == list(range(n_columns))


@pytest.mark.parametrize(("n_rows", "n_high"), [(16, 8), (24, 12), (100, 10)])
def test_clusters_that_differ_in_overall_level_are_not_levelled_away(n_rows, n_high):
    is_high = np.arange(n_rows) < n_high
    assert ari(is_high, auto(planted(n_rows, 200, 0)[0] + 10 * is_high[:, None]).labels_) == 1


def test_a_dozen_rows():
    X, truth = planted(12, 28, 6, shift=6)
    assert ari(truth, auto(X).labels_) == 1


def test_repeated_measurements_are_no_evidence_of_clusters():
    X = planted(60, 4, 0)[0]
    assert auto(X, sample_weight=np.arange(60) % 5 + 1).n_components_ == 1


def test_intensities_of_many_magnitudes_are_logged_though_hardly_skewed():
    random = np.random.default_rng(0)
    model = auto(2 ** (random.normal(22, 2, 300) + random.normal(0, 0.15, (24, 300))))
    assert "All 300 measurements were logged alike" in model.choices_[0]


def test_a_count_is_filled_in_at_its_rows_depth():
    counts = as_counts(planted(80, 60, 10)[0])
    incomplete = counts.copy()
    incomplete[::2, 20] = np.nan
    ratios = auto(incomplete).impute(incomplete)[::2, 20] / counts[::2, 20]
    assert np.log(ratios).std() < 0.45
    assert np.median(ratios) == pytest.approx(1, abs=0.2)


def test_each_fold_selects_its_own_few_variables():
    """Variable 5 follows the clusters in the first fold alone, so it must not vouch for that."""
    X, truth = planted(120, 2000, 5)
    fold, is_first = np.arange(120) // 60, np.arange(120) < 60
    X[is_first, 5] += 6 * (truth[is_first] - 0.5)

    def scores(fold_is_first, n_variables):
        support = (torch.arange(2000) < n_variables).double()[None]
        is_held = torch.tensor(is_first == fold_is_first)
        return core.step(weights * ~is_held, support, "keep").affinity[0][:, is_held]

    with torch.inference_mode():
        core = model_of(X, covariance="pooled")
        weights = one_hot(torch.tensor(truth)[None], 2, torch.float64)
        selected = core.reselect(weights, torch.ones(1, 2000).double())
        assert selected[0].nonzero().flatten().tolist() == list(range(6))
        found = held_out_scores(core, weights[0], selected, fold)
        expected = torch.cat([scores(True, 5), scores(False, 6)], 1)
    torch.testing.assert_close(found.diff(dim=0), expected.diff(dim=0))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_huge_table_is_fitted_on_a_sample_and_labelled_whole(form, monkeypatch):
    monkeypatch.setattr("gpuvarsel.auto.settings.FITTED_ROWS", 150)
    monkeypatch.setattr("gpuvarsel.auto.settings.FITTED_CELLS", 1)
    X, truth = planted(600, 2000, 200, shift=6)
    counts = np.random.default_rng(0).binomial(as_counts(X).astype(int), 0.004).astype(float)
    counts[7], counts[-2:] = 0, counts[:2]
    model = auto(form(counts), n_views=2)
    assert ari(truth, model.labels_) > 0.95
    assert np.flatnonzero(model.outliers_).tolist() == [7]
    assert any("of its 600 rows" in sentence for sentence in model.choices_)
    np.testing.assert_array_equal(model.predict(counts), model.labels_)


def test_clusters_of_a_few_rows_do_not_overrule_micl():
    X, truth = planted(20, 3000, 300)
    X += 0.35 * np.random.default_rng(1).normal(size=(4, 3000))[np.arange(20) // 5]
    assert ari(truth, auto(X).labels_) == 1


def test_rare_cell_types_are_not_hidden_by_a_test_on_fewer_rows():
    counts, types = simulated_cells(0, 1500, 6000)
    assert ari(types, auto(counts).labels_) > 0.95


@pytest.mark.parametrize(("seed", "shape"), [(2, (600, 300)), (0, (100, 3000)), (0, (300, 15000))])
def test_thin_counts_of_one_cell_type_are_one_cluster(seed, shape, monkeypatch):
    monkeypatch.setattr("experiments.speed.cells.FOLDS", (1.0, 1.0))
    model = auto(simulated_cells(seed, *shape)[0])
    assert "taken as counts" in model.choices_[0]
    assert model.n_components_ == 1


def test_the_well_counted_columns_are_heard_among_many_thin_ones():
    counts, types = simulated_cells(0, 1000, 2000)
    assert ari(types, auto(counts).labels_) > 0.4
