"""The method `auto`, and each study of AutoMixture at a tiny size."""

import pandas as pd
import pytest

import gpuvarsel
from experiments.auto import tables
from experiments.collect import collect
from experiments.framework.experiment import build
from gpuvarsel import InputError

FAST = ("replicates=1", "method.auto.n_init=4", "method.micl.n_init=4")
NARROW = ("experiment.cases=[narrow]", "experiment.designs.narrow.n_rows=40")
# For each study: overrides that make it tiny, and the start of a line of its table.
TINY = {
    "one_cloud": (["experiment.shapes=[uniform]", "experiment.sizes=[30x3]"], "| uniform | "),
    "planted": ([*NARROW, "experiment.forms=[wild_row]"], "| narrow | 40 | 12 | 4 | wild_row | "),
    "auto_scenarios": (
        ["experiment.scenarios=[2]", "experiment.needles=[]", "experiment.clusters=[known]"],
        "| scenario 2 | 30 × 25, 5 relevant | known | ",
    ),
    "calibration": ([*NARROW, "experiment.clusters=[known]"], "| narrow | known | 1 of 1 | "),
    "gaps": (["experiment.separations=[3]", "experiment.size.n_rows=30"], "| 3.0 | "),
    "random_designs": (
        ["experiment.cases=[replicates]", "experiment.most_cells=10000"],
        "| replicates | 1 | 1.00",
    ),
    "batches": (["experiment.designs=[narrow]", "experiment.rows=[]"], "| narrow | 1 | 1.00 |"),
    "gradients": (["experiment.factors=[1]", "experiment.n_variables=50"], "| 40 | 1 | "),
    "crossed": ([*NARROW, "experiment.groupings=[2]"], "| narrow | 2 | 4 | "),
}


def written(folder):
    return (folder / "table.md").read_text("utf-8")


@pytest.fixture
def on_bench(tmp_path):
    """The overrides that name a bench of three small tables, the last with other labels."""
    folder = tmp_path / "bench"
    (folder / "other_labels").mkdir(parents=True)
    for seed, name in enumerate("abc"):
        dataset = tables.planted(seed, 24, 4, 4, separation=3)
        dataset.table.assign(**{"class": dataset.truth}).to_csv(folder / f"{name}.csv", index=False)
    index = pd.DataFrame({"name": list("abc"), "kind": "narrow", "analyst_known": 0.5})
    index.assign(file=index["name"] + ".csv").to_csv(folder / "index.csv", index=False)
    pd.DataFrame({"batch": ["x", "y"] * 12}).to_csv(folder / "other_labels/c.csv", index=False)
    return (*FAST, f"data.folder={tmp_path / 'data'}", "experiment.kinds=[narrow]")


@pytest.mark.parametrize("name", TINY)
def test_every_simulated_study_runs(name, run, tmp_path):
    overrides, line = TINY[name]
    run(f"experiment={name}", *FAST, *overrides)
    assert line in written(tmp_path / "run")


def test_parts_of_the_bench_run_apart_and_pool(run, on_bench, tmp_path):
    known = ("experiment=bench", *on_bench, "experiment.clusters=[known]")
    run(*known, "experiment.parts=[held_aside]", out="parts/held")
    run(*known, "experiment.tables=[a]", out="parts/design")
    results = collect([tmp_path / "parts"], tmp_path / "pooled")
    assert dict(zip(results["data"], results["part"], strict=True)) == {
        "a": "design",
        "c": "held_aside",
    }
    assert "| narrow (2) | 1.000 | 1.000 | 0.500 | – |" in written(tmp_path / "pooled")


def test_only_our_fit_with_g_chosen_is_repeated(configure, on_bench, tmp_path):
    config = configure("experiment=bench", *on_bench, "replicates=3")
    units = pd.DataFrame(build(config, tmp_path).units())
    assert len(units) == 6
    assert units.query("replicate > 0 and method == 'auto' and clusters == 'chosen'").shape[0] == 2


def test_views_meet_every_labelling(run, on_bench, tmp_path):
    run("experiment=bench_views", *on_bench, "experiment.tables=[c]")
    assert "| c | class | auto | 0 | 1.00 |" in written(tmp_path / "run")
    assert "| c | batch | analyst | 0 |" in written(tmp_path / "run")


def test_auto_is_compared_with_other_methods(run):
    results = run("experiment=scenarios", *FAST, "methods=[auto]", "experiment.scenarios=[2]")
    assert results[["method", "n_components"]].to_numpy().tolist() == [["auto", 3]]


@pytest.mark.parametrize("name", ["fit", "real_data"])
def test_auto_takes_a_file_that_the_rivals_cannot(name, run, tmp_path):
    dataset = tables.planted(0, 30, 4, 4, separation=3)
    table = dataset.table.assign(group=dataset.truth, colour=["red", "blue", None] * 10)
    table.to_csv(tmp_path / "my.csv", index=False)
    file = (f"data.path={tmp_path / 'my.csv'}", "data.truth=group")
    count = ["method.auto.n_components=2"] if name == "fit" else []
    assert run(f"experiment={name}", *FAST, *file, *count, "methods=[auto]")["ari"].item() == 1
    if name == "fit":
        saved = gpuvarsel.load(tmp_path / "run" / "model.safetensors")
        assert isinstance(saved, gpuvarsel.AutoMixture)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["experiment=gaps", "methods=[micl]"], "Choose from auto"),
        (["experiment=gaps", "method.auto.prepare=sqrt"], "method.auto.prepare"),
        (["experiment=gaps", "method.auto.n_components=3"], "sets the number of clusters"),
        (["experiment=one_cloud", "experiment.sizes=[40]"], "rows and variables"),
        (["experiment=crossed", "experiment.groupings=[2by3]"], "Join numbers"),
        (["experiment=crossed", "experiment.groupings=[2x2x2x2x2]"], "20 or more"),
        (["experiment=bench", "data.path=my.csv"], "reads the bench"),
    ],
)
def test_bad_settings_are_refused(run, overrides, message):
    with pytest.raises(InputError, match=message):
        run(*overrides)


def test_the_nested_study_finds_families_and_types(run):
    results = run(
        "experiment=nested", "experiment.designs.equal.types=[2,2]", "method.auto.n_init=6"
    )
    assert results[["families", "types"]].min(axis=None) > 0.9
    assert results["level_1_n_components"].tolist() == [2]


def test_the_levels_study_reads_the_further_tables(run, data_dir, tmp_path):
    if not (data_dir.parent / "bench" / "more").is_dir():
        pytest.skip("no further tables beside the data sets")
    tables = "experiment.tables=[koren_body_sites]"
    results = run("experiment=levels", tables, f"data.folder={data_dir}", "method.auto.n_init=6")
    assert (results["best_ari"] >= results["ari"]).all()
    table = (tmp_path / "run" / "table.md").read_text("utf-8")
    assert "| wide, older (1) | 1.000 |" in table
    assert results["recipe_ari"].min() == 1
    assert "a confounder is named in 0 of 1 fits" in table


def test_the_artefact_study_counts_what_is_called_apart(run):
    results = run("experiment=artefacts", "method.auto.n_init=6")
    assert results[["n_groups", "most_apart"]].to_numpy().tolist() == [[2, 2]]
