"""Options that need only samples and sums give, in passes, what they give in memory."""

import json

import anndata
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score as ari

import gpuvarsel
from gpuvarsel import AutoMixture, InputError, VarSelMixture, from_labels, integrated_likelihood
from gpuvarsel.cli import main
from gpuvarsel.data.dask_dataset import DaskDataset
from tests.streaming.tables import cells, dosages, gaussian, lazy, was_streamed

pytestmark = pytest.mark.usefixtures("small_limits")

#: A table's rows, columns and relevant columns, and its chunks.
SHAPES = {"long": ((9000, 20, 6), (1500, -1)), "wide": ((120, 4000, 60), (-1, 700))}


def named(n_components=3, **options):
    return VarSelMixture(n_components, n_init=12, random_state=0, **options)


def auto(**options):
    return AutoMixture(n_init=12, random_state=0, **options)


def weights_for(truth, meaning):
    """They make the smallest cluster the heaviest, and leave some rows out."""
    weights = np.random.default_rng(1).integers(0, 3, len(truth)) * (1 + 3 * (truth == 2))
    return weights if meaning == "frequency" else 0.7 * weights


def in_order(model, truth):
    """The model's cluster of each planted one."""
    return [np.bincount(model.labels_[truth == k]).argmax() for k in range(truth.max() + 1)]


@pytest.fixture
def never_loaded(monkeypatch):
    monkeypatch.setattr("gpuvarsel.io.common.lazy_table.LOADED_SHARE", 1e-12)
    monkeypatch.setattr("gpuvarsel.io.common.lazy_table.NEEDED_SHARE", 1e-12)


@pytest.mark.usefixtures("never_loaded")
@pytest.mark.parametrize(
    ("shape", "meaning"), [("long", "frequency"), ("long", "survey"), ("wide", "survey")]
)
@pytest.mark.parametrize("make", [named, auto])
def test_weights(make, shape, meaning):
    X, truth, relevant = gaussian(*SHAPES[shape][0], shift=3)
    weights = weights_for(truth, meaning)
    ours = make().fit(lazy(X, SHAPES[shape][1]), sample_weight=weights)
    theirs = make().fit(X, sample_weight=weights)
    assert was_streamed(ours) and ari(ours.labels_, theirs.labels_) > 0.999
    assert ours.support_[relevant].all()
    # Repeats make some noise count, and auto in memory selects only among the columns it searched.
    if make is named or meaning == "survey":
        assert (ours.support_ != theirs.support_).mean() < 0.002
    own, other = in_order(ours, truth), in_order(theirs, truth)
    assert own == other
    assert ours.weights_[own[2]] > 0.4
    np.testing.assert_allclose(ours.weights_[own], theirs.weights_[other], atol=1e-3)
    for name in ("means_", "variances_"):
        found = getattr(ours, name)[own], getattr(theirs, name)[other]
        np.testing.assert_allclose(*(each[:, relevant] for each in found), atol=0.01)
    if make is named:
        for name in ("micl_", "bic_", "log_likelihood_"):
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-3), name


@pytest.mark.parametrize("make", [named, auto])
def test_frequency_weights_of_a_wide_table_are_its_rows_repeated(make):
    """In memory, a few rows that repeat in thousands of columns would be clusters themselves."""
    X, truth, relevant = gaussian(120, 4000, 60, shift=3)
    weights = weights_for(truth, "frequency")
    ours = make().fit(lazy(X, (-1, 700)), sample_weight=weights)
    theirs = make().fit(lazy(X.repeat(weights, 0), (-1, 700)))
    assert ari(ours.labels_, truth) == ari(ours.labels_.repeat(weights), theirs.labels_) == 1
    assert ours.support_[relevant].all()
    np.testing.assert_allclose(ours.means_[:, relevant], theirs.means_[:, relevant])
    # auto levels the rows by the columns that it has drawn, which differ.
    if make is named:
        assert ours.micl_ == pytest.approx(theirs.micl_, rel=1e-9)


