import numpy as np
import pandas as pd
import pytest
from sklearn.mixture import GaussianMixture

from experiments.paper.agreement import counts_differ, means_differ
from experiments.paper.model_space import choose_by_fits, choose_by_micl, fit_all_supports
from experiments.simulate import shifted_clusters
from gpuvarsel import InputError, VarSelMixture, integrated_likelihood
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.fitting.request import Request


@pytest.fixture(scope="module")
def two_clusters():
    dataset = shifted_clusters(0, n_rows=80, n_relevant=2, n_variables=3, centres=(2, -2))
    x = dataset.table.to_numpy()
    return x, Request.of(x, VarSelMixture((1, 2, 3), prior="paper", n_init=10).get_params())


def test_batched_scores_match_separate_fits(two_clusters):
    x, problem = two_clusters
    fits = problem.solve(lambda m: fit_all_supports(m, 2, 5, 1e-9, np.random.default_rng(0)))
    supports = fits.supports.numpy() > 0
    assert len({tuple(support) for support in supports}) == 2**3 - 1
    for support, labels, bic, icl in zip(supports, fits.labels, fits.bic, fits.icl, strict=True):
        exact = integrated_likelihood(x, labels, support, n_components=2, prior="paper")
        assert icl == pytest.approx(exact)
        if support[:2].any():
            parts = [(x[:, support], 2), (x[:, ~support], 1)]
            options = {"covariance_type": "diag", "tol": 1e-9, "random_state": 0}
            bics = [GaussianMixture(g, **options).fit(c).bic(c) for c, g in parts if c.size]
            assert bic == pytest.approx(-sum(bics) / 2, abs=1e-3)


def test_every_criterion_finds_clear_clusters(two_clusters):
    _, problem = two_clusters
    random = np.random.default_rng(0)
    choices = problem.solve(lambda model: choose_by_fits(model, problem.plan, 3, 1e-4, random))
    choices |= problem.solve(
        lambda model: choose_by_micl(model, problem.plan, Generators.of([random]))[0]
    )
    for choice in choices.values():
        assert (choice.n_clusters, choice.support.tolist()) == (2, [True, True, False])
    assert choices["micl"].score >= choices["icl"].score - 1e-9


def test_a_criterion_does_not_depend_on_which_others_run(run, tmp_path):
    small = (
        "experiment=misspecified",
        "replicates=1",
        "experiment.sizes=[50]",
        "experiment.separations=[1.26]",
        "experiment.max_clusters=3",
    )
    together = run(*small).set_index("method")
    alone = run(*small, "methods=[icl]", out="alone").set_index("method")
    assert together.loc["icl", "score"] == alone.loc["icl", "score"]
    assert together.loc["micl", "true_model"]
    assert "| 1.26 | MICL | 100 ± 0 [95] |" in (tmp_path / "run" / "table.md").read_text("utf-8")
    assert (tmp_path / "run" / "criteria.png").stat().st_size > 0


def test_scenarios_give_a_row_for_each_replicate_and_method(run, tmp_path):
    run("experiment=scenarios", "experiment.scenarios=[2]", "replicates=1")
    results = pd.read_csv(tmp_path / "run" / "results.csv").set_index("method")
    assert len(results) == 4
    assert (
        results[["scenario", "replicate", "nrv", "rrr", "rir", "ari", "seconds"]]
        .notna()
        .all(axis=None)
    )
    np.testing.assert_allclose(results["nrv"], 5 * results["rrr"] + 20 * (1 - results["rir"]))
    assert results["data_seed"].nunique() == 1
    assert 1 <= results.loc["micl", "occurrence"] <= 50
    assert "[5.40]" in (tmp_path / "run" / "table.md").read_text("utf-8")


def test_a_changed_design_is_not_set_beside_the_paper(run, tmp_path):
    changed = ("experiment.scenarios=[2]", "experiment.designs.2.n_rows=40")
    run("experiment=scenarios", "methods=[micl]", "replicates=1", *changed)
    assert "[" not in (tmp_path / "run" / "table.md").read_text("utf-8")


def test_benchmarks_reach_the_optimum_of_varsellcm(run, reference):
    results = run("experiment=benchmarks", "data=coffee", "methods=[micl,sparse_kmeans]")
    results = results.set_index(["clusters", "method"])
    assert len(results) == 3
    for key in ("micl", "icl", "bic", "ari"):
        expected = reference["varsellcm"]["coffee"][key]
        assert results.loc[("known", "micl"), key] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["experiment=well_specified", "experiment.shape=round"], "gaussian, uniform"),
        (["experiment=well_specified", "experiment.n_variables=20"], "8 or fewer"),
        (["experiment=well_specified", "methods=[sparse_kmeans]"], "bic, icl, micl"),
        (["experiment=well_specified", "method.micl.support=all"], "every model"),
        (["experiment=benchmarks", "data=wine", "experiment.known_clusters=99"], "too few"),
        (["experiment=benchmarks", "data=wine", "data.truth=class"], "data.path"),
    ],
)
def test_bad_settings_are_refused(run, overrides, message):
    with pytest.raises(InputError, match=message):
        run(*overrides)


def test_differences_are_marked_only_beyond_sampling_error():
    ours = pd.Series(np.tile([0.4, 0.6], 12))
    assert not means_differ(ours, 0.56, 25)
    assert means_differ(ours, 0.62, 25)
    assert not counts_differ(60, 100, 50, 100)
    assert counts_differ(72, 100, 50, 100)
