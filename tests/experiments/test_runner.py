import json
from dataclasses import replace

import pandas as pd
import pytest
import torch
from hydra.errors import ConfigCompositionException
from omegaconf.errors import OmegaConfBaseException

from experiments.collect import collect
from experiments.framework.cli import CONFIGS
from experiments.framework.experiment import build
from experiments.framework.folder import RunFolder, file_name
from experiments.paper.scenarios import Scenarios
from experiments.registry import EXPERIMENTS
from gpuvarsel import InputError

SMALL = (
    "experiment=scenarios",
    "experiment.scenarios=[2]",
    "methods=[sparse_kmeans]",
    "method.sparse_kmeans.n_permutations=2",
)


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(Scenarios, "plots", lambda self, results: {})


def timeless(results):
    return results.drop(columns=["seconds", "cpu_seconds"]).dropna(axis=1, how="all")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_every_experiment_has_a_config_file_and_a_class(configure, tmp_path):
    assert {path.stem for path in (CONFIGS / "experiment").glob("*.yaml")} == set(EXPERIMENTS)
    for name in EXPERIMENTS:
        experiment = build(configure(f"experiment={name}", "preset=full"), tmp_path)
        assert experiment.config.experiment["name"] == name


def test_a_run_keeps_its_config_versions_and_seeds(run, configure, tmp_path):
    results = run(*SMALL, "seed=7")
    folder = RunFolder(tmp_path / "run")
    assert folder.config() == configure(*SMALL, "seed=7")
    assert "${" not in (folder.path / "config.yaml").read_text()
    assert folder.provenance()["attempts"][0]["versions"]["torch"] == torch.__version__
    assert results["seed"].tolist() == [7, 7]
    assert results["data_seed"].is_unique
    assert results["unit_seed"].is_unique


def test_an_interrupted_run_resumes(run, monkeypatch, tmp_path):
    whole = run(*SMALL, "replicates=4", out="whole")
    started, original = [], Scenarios.run

    def interrupt_once(self, unit, seed):
        started.append(unit["replicate"])
        if started == [0, 1, 2]:
            raise KeyboardInterrupt
        return original(self, unit, seed)

    monkeypatch.setattr(Scenarios, "run", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        run(*SMALL, "replicates=4")
    with pytest.raises(InputError, match="has not finished"):
        collect([tmp_path / "run"], tmp_path / "pooled")
    resumed = run(*SMALL, "replicates=4", "device.threads=1")
    assert started == [0, 1, 2, 2, 3]
    pd.testing.assert_frame_equal(timeless(resumed), timeless(whole))
    assert len(json.loads((tmp_path / "run" / "provenance.json").read_text())["attempts"]) == 2


def test_a_damaged_unit_runs_again(run, tmp_path):
    first = run(*SMALL)
    min((tmp_path / "run" / "units").iterdir()).write_text('[{"scen')
    second = run(*SMALL)
    pd.testing.assert_frame_equal(timeless(first), timeless(second))
    assert first["seconds"][1] == second["seconds"][1]


def test_a_folder_with_another_config_is_refused_and_untouched(run, tmp_path):
    run(*SMALL)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="seed: 0 there, 1 here"):
        run(*SMALL, "seed=1")
    assert contents(tmp_path) == before
    (tmp_path / "run" / "config.yaml").unlink()
    with pytest.raises(InputError, match=r"no config\.yaml"):
        run(*SMALL)


def test_results_do_not_depend_on_the_split(run, tmp_path):
    whole = run(*SMALL, "replicates=3", "experiment.scenarios=[1,2]", out="whole")
    whole = whole[whole["scenario"] == 2].reset_index(drop=True)
    run(*SMALL, "replicates=2", out="parts/a")
    run(*SMALL, "replicates=2", "first_replicate=1", out="parts/b")
    pooled = collect([tmp_path / "parts"], tmp_path / "pooled")
    pd.testing.assert_frame_equal(timeless(pooled), timeless(whole))
    with pytest.raises(InputError, match="not the same study"):
        collect([tmp_path / "parts", tmp_path / "whole"], tmp_path / "pooled")


def test_a_sweep_gets_a_column_for_each_key_that_varies(run, tmp_path):
    jobs = {
        (prior, seed): run(
            *("experiment=profiles", "methods=[micl]", f"method.micl.prior={prior}"),
            f"seed={seed}",
            out=f"sweep/{prior}{seed}",
        )
        for prior, seed in (("paper", 0), ("paper", 1), ("adaptive", 0))
    }
    collect([tmp_path / "sweep"], tmp_path / "all")
    saved = pd.read_csv(tmp_path / "all" / "results.csv")
    assert saved.columns.tolist() == ["method.micl.prior", *jobs["paper", 0].columns]
    found = saved.set_index(["method.micl.prior", "seed"])["covered"].to_dict()
    assert found == pytest.approx({key: each["covered"].item() for key, each in jobs.items()})
    assert (tmp_path / "all" / "table.md").read_text("utf-8").count("| items |") == 2

    other = run(*SMALL, out="sweep/other")
    both = collect([tmp_path / "sweep"], tmp_path / "all")
    assert both["experiment.name"].value_counts().to_dict() == {
        "profiles": 3,
        "scenarios": len(other),
    }


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("replicats=3", "replicats"),
        ("replicates=many", "replicates"),
        ("replicates=0", "replicates=0 is too small"),
        ("preset=fast", "Choose from full, quick"),
        ("data.path=mine.csv", "simulates its data"),
        ("device=gpu", "device/gpu"),
        ("device.name=abacus", "device=cpu"),
        ("methods=[kmeans]", "Choose from micl"),
        ("methods=[micl,micl]", "twice"),
        ("method.micl.prior=flat", "Choose from paper, adaptive"),
        ("method.micl.n_components=4", "for all methods alike"),
        ("+experiment.senarios=[1]", "experiment.senarios"),
        ("experiment.scenarios=[6]", "Choose from 1, 2"),
        ("experiment.designs.2.n_rows=few", "n_rows"),
        ("experiment.designs.2.n_relevant=30", "n_variables=25 is too small"),
        ("+experiment.max_variables.sparse_kmeans=1", "nothing to run"),
    ],
)
def test_a_bad_config_is_refused_before_anything_is_written(run, tmp_path, override, message):
    with pytest.raises(
        (InputError, ConfigCompositionException, OmegaConfBaseException), match=message
    ):
        run(*SMALL, override)
    assert not list(tmp_path.iterdir())


def test_seeds_depend_on_the_labels_and_the_seed_alone(configure, tmp_path):
    config = configure(*SMALL)
    first, longer, reseeded = (
        build(each, tmp_path)
        for each in (config, replace(config, replicates=9), replace(config, seed=1))
    )
    assert first.seed("data", 1) == longer.seed("data", 1)
    assert len({first.seed("data", 1), first.seed("data", 2), reseeded.seed("data", 1)}) == 3


def test_file_names_are_short_flat_and_distinct():
    names = [file_name(text) for text in ("a/b", "a_b", "a:b", "x" * 500, "x" * 501)]
    assert len(set(names)) == len(names)
    assert all("/" not in name and len(name) < 150 for name in names)
