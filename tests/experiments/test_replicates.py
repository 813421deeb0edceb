"""Replicates run as batches, and give the rows that they give one by one."""

import json
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest

from experiments import batched, methods
from experiments.framework import replicates, runner
from experiments.paper import micl_search
from experiments.paper.scenarios import Design
from gpuvarsel import FitWarning, InputError

SCENARIO = ("experiment=scenarios", "experiment.scenarios=[2]", "methods=[micl]")
FEW_STARTS = "method.micl.n_init=4"
STUDIES = {
    "scenarios": ("experiment.scenarios=[1]", "methods=[micl]"),
    "benchmarks": ("data=wine", "methods=[micl]", "experiment.clusters=[known]"),
    "fit": ("data=wine", "method.micl.n_components=2"),
    "noise": ("experiment.sizes=[{n_rows: 30, n_variables: 5}]",),
    "needles": (
        "experiment.designs=[{n_rows: 30, n_relevant: 3, n_variables: 20, separation: 3}]",
    ),
    "power": ("experiment.scenarios=[2]",),
    "optima": ("data.names=[wine]",),
    "mixed": ("experiment.n_rows=60", "experiment.counts=[declared]"),
    "units": ("data.names=[wine]", "experiment.priors=[paper]"),
    "real_data": ("data.names=[wine]", "methods=[micl]"),
    "well_specified": (
        *("experiment.sizes=[50]", "experiment.separations=[1.26]", "experiment.max_clusters=2"),
    ),
}


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(runner, "report", lambda *_: None)


@pytest.fixture
def sizes(monkeypatch):
    """The number of tables in each batch of two or more."""
    seen, fit_pairs, stacked = [], batched.fit_pairs, micl_search.stacked

    def noting(work):
        def noted(tables, *rest):
            seen.extend([len(tables)] * (len(tables) > 1))
            return work(tables, *rest)

        return noted

    monkeypatch.setattr(batched, "fit_pairs", noting(fit_pairs))
    monkeypatch.setattr(micl_search, "stacked", noting(stacked))
    return seen


def assert_same_rows(left, right):
    assert list(left) == list(right)
    timeless = (each.drop(columns=each.filter(like="seconds")) for each in (left, right))
    pd.testing.assert_frame_equal(*timeless, rtol=1e-6)


def saved(folder):
    rows = [json.loads(file.read_text())[0] for file in (folder / "units").iterdir()]
    return sorted(row["replicate"] for row in rows)


@pytest.mark.parametrize("name", STUDIES)
def test_batched_rows_are_those_of_one_by_one(run, sizes, monkeypatch, name):
    words = f"experiment={name}", *STUDIES[name], FEW_STARTS, "replicates=2"
    together = run(*words, out="together")
    assert set(sizes) == {2}
    sizes.clear()
    monkeypatch.setattr(replicates, "MOST_UNITS", 1)
    assert_same_rows(together, run(*words, out="apart"))
    assert not sizes


def test_warnings_are_kept_as_the_estimator_words_them(run, configure, sizes, tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).lognormal(0, 2, (60, 3))).add_prefix("x")
    table.to_csv(tmp_path / "skewed.csv", index=False)
    words = "experiment=fit", f"data.path={tmp_path / 'skewed.csv'}", FEW_STARTS, "replicates=2"
    row = run(*words).iloc[0]
    with pytest.warns(FitWarning):
        model = methods.estimator(configure(*words), int(row["unit_seed"])).fit(table)
    assert sizes == [2]
    assert json.loads(row["warnings"]) == list(model.warnings_)


@pytest.mark.parametrize(("bound", "value"), [("MOST_UNITS", 3), ("MOST_CELLS", 3 * 30 * 25)])
def test_a_batch_is_bounded_and_holds_one_case(run, sizes, monkeypatch, bound, value):
    monkeypatch.setattr(replicates, bound, value)
    run(*SCENARIO, "experiment.scenarios=[1,2]", FEW_STARTS, "replicates=5")
    assert sizes == [3, 2, 3, 2]


@pytest.mark.parametrize(
    "words",
    [
        ("methods=[auto]", "method.auto.n_init=2"),
        ("methods=[sparse_kmeans]", "method.sparse_kmeans.n_permutations=2"),
        ("method.micl.covariance=full", FEW_STARTS, "experiment.designs.2.n_variables=5"),
    ],
)
def test_what_no_batch_takes_is_saved_before_the_next_starts(run, monkeypatch, tmp_path, words):
    simulate, done = Design.simulate, []

    def noting(design, seed):
        done.append(saved(tmp_path / "run"))
        return simulate(design, seed)

    monkeypatch.setattr(Design, "simulate", noting)
    run(*SCENARIO, *words, "replicates=2")
    assert done == [[], [0]]


def test_the_tables_share_their_batchs_time(run, monkeypatch):
    class Clock:
        perf_counter, process_time = count(0, 12).__next__, count(0, 6).__next__

    monkeypatch.setattr(methods, "time", Clock)
    rows = run(*SCENARIO, FEW_STARTS, "replicates=3")
    assert rows[["seconds", "cpu_seconds"]].to_numpy().tolist() == [[4, 2]] * 3


def test_an_interruption_loses_one_batch(run, sizes, monkeypatch, tmp_path):
    words = *SCENARIO, FEW_STARTS, "replicates=5"
    whole, fit_pairs = run(*words, out="whole"), batched.fit_pairs

    def interrupt_the_second(models, tables):
        if saved(tmp_path / "run"):
            raise KeyboardInterrupt
        return fit_pairs(models, tables)

    with monkeypatch.context() as patch:
        patch.setattr(replicates, "MOST_UNITS", 2)
        patch.setattr(batched, "fit_pairs", interrupt_the_second)
        with pytest.raises(KeyboardInterrupt):
            run(*words)
    assert saved(tmp_path / "run") == [0, 1]
    assert_same_rows(run(*words), whole)
    assert sizes == [5, 2, 3]


def test_a_bad_table_is_named_by_its_unit(run, monkeypatch, tmp_path):
    simulate, made = Design.simulate, count()

    def spoil_the_second(design, seed):
        dataset = simulate(design, seed)
        return (
            replace(dataset, table=dataset.table.assign(x2=np.inf)) if next(made) == 1 else dataset
        )

    monkeypatch.setattr(Design, "simulate", spoil_the_second)
    with pytest.raises(InputError, match=r"^scenario=2, method=micl, replicate=8: .*x2") as raised:
        run(*SCENARIO, FEW_STARTS, "replicates=3", "first_replicate=7")
    assert "tables[" not in str(raised.value)
    assert saved(tmp_path / "run") == [7]