@pytest.mark.parametrize("covariance", ["diag", "full"])
def test_frequency_weights_give_the_micl_of_repeated_rows(covariance):
    X, truth, _ = gaussian(9000, 8, 3, shift=3)
    weights, kinds = weights_for(truth, "frequency"), None
    if covariance == "diag":
        X[:, 0], X[:, 1], kinds = (
            np.random.default_rng(2).poisson(1 + truth),
            truth % 2,
            {0: "count"},
        )
    options = {"kinds": kinds, "covariance": covariance}
    model = named(**options).fit(lazy(X, (1500, -1)), sample_weight=weights)
    repeated = X.repeat(weights, 0), model.partition_.repeat(weights)
    exact = integrated_likelihood(*repeated, model.support_, **options)
    assert model.micl_ == pytest.approx(exact, rel=1e-8)
    assert model.score_samples(X) @ weights == pytest.approx(model.log_likelihood_, rel=1e-9)


def test_markers_allow_for_unequal_survey_weights():
    X, truth, relevant = gaussian(9000, 20, 6, shift=4)
    faint = np.setdiff1d(np.arange(20), relevant)[0]
    X[:, faint] += 0.3 * truth
    weights = np.random.default_rng(1).lognormal(0, 0.2 + 0.4 * truth)
    ours, theirs = (auto().fit(t, sample_weight=weights) for t in (lazy(X, (1500, -1)), X))
    assert ari(ours.labels_, theirs.labels_) == 1
    logs = [
        np.log(each._result.auto.tests[0][in_order(each, truth), each.support_[:faint].sum()])
        for each in (ours, theirs)
    ]
    assert ours.support_[faint] and theirs.support_[faint] and logs[1].min() < -10
    np.testing.assert_allclose(*logs, rtol=1e-3, atol=1e-3)


def test_weights_of_sparse_counts():
    X, truth = cells(3000)
    weights = weights_for(truth, "survey")
    model = auto().fit(lazy(X, (700, -1)), sample_weight=weights)
    assert was_streamed(model) and ari(model.levels_[-1].labels_, truth) > 0.98
    inside = weights * (model.labels_ == 0) * ~model.outliers_
    means = inside @ X / inside.sum()
    np.testing.assert_allclose(model.means_[0, model.support_], means[model.support_], atol=1e-9)


@pytest.mark.usefixtures("never_loaded")
@pytest.mark.parametrize("make", [named, auto])
def test_covariates_of_a_wide_table(make):
    X, truth, relevant = gaussian(120, 4000, 60)
    random = np.random.default_rng(1)
    # The age follows the clusters, so a column that was left unadjusted would be selected.
    known = pd.DataFrame({"age": random.normal(0.2 * truth), "site": list("abc") * 40})
    X += np.outer(known["age"], random.normal(0, 3, 4000))
    X += np.outer(known["site"] == "b", random.normal(0, 3, 4000))
    table = lazy(X, (-1, 700))
    ours, theirs = (make().fit(each, covariates=known) for each in (table, X))
    assert was_streamed(ours) and ari(ours.labels_, theirs.labels_) > 0.97
    assert ours.support_[relevant].mean() > 0.9 and (ours.support_ != theirs.support_).sum() <= 3
    slopes = (each._result.preparation.steps[0].slopes.numpy() for each in (ours, theirs))
    np.testing.assert_allclose(*slopes, atol=1e-4)
    if make is named:
        assert ours.micl_ == pytest.approx(theirs.micl_, rel=1e-8)
    np.testing.assert_array_equal(ours.predict(table, covariates=known), ours.labels_)
    for method in (ours.predict_proba, ours.score_samples):
        np.testing.assert_allclose(method(table, covariates=known), method(X, covariates=known))


def test_dosages_that_follow_a_covariate_are_adjusted_outside_the_subsample():
    X, truth, relevant = dosages(150, 4000, 200)
    random, others = np.random.default_rng(1), np.setdiff1d(np.arange(4000), relevant)[::10]
    site = random.random(150) < 0.25 + 0.25 * truth
    X[:, others] = random.binomial(2, np.where(site, 0.95, 0.05)[:, None], (150, len(others)))
    model = auto().fit(lazy(X, (-1, 700)), covariates=site)
    assert ari(model.labels_, truth) > 0.95 and not model.support_[others].any()
    assert set(model.variables_["kind"].iloc[others]) == {"continuous"}


@pytest.mark.parametrize("method", ["predict", "predict_proba", "score_samples"])
@pytest.mark.parametrize("extra", ["covariates", "batch"])
def test_a_model_without_covariates_refuses_them_on_a_wide_table(method, extra):
    X = gaussian(30, 200, 20)[0]
    model = named().fit(X)
    with pytest.raises(InputError, match="fitted without"):
        getattr(model, method)(lazy(X, (-1, 50)), **{extra: np.arange(30) % 2})


