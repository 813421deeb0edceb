"""The standard errors of ``profiles``, against independent calculations."""

import numpy as np
import pandas as pd
import pytest
import scipy
import torch

from gpuvarsel import AutoMixture, FitWarning, VarSelMixture, fit_many, plots, profiles
from gpuvarsel.after import profiling
from gpuvarsel.estimators import after

KEEP_ALL = {"support": "all", "n_init": 4, "random_state": 0}


def items(seed, n_rows=1500, missing=0.0):
    random = np.random.default_rng(seed)
    chances = np.where(random.random((n_rows, 1)) < 0.4, 0.75, 0.25)
    answers = np.where(random.random((n_rows, 5)) < chances, "yes", "no")
    return pd.DataFrame(answers).add_prefix("q").mask(random.random((n_rows, 5)) < missing)


def errors_by_hessian(log_likelihood, estimates):
    hessian = torch.autograd.functional.hessian(log_likelihood, torch.tensor(estimates))
    return np.sqrt(np.linalg.inv(-hessian.numpy()).diagonal())


@pytest.mark.parametrize("estimator", [VarSelMixture(2, **KEEP_ALL), AutoMixture(2, n_init=4)])
def test_shares_have_the_errors_of_the_observed_information(estimator):
    table = items(0, missing=0.1)
    found = profiles(estimator.set_params(random_state=0).fit(table), table)
    yes, shares = found[found["category"] == "yes"], found.attrs["shares"]
    is_yes, is_no = (torch.tensor((table == word).to_numpy(float)) for word in ("yes", "no"))

    def log_likelihood(values):
        chances = values[1:].view(5, 2)
        densities = (is_yes @ chances.log() + is_no @ (1 - chances).log()).exp()
        return (densities @ torch.stack([values[0], 1 - values[0]])).log().sum()

    expected = errors_by_hessian(log_likelihood, [shares["estimate"][0], *yes["estimate"]])
    ours = [shares["standard_error"][0], *yes["standard_error"]]
    assert ours == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("covariance", ["diag", "pooled", "tied", "full"])
def test_means_have_the_errors_of_the_observed_information(covariance):
    random = np.random.default_rng(1)
    values = random.normal(2.0 * (random.random((2000, 1)) < 0.4), size=(2000, 2))
    model = VarSelMixture(2, covariance=covariance, **KEEP_ALL).fit(1000 * values)
    found = profiles(model, 1000 * values)
    assert found["estimate"].tolist() == pytest.approx(model.means_.T.ravel(), abs=3)
    n_own, is_joint = 1 + (covariance in ("diag", "full")), covariance in ("tied", "full")
    matrices = model.covariances_ if is_joint else [np.diag(each) for each in model.variances_]
    is_free = torch.tensor(np.tri(2) if is_joint else np.eye(2)) > 0
    lower = np.linalg.cholesky(matrices)[:n_own, is_free.numpy()] / 1000

    def log_likelihood(free):
        factor = free.new_zeros(n_own, 2, 2)
        factor[:, is_free] = free[5:].view(n_own, -1)
        normal = torch.distributions.MultivariateNormal(free[1:5].view(2, 2).T, scale_tril=factor)
        densities = normal.log_prob(torch.tensor(values)[:, None]).exp()
        return (densities @ torch.stack([free[0], 1 - free[0]])).log().sum()

    start = [model.weights_[0], *model.means_.T.ravel() / 1000, *lower.ravel()]
    ours = [found.attrs["shares"]["standard_error"][0], *found["standard_error"] / 1000]
    assert ours == pytest.approx(errors_by_hessian(log_likelihood, start)[:5], rel=0.12)


def test_certain_labels_give_the_textbook_intervals():
    random, truth = np.random.default_rng(2), np.arange(50) >= 30
    table = pd.DataFrame({"a": random.normal(40 * truth), "b": random.normal(40 * truth)})
    table["kind"] = np.where(truth, "y", random.choice(["x", "y"], 50, p=[0.8, 0.2]))
    found = profiles(VarSelMixture(2, **KEEP_ALL).fit(table), table)
    student = scipy.stats.ttest_1samp(table["a"][:30], 0).confidence_interval()
    assert found.loc[0, ["low", "high"]].tolist() == pytest.approx(student)
    wilson = scipy.stats.binomtest(20, 20).proportion_ci(method="wilson")
    assert found.iloc[-1][["estimate", "low", "high"]].tolist() == pytest.approx([1, *wilson])


def test_intervals_cover_where_classes_overlap():
    tables, covered = [items(seed, 400) for seed in range(40)], []
    for model, table in zip(fit_many(VarSelMixture(2, **KEEP_ALL), tables), tables, strict=True):
        yes = profiles(model, table).query("category == 'yes'")
        true = np.where(yes.groupby("cluster")["estimate"].transform("mean") > 0.5, 0.75, 0.25)
        covered += ((yes["low"] < true) & (true < yes["high"])).tolist()
    assert 0.92 <= np.mean(covered) <= 0.98


