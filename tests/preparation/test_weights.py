"""Sample weights, as counts of rows and as a survey's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from gpuvarsel import AutoMixture, InputError, VarSelMixture, load, significance, stability
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.fitting.request import Request
from tests.auto.tables import ari, planted
from tests.core.cases import CASES, MODELS, OWN_PRIOR, random_state, scores, single_moves, table

COUNTS = np.random.default_rng(0).integers(0, 4, 40)
SURVEY = np.random.default_rng(1).lognormal(0, 0.7, 40)


def estimators(case):
    if case == "auto":
        return planted(40, 6)[0], lambda **more: AutoMixture(n_init=6, random_state=0, **more)
    X, settings = table(case)
    return X, lambda **more: VarSelMixture(2, n_init=6, random_state=0, **settings | more)


@pytest.mark.parametrize("case", [*MODELS, "auto"])
def test_a_whole_weight_equals_repeating_the_row(case, tmp_path):
    X, make = estimators(case)
    weighted, repeated = make().fit(X, sample_weight=COUNTS), make().fit(X.repeat(COUNTS, 0))
    assert (weighted.micl_, weighted.bic_) == (repeated.micl_, repeated.bic_)
    np.testing.assert_array_equal(weighted.labels_.repeat(COUNTS), repeated.labels_)
    np.testing.assert_array_equal(weighted.labels_, repeated.predict(X))
    assert "counts of identical rows" in weighted.summary()
    weighted.save(tmp_path / "model")
    assert load(tmp_path / "model").summary() == weighted.summary()


@pytest.mark.parametrize("case", [*MODELS, "auto"])
def test_a_weight_of_5000_buys_no_more_evidence(case):
    X, make = estimators(case)
    assert make().fit(X, sample_weight=np.full(40, 5000)).micl_ == make().fit(X).micl_
    small, large = (make().fit(X, sample_weight=SURVEY * scale) for scale in (1, 5000))
    assert large.micl_ == pytest.approx(small.micl_)
    assert f"{SURVEY.sum() ** 2 / (SURVEY**2).sum():.1f}" in large.choices_[0]


@pytest.mark.parametrize("estimator", [VarSelMixture, AutoMixture])
def test_survey_weights_give_the_populations_proportions_and_means(estimator):
    X, truth = planted(200, shift=8)
    weights = np.where(truth == 1, 4.5, 0.5) * np.exp(X[:, 0] % 1)
    model = estimator(2, n_init=6, random_state=0).fit(X, sample_weight=weights)
    k = model.labels_[1]
    assert ari(truth, model.labels_) == 1
    assert model.weights_[k] == pytest.approx(np.average(truth, weights=weights))
    assert model.means_[k, 0] == pytest.approx(np.average(X[:, 0], weights=weights * truth))


def weighted_core(case, X, settings, mass):
    request = Request.of(X, settings | {"prior": OWN_PRIOR, "device": "cpu"})
    return replace(request, sample=replace(request.sample, mass=mass)).solve(lambda core: core)


@pytest.mark.parametrize("case", [case for case in CASES if case not in ("full", "tied")])
def test_in_the_core_a_mass_is_that_many_rows(case):
    X, settings = table(case)
    repeats = COUNTS + 1
    with torch.inference_mode():
        light, long = (
            weighted_core(case, X, settings, repeats * 1.0),
            weighted_core(case, X.repeat(repeats, 0), settings, None),
        )
        labels, support = random_state(light, 3, 3)
        stretched = labels.repeat_interleave(torch.from_numpy(repeats), 1)
        torch.testing.assert_close(
            scores(light, labels, support, 3), scores(long, stretched, support, 3)
        )
    assert light.null_score == pytest.approx(long.null_score)


@pytest.mark.parametrize("case", CASES)
def test_the_gain_of_moving_a_weighted_row_is_exact(case):
    X, settings = table(case)
    with torch.inference_mode():
        core = weighted_core(case, X, settings, SURVEY)
        labels, support = random_state(core, 1, 3)
        step = core.step(one_hot(labels, 3, torch.float64), support, "keep")
        recomputed = scores(core, single_moves(labels[0], 3).flatten(0, 1), support, 3) - step.score
        torch.testing.assert_close(core.move_gains(labels, step, 40)[1].flatten(), recomputed)


@pytest.mark.parametrize("case", ["full", "tied"])
def test_with_a_covariance_matrix_em_gives_weighted_moments(case):
    X, truth = planted(40, 3, 3, shift=12)
    model = VarSelMixture(2, covariance=case, support="all", n_init=3, random_state=0)
    model.fit(X, sample_weight=SURVEY)
    parts = [np.cov(X[truth == k].T, aweights=SURVEY[truth == k], ddof=0) for k in (0, 1)]
    pooled = np.average(parts, 0, [SURVEY[truth == k].sum() for k in (0, 1)])
    np.testing.assert_allclose(
        model.covariances_[model.labels_[0]], parts[0] if case == "full" else pooled, atol=1e-5
    )


@pytest.mark.parametrize("estimator", [VarSelMixture, AutoMixture])
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.r_[1, -1, np.ones(38)], "row 2 is -1"),
        (np.r_[1, 1, np.nan, np.ones(37)], "row 3 is missing"),
        (np.r_[np.inf, np.ones(39)], "row 1 is inf"),
        (["a"] * 40, "row 1 is 'a'"),
        (np.zeros(40), "All the weights are zero"),
        (np.ones(39), "one weight for each row"),
        (np.r_[1e9, np.full(39, 0.5)], "worth 1.0 rows"),
        (np.r_[1e15, np.ones(39)], "memory cannot hold"),
        (pd.Series(np.ones(40), np.arange(40)[::-1]), "another order"),
    ],
)
def test_bad_weights(estimator, weights, message):
    with pytest.raises(InputError, match=message):
        estimator(2).fit(pd.DataFrame(planted(40)[0]), sample_weight=weights)


def test_the_meaning_can_be_named():
    X, make = estimators("pooled")
    assert (
        "survey's, and scaled" in make(weighting="survey").fit(X, sample_weight=COUNTS).choices_[0]
    )
    assert "1,200 in all" in make(weighting="frequency").fit(X, sample_weight=[30] * 40).choices_[0]
    with pytest.raises(InputError, match="must be whole"):
        make(weighting="frequency").fit(X, sample_weight=SURVEY)


@pytest.mark.parametrize("weights", [COUNTS, SURVEY])
def test_the_checks_need_the_weights_again(weights):
    X, make = estimators("pooled")
    model = make().fit(X, sample_weight=weights)
    assert significance(model, X, 3, sample_weight=weights).p_value == 0.25
    assert stability(model, X, 2, sample_weight=weights).cluster_stability.min() > 0.8
    with pytest.raises(InputError, match="sample_weight"):
        stability(model, X, 2)
