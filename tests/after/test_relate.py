"""Outcomes by cluster, against SciPy where labels are certain, and the truth where they are not."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from gpuvarsel import FitWarning, InputError, relate
from gpuvarsel.after.survival import Risks
from tests import tables
from tests.auto.tables import auto
from tests.auto.test_levels import TYPES, nested


@pytest.fixture(scope="module")
def certain():
    """A model whose labels are beyond doubt, its table, and columns that it did not see."""
    random, truth = np.random.default_rng(0), np.arange(120) % 6 % 4 % 3
    X = tables.named(random.normal(size=(120, 4)) + 12 * truth[:, None])
    times, ends = random.exponential(10 / (1 + truth)), random.uniform(0, 30, 120)
    known = {
        "income": random.normal(0.4 * truth, 1 + truth),
        "vote": random.choice(["left", "centre", "right"], 120),
        "months": np.minimum(times, ends).round(),
        "died": times < ends,
    }
    return tables.fit(X, 3), X, pd.DataFrame(known)


def by_cluster(model, values):
    return [values[model.labels_ == k] for k in range(model.n_components_)]


def test_certain_labels_give_plain_means_and_the_usual_tests(certain):
    model, X, known = certain
    found = relate(model, X, known[["income", "vote"]])
    assert " ".join(found) == "outcome category cluster estimate standard_error p_value"
    income, groups = found[found["outcome"] == "income"], by_cluster(model, known["income"])
    np.testing.assert_allclose(income["estimate"], [each.mean() for each in groups])
    np.testing.assert_allclose(income["standard_error"], [each.sem() for each in groups])
    sizes, precision = np.array([(len(each), each.sem() ** -2) for each in groups]).T
    centred = income["estimate"] - np.average(income["estimate"], weights=precision)
    unsure = ((1 - precision / precision.sum()) ** 2 / (sizes - 1)).sum()
    welch = stats.f.sf(precision @ centred**2 / 2 / (1 + unsure / 4), 2, 8 / 3 / unsure)
    np.testing.assert_allclose(income["p_value"], welch)

    vote, counts = found[found["outcome"] == "vote"], pd.crosstab(known["vote"], model.labels_)
    shares = vote.pivot(index="category", columns="cluster", values="estimate")
    np.testing.assert_allclose(shares, counts / counts.sum())
    np.testing.assert_allclose(vote["p_value"], stats.chi2_contingency(counts).pvalue)


def test_certain_labels_give_kaplan_meier_and_the_log_rank_test(certain):
    model, X, known = certain
    two = model.labels_ < 2
    X, known = X[two], known[two]
    found = relate(model, X, survival=(known["months"], known["died"]))
    groups = [
        stats.CensoredData.right_censored(each["months"], ~each["died"])
        for _, each in known.groupby(model.labels_[two])
    ]
    days = np.arange(found.attrs["horizon"])
    areas = [stats.ecdf(each).sf.evaluate(days).sum() for each in groups]
    np.testing.assert_allclose(found["estimate"], areas)
    np.testing.assert_allclose(found["p_value"], stats.logrank(*groups).pvalue)


def test_a_rows_influence_on_the_area_is_its_derivative(certain):
    times, events = certain[2][["months", "died"]].to_numpy(float).T
    weights = np.random.default_rng(0).uniform(-0.1, 1, (120, 1))
    area, influence = Risks.of(times, events, weights).restricted_means()
    for row in range(0, 120, 10):
        nudged = weights + 1e-6 * (np.arange(120) == row)[:, None]
        moved = Risks.of(times, events, nudged).restricted_means()[0]
        np.testing.assert_allclose((moved - area) / 1e-6, influence[row], atol=1e-6)


def test_overlap_is_corrected_and_the_intervals_cover():
    errors, plain, sizes = [], [], []
    for seed in range(30):
        random = np.random.default_rng(seed)
        truth = random.integers(2, size=800)
        X = random.normal(size=(800, 6)) + truth[:, None]
        model, y = tables.fit(X, support="all", n_init=2), random.normal(truth, 0.2)
        found = relate(model, X, y).sort_values("estimate")
        errors.append(found["estimate"].to_numpy() - [0, 1])
        sizes.append(found["standard_error"])
        plain.append(min(each.mean() for each in by_cluster(model, y)))
    assert np.mean(plain) > 0.1
    assert abs(np.mean(errors, 0)).max() < 0.02
    assert 0.9 <= (np.abs(errors) < 1.96 * np.array(sizes)).mean() < 1


def test_counts_are_repeated_rows_and_a_survey_has_no_scale(certain):
    _, X, known = certain
    counts = np.arange(120) % 5 % 3
    rows = np.arange(120).repeat(counts)

    def related(rows, weights, **settings):
        model = tables.fit(X, 3).set_params(**settings).fit(X.iloc[rows], sample_weight=weights)
        some = known.iloc[rows]
        survival = some[["months", "died"]]
        return relate(
            model, X.iloc[rows], some[["income", "vote"]], survival=survival, sample_weight=weights
        )

    counted, everyone = related(np.arange(120), counts), np.arange(120)
    pd.testing.assert_frame_equal(counted, related(rows, None))
    survey = related(everyone, counts, weighting="survey")
    pd.testing.assert_frame_equal(survey, related(everyone, 1000.5 * counts))
    np.testing.assert_allclose(survey["estimate"], counted["estimate"])
    assert (survey["standard_error"] > counted["standard_error"]).all()


def test_a_level_and_an_outlier():
    X, y = nested(), np.random.default_rng(0).normal(TYPES)
    X[0, 100:] *= 40
    model = auto(X, prepare="none")
    assert len(model.levels_) > 1
    for place, level in enumerate(model.levels_[:2]):
        with pytest.warns(FitWarning, match="leave out 1 outlier"):
            found = relate(model, X, y, level=place)
        means = pd.Series(y[1:]).groupby(level.labels_[1:]).mean()
        np.testing.assert_allclose(found["estimate"], means, atol=1e-3)


def test_a_hole_drops_its_row_for_that_outcome_only(certain):
    model, X, known = certain
    incomplete = known["income"].mask((model.labels_ == 2) | (X.index < 9))
    with pytest.warns(FitWarning) as caught:
        found = relate(model, X, {"holed": incomplete, "whole": known["income"]})
    assert [str(each.message) for each in caught] == found.attrs["notes"]
    assert f"'holed' is missing in {incomplete.isna().sum()} rows" in found.attrs["notes"][0]
    assert "cluster 2 have 'holed'" in found.attrs["notes"][1]
    means = [each.mean() for y in (incomplete, known["income"]) for each in by_cluster(model, y)]
    np.testing.assert_allclose(found["estimate"], means)
    assert found["p_value"].notna().all()


def test_a_cluster_without_events_survives_to_the_horizon(certain):
    model, X, known = certain
    with pytest.warns(FitWarning, match="'months' has no events in cluster 1"):
        found = relate(model, X, survival=(known["months"], known["died"] & (model.labels_ != 1)))
    assert found["estimate"][1] == pytest.approx(found.attrs["horizon"])
    assert found["p_value"][0] < 0.001


def test_one_cluster_is_described_and_not_tested(certain):
    _, X, known = certain
    found = relate(tables.fit(X, 1), X, known["income"], survival=known[["months", "died"]])
    assert found["estimate"][0] == pytest.approx(known["income"].mean())
    assert found["p_value"].isna().all()


BAD = {
    "nothing to relate": lambda X, k: {},
    "'a' is a variable of the fit": lambda X, k: {"outcomes": X[["a"]] * 2},
    "'mine' is a copy of 'b'": lambda X, k: {"outcomes": X["b"].rename("mine")},
    "'same' has one value": lambda X, k: {"outcomes": k.assign(same=3)["same"]},
    "'none' is empty": lambda X, k: {"outcomes": k.assign(none=np.nan)["none"]},
    "'income' is infinite in row 1": lambda X, k: {"outcomes": k["income"].abs() / (X.index > 0)},
    "'income' has 'n.d.' in row 1": lambda X, k: {
        "outcomes": k["income"].astype(object).where(X.index > 0, "n.d.")
    },
    "'id' has 120 categories": lambda X, k: {"outcomes": {"id": X.index.map("r{}".format)}},
    "'day' holds dates": lambda X, k: {"outcomes": {"day": pd.date_range("2020", periods=120)}},
    "has 120 rows": lambda X, k: {"outcomes": k[:50]},
    "another order": lambda X, k: {"outcomes": k[::-1]},
    "the values themselves": lambda X, k: {"outcomes": "income"},
    "a pair of times": lambda X, k: {"survival": k["months"]},
    "'months' is -": lambda X, k: {"survival": (k["months"] - 1, k["died"])},
    "'died' holds": lambda X, k: {"survival": (k["months"], k["died"] + 1)},
    "an event in 'died'": lambda X, k: {"survival": (k["months"], k["died"] & False)},
    "Only an AutoMixture": lambda X, k: {"outcomes": k, "level": 0},
    "only if, the fit had it": lambda X, k: {"outcomes": k, "sample_weight": np.ones(120)},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(certain, message):
    model, X, known = certain
    with pytest.raises(InputError, match=message):
        relate(model, X, **BAD[message](X, known))


def test_what_the_fit_saw_is_refused_in_any_form(certain):
    model, X, known = certain
    with pytest.raises(InputError, match="copy of 'x2'"):
        relate(model, sparse.csr_array(X.to_numpy()), X["c"].to_numpy())
    adjusted = tables.fit(X, 3).fit(X, covariates=known[["income"]])
    with pytest.raises(InputError, match="adjusted for the outcome 'income'"):
        relate(adjusted, X.join(known), known["income"])
    assert len(relate(adjusted, X.join(known), known["vote"])) == 9