def test_counted_rows_equal_repeated_ones_and_unequal_weights_widen():
    table = items(3)
    counts = table.value_counts().reset_index()
    distinct, weights = counts.drop(columns="count"), counts["count"]
    model = VarSelMixture(2, weighting="frequency", **KEEP_ALL).fit(distinct, sample_weight=weights)
    plain = profiles(VarSelMixture(2, **KEEP_ALL).fit(table), table)
    counted = profiles(model, distinct, sample_weight=weights)
    assert counted["high"].tolist() == pytest.approx(plain["high"], abs=2e-3)

    weights = np.random.default_rng(0).choice([0.5, 4.5], len(table))
    model = VarSelMixture(2, **KEEP_ALL).fit(table, sample_weight=weights)
    ratio = (
        profiles(model, table, sample_weight=weights)["standard_error"] / plain["standard_error"]
    )
    assert ratio.mean() == pytest.approx(np.sqrt(np.mean(weights**2)) / weights.mean(), rel=0.1)


def test_a_long_table_gets_its_errors_from_a_sample(monkeypatch):
    table = items(4, 6000)
    model = VarSelMixture(2, **KEEP_ALL).fit(table)
    found = []
    for n_rows in 2000, 6000:
        monkeypatch.setattr(profiling, "INFORMING_ROWS", n_rows)
        found.append(profiles(model, table)["standard_error"].tolist())
    assert found[0] == pytest.approx(found[1], rel=0.1)


def test_each_level_has_its_own_clusters():
    random, truth = np.random.default_rng(5), np.arange(240) % 4
    shifts = np.column_stack(
        [40 * (truth > 1)] * 3 + [8 * (truth == 1)] * 2 + [8 * (truth == 3)] * 2
    )
    shifts = np.tile(shifts, 10) / 3
    table = pd.DataFrame(random.normal(shifts)).add_prefix("x")
    model = AutoMixture(n_init=4, random_state=0).fit(table)
    assert len(model.levels_) > 1
    for place, level in enumerate(model.levels_):
        found = profiles(model, table, level=place).query("variable == 'x0'")
        expected = table["x0"].groupby(level.labels_).mean()
        assert found["estimate"].tolist() == pytest.approx(expected, abs=0.02)


def test_an_empty_error_and_an_unidentified_model_are_explained():
    random, truth = np.random.default_rng(6), np.arange(60) >= 40
    table = pd.DataFrame(random.normal(30 * truth[:, None], size=(60, 3)), columns=list("abc"))
    table.loc[truth, "c"] = np.nan
    with pytest.warns(FitWarning, match="cluster 1 .*'c'"):
        found = profiles(VarSelMixture(2, **KEEP_ALL).fit(table), table)
    assert found["standard_error"].isna().tolist() == [False] * 5 + [True]
    two_items = items(7).iloc[:, :2]
    model = VarSelMixture(2, criterion="bic", **KEEP_ALL).fit(two_items)
    with pytest.warns(FitWarning, match="not identified"):
        profiles(model, two_items)


def test_the_published_fit_agrees_with_stepmix(data_dir):
    """StepMix 3.0.0's estimates, and its errors from 200 bootstrap samples."""
    table = pd.read_csv(data_dir / "classes" / "values.csv")
    model = VarSelMixture(2, criterion="bic", **KEEP_ALL).fit(table)
    found = profiles(model, table).query("category == 2")
    estimates = [0.7136, 0.9932, 0.3296, 0.9397, 0.354, 0.9265, 0.1323, 0.7691]
    errors = [0.045, 0.0175, 0.0543, 0.0622, 0.0473, 0.0632, 0.0354, 0.1023]
    assert found["estimate"].tolist() == pytest.approx(estimates, abs=1e-3)
    # A bootstrap cannot vary beyond 1, so it understates the error of the second share.
    assert np.delete(found["standard_error"], 1) == pytest.approx(np.delete(errors, 1), rel=0.15)


def test_the_plot_draws_the_table_and_the_table_can_be_joined():
    table = items(8, 300)
    model = VarSelMixture(2, **KEEP_ALL).fit(table)
    found, (axes,) = profiles(model, table), plots.profiles(model, table).axes
    for k, line in enumerate(axes.lines):
        own = found[(found["cluster"] == k) & (found["category"] == "yes")]
        assert line.get_ydata() == pytest.approx(own["estimate"].to_numpy())
    assert len(axes.lines) == 2
    assert len(pd.concat([found, found.head(3)])) == 23


def test_the_gpu_gives_the_same(gpu):
    table = items(9, 300).assign(score=np.random.default_rng(0).normal(size=300))
    model, age = VarSelMixture(2, **KEEP_ALL).fit(table), np.arange(300) % 7

    def numbers():
        tables = after.residuals(model, table), after.membership_odds(model, table, age)
        return [*profiles(model, table)["high"], *tables[0]["p_value"], *tables[1]["high"]]

    expected = numbers()
    with gpu():
        model.set_params(device="cuda")
        assert numbers() == pytest.approx(expected)
