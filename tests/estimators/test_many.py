"""``fit_many`` gives what a loop of fits gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.cluster import KMeans

from gpuvarsel import AutoMixture, FitWarning, InputError, VarSelMixture, fit_many, pipeline
from gpuvarsel.core.table.stack import Stack
from tests.core.cases import CASES, OWN_PRIOR, table

pytestmark = pytest.mark.filterwarnings("ignore::gpuvarsel.FitWarning")


def scenario(seed, n_rows=30, n_relevant=5, n_columns=25, separation=1.7):
    random = np.random.default_rng(seed)
    X = random.standard_normal((n_rows, n_columns))
    X[:, :n_relevant] += separation * random.integers(-1, 2, (n_rows, 1))
    return X


def assert_as_a_loop(estimator, tables):
    fitted = fit_many(estimator, tables)
    assert len(fitted) == len(tables)
    assert not hasattr(estimator, "labels_")
    for together, X in zip(fitted, tables, strict=True):
        alone = clone(estimator).fit(X)
        for name in ("n_components_", "support_", "labels_", "partition_", "n_parameters_"):
            np.testing.assert_array_equal(getattr(together, name), getattr(alone, name))
        for name in ("micl_", "icl_", "bic_", "entropy_", "discriminative_power_", "means_"):
            np.testing.assert_allclose(getattr(together, name), getattr(alone, name), 1e-6, 1e-2)
        pd.testing.assert_frame_equal(together.models_, alone.models_, atol=1e-3)
        assert together.warnings_ == alone.warnings_
        np.testing.assert_array_equal(together.predict(X), together.labels_)
        np.testing.assert_allclose(together.score(X), alone.score(X), atol=1e-4)
    return fitted


@pytest.fixture
def stacks(monkeypatch):
    """The number of tables in each batch that is fitted."""
    sizes, fit_each = [], pipeline.fit_each

    def counted(model, *others):
        assert isinstance(model.table, Stack) == (model.table.n_tables > 1)
        sizes.append(model.table.n_tables)
        return fit_each(model, *others)

    monkeypatch.setattr(pipeline, "fit_each", counted)
    return sizes


@pytest.mark.parametrize("prior", ["adaptive", OWN_PRIOR], ids=["adaptive", "own"])
@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_column_and_model(case, prior, stacks):
    tables = [table(case, 60, seed=seed)[0] for seed in range(3)]
    settings = table(case)[1] | {"prior": prior, "n_init": 12, "random_state": 0}
    assert_as_a_loop(VarSelMixture((1, 2, 3), **settings), tables)
    assert (max(stacks) == 1) == (case in ("full", "tied"))


@pytest.mark.parametrize(
    "options",
    [
        {"prior": "paper", "n_components": 3},
        {},
        {"criterion": "icl", "estimate": "map", "n_components": (2, 3)},
        {"criterion": "bic", "n_components": (1, 2, 3)},
        {"criterion": "aic", "estimate": "map", "n_components": (1, 2)},
        {"criterion": "bic", "support": [0, 1, 7], "n_components": (1, 2, 3)},
    ],
    ids=str,
)
def test_tables_that_end_with_different_numbers_of_clusters(options, stacks):
    tables = [scenario(seed, 60, separation=each) for seed, each in enumerate([0, 1, 1.7, 3, 0, 4])]
    fitted = assert_as_a_loop(VarSelMixture(**options, random_state=1), tables)
    assert stacks[0] == len(tables)
    assert options or len({each.n_components_ for each in fitted}) == 3


def test_some_tables_are_annealed_while_others_climb(stacks):
    designs = [(100, 2), (5, 3), (70, 1.5), (0, 0)]
    tables = [scenario(seed, 40, r, 280, each) for seed, (r, each) in enumerate(designs)]
    assert_as_a_loop(VarSelMixture((1, 2, 3), random_state=0), tables)
    assert stacks[0] == len(tables)


def test_tables_of_other_shapes_and_kinds_go_in_groups_and_keep_their_order(stacks):
    named = pd.DataFrame(scenario(2)).add_prefix("x")
    incomplete = np.where(scenario(3) > 2.5, np.nan, scenario(3))
    tables = [
        scenario(0),
        scenario(1, 40),
        named,
        incomplete,
        sparse.csr_array(scenario(4)),
        named.assign(x0=np.where(named["x0"] > 0, "high", "low")),
        scenario(5, 40).astype(np.float32),
    ]
    fitted = assert_as_a_loop(VarSelMixture(2, random_state=0), tables)
    assert stacks[:5] == [2, 2, 1, 1, 1]
    assert list(fitted[2].feature_names_in_) == list(named)
    assert not hasattr(fitted[0], "feature_names_in_")


@pytest.mark.parametrize(
    "draw",
    [
        lambda random: np.ones((10, 2)),
        lambda random: random.normal(size=(2, 1)),
        lambda random: np.c_[random.normal(size=(30, 2)), np.ones(30), np.full(30, np.nan)],
        lambda random: scenario(0, separation=4) * 10.0 ** random.integers(-50, 50),
    ],
    ids=["constant", "two rows", "constant and empty columns", "units"],
)
def test_awkward_tables_score_as_they_do_alone(draw):
    tables = [draw(np.random.default_rng(seed)) for seed in range(3)]
    model = VarSelMixture((1, 2, 3), random_state=0)
    expected = [clone(model).fit(X).micl_ for X in tables]
    assert [each.micl_ for each in fit_many(model, tables)] == pytest.approx(expected)


def test_batches_follow_the_memory_budget(stacks):
    tables = [scenario(seed) for seed in range(12)]
    assert_as_a_loop(VarSelMixture(3, random_state=0, memory_budget=6 << 20), tables)
    assert stacks[:3] == [4, 4, 4]


def test_a_budget_that_cuts_the_starts_of_a_stack_changes_nothing(monkeypatch):
    monkeypatch.setattr("gpuvarsel.fitting.stacks.tables_per_batch", lambda *_: 4)
    tables = [scenario(seed) for seed in range(4)]
    assert_as_a_loop(VarSelMixture(3, random_state=0, memory_budget=1 << 20), tables)


def test_without_a_seed_each_table_gets_its_own_which_repeats_it():
    first, second = fit_many(VarSelMixture(3), np.stack([scenario(0, separation=0.6)] * 2))
    assert first.seed_ != second.seed_
    again = VarSelMixture(3, random_state=second.seed_).fit(scenario(0, separation=0.6))
    assert again.micl_ == pytest.approx(second.micl_)


def test_a_clone_is_saved_alone():
    tables = [scenario(seed) for seed in range(20)]
    model = fit_many(VarSelMixture(3, random_state=0), tables)[7]
    content = pickle.dumps(model)
    np.testing.assert_array_equal(pickle.loads(content).predict(tables[7]), model.labels_)
    assert len(content) < 1.1 * len(pickle.dumps(clone(model).fit(tables[7])))


@pytest.mark.parametrize(
    "estimator", [AutoMixture(random_state=0), KMeans(3, n_init=1, random_state=0)], ids=str
)
def test_other_estimators_are_fitted_one_by_one(estimator):
    tables = [scenario(seed, separation=4) for seed in range(2)]
    for fitted, X in zip(fit_many(estimator, iter(tables)), tables, strict=True):
        np.testing.assert_array_equal(fitted.labels_, clone(estimator).fit(X).labels_)


@pytest.mark.parametrize(
    ("estimator", "bad", "cause"),
    [
        (VarSelMixture(2), np.full((30, 3), np.inf), "infinite"),
        (VarSelMixture(3), np.eye(2), "Too few rows"),
        (AutoMixture(), np.full((30, 3), np.nan), "missing"),
        (VarSelMixture(2, covariance="full"), scenario(0)[:, [0, 1, 1]], "linear"),
    ],
)
def test_a_bad_table_is_named_before_any_work(estimator, bad, cause, stacks, monkeypatch):
    monkeypatch.setattr(AutoMixture, "fit", lambda *_: stacks.append(1))
    with pytest.raises(InputError, match=rf"^tables\[2\]: .*{cause}"):
        fit_many(estimator, [scenario(0)[:, :3], scenario(1)[:, :3], bad])
    assert not stacks


@pytest.mark.parametrize("tables", [scenario(0), pd.DataFrame(scenario(0)), {"a": scenario(0)}, 3])
def test_one_table_is_no_list_of_them(tables):
    with pytest.raises(InputError, match="must be a list of tables"):
        fit_many(VarSelMixture(2), tables)


def test_no_tables_give_no_fits():
    assert fit_many(VarSelMixture(2), []) == []


def test_a_warning_names_its_table():
    with pytest.warns(FitWarning, match=r"^tables\[1\]: No clusters") as caught:
        fit_many(VarSelMixture(2, random_state=0), [scenario(0, 90, 5), scenario(1, 90, 0)])
    assert len([each for each in caught if "No clusters" in str(each.message)]) == 1


@pytest.mark.parametrize("case", ["continuous", "pooled mixed with holes"])
def test_cuda_agrees_with_the_cpu(gpu, case):
    tables = [table(case, 60, seed=seed)[0] for seed in range(3)]
    model = VarSelMixture((1, 2, 3), n_init=6, random_state=0, **table(case)[1])
    expected = fit_many(model, tables)
    with gpu():
        found = fit_many(model.set_params(device="cuda"), tables)
    for cuda, cpu in zip(found, expected, strict=True):
        assert cuda.device_.startswith("cuda")
        assert cuda.micl_ == pytest.approx(cpu.micl_, rel=1e-10)
        np.testing.assert_array_equal(cuda.labels_, cpu.labels_)


def test_a_hundred_tables_take_at_most_four_times_the_operations_of_one(stand_in):
    tables = [scenario(seed) for seed in range(100)]
    model = VarSelMixture(3, prior="paper", random_state=0, device="cuda")
    with stand_in() as one:
        for X in tables[:5]:
            model.fit(X)
    with stand_in() as all_:
        fit_many(model, tables)
    assert all_.ops.total() <= 4 * one.ops.total() / 5