def test_a_model_of_given_labels_knows_its_own_table_when_that_is_lazy():
    X, truth, _ = gaussian(90, 6, 3)
    model = from_labels(X, truth, random_state=0)
    np.testing.assert_array_equal(model.predict(lazy(X, (-1, -1))), truth)


@pytest.mark.filterwarnings("ignore::gpuvarsel.FitWarning")
@pytest.mark.usefixtures("never_loaded")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("make", [named, auto])
def test_analyses_of_one_model_are_those_of_the_loaded_table(make, shape):
    X, truth, relevant = gaussian(*SHAPES[shape][0])
    table, random = lazy(X, SHAPES[shape][1]), np.random.default_rng(1)
    model, outcome = make().fit(table), random.normal(truth)
    for function, arguments in (
        (gpuvarsel.relate, [outcome]),
        (gpuvarsel.membership_odds, [outcome]),
        (gpuvarsel.profiles, []),
        (gpuvarsel.residuals, []),
        (gpuvarsel.fit_indices, [(2, 3)]),
    ):
        ours, theirs = (function(model, each, *arguments) for each in (table, X))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)
    with pytest.raises(InputError, match=f"copy of 'x{relevant[1]}'"):
        gpuvarsel.relate(model, table, X[:, relevant[1]])

    ours, theirs = (gpuvarsel.panel(model, each) for each in (table, X))
    assert ours.is_enough and set(ours.variables) <= {f"x{j}" for j in relevant}
    assert shape == "wide" or ours.variables == theirs.variables
    assert (ours.predict(X) == model.labels_).mean() >= 0.95


def test_the_commands_flags_leave_the_table_on_disk(tmp_path, monkeypatch):
    X, truth, relevant = gaussian(9000, 20, 6, shift=3)
    random = np.random.default_rng(1)
    obs = {"weight": 1 + 0.5 * truth, "age": random.normal(size=9000), "y": random.normal(truth)}
    obs |= {"months": random.exponential(1 + truth), "died": random.integers(0, 2, 9000)}
    data = anndata.AnnData(X + obs["age"][:, None], pd.DataFrame(obs).rename(index=str))
    data.var_names = [f"v{j}" for j in range(20)]
    data.write_h5ad(tmp_path / "table.h5ad")
    flags = "--clusters 3 --seed 0 --starts 12 --weights weight --adjust age --outcome y --panel"
    flags += f" --survival months,died --indices --exclude v{relevant[0]}"
    monkeypatch.setattr("gpuvarsel.after.indices.COUNTS", range(1, 3))
    monkeypatch.setattr("gpuvarsel.report.page.render", lambda *_, **__: "")

    def run(name, *more):
        words = ["fit", str(tmp_path / "table.h5ad"), "--out", str(tmp_path / name)]
        assert main([*words, *flags.split(), *more]) == 0
        return json.loads((tmp_path / name / "summary.json").read_text())

    theirs, read = run("loaded"), DaskDataset.read

    def in_part(self, label):
        assert self.shape != self.table.shape
        return read(self, label)

    monkeypatch.setattr(DaskDataset, "read", in_part)
    ours = run("streamed", "--memory", "1M")
    assert "streamed" in ours and "streamed" not in theirs
    assert ours["n_selected"] == theirs["n_selected"] == 5 and ours["panel"]["reached"]
    for name, columns, tolerance in (
        ("labels", ["cluster"], 0),
        ("variables", ["selected"], 0),
        ("outcomes", ["estimate", "standard_error"], 2e-3),
        ("indices", ["n_parameters", "BIC"], 2e-3),
    ):
        found = (pd.read_csv(tmp_path / each / f"{name}.csv") for each in ("streamed", "loaded"))
        np.testing.assert_allclose(*(each[columns].to_numpy(float) for each in found), tolerance)


def test_fit_indices_of_too_many_cells_are_of_a_sample_and_say_so(tmp_path, monkeypatch, capsys):
    anndata.AnnData(gaussian(9000, 20, 6)[0]).write_h5ad(tmp_path / "table.h5ad")
    monkeypatch.setattr("gpuvarsel.cli.analysis._INDEXED_CELLS", 6 * 2500)
    words = "--memory 1M --clusters 2,3 --seed 0 --starts 12 --indices"
    assert main(["fit", str(tmp_path / "table.h5ad"), *words.split()]) == 0
    assert "2,500 of the 9,000 rows" in " ".join(capsys.readouterr().err.split())
