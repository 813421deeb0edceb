import os
import subprocess
import sys

import joblib
import pandas as pd
import pytest
from hydra import compose, initialize_config_dir

from experiments.framework import config
from experiments.framework.cli import CONFIGS
from experiments.framework.folder import RunFolder
from experiments.framework.sweep import job_folder, job_threads

SMALL = (
    "experiment=scenarios",
    "experiment.scenarios=[2]",
    "methods=[sparse_kmeans]",
    "replicates=1",
)


def command(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "experiments", *arguments],
        cwd=CONFIGS.parent,
        env={**os.environ, "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=300,
    )


def test_help_lists_the_experiments():
    done = command("--help")
    assert done.returncode == 0, done.stderr
    assert all(path.stem in done.stdout for path in (CONFIGS / "experiment").glob("*.yaml"))


@pytest.mark.parametrize(("launcher", "seeds"), [("joblib", ["1", "2"]), ("local", ["3"])])
def test_each_job_of_a_sweep_equals_a_single_run(launcher, seeds, run, tmp_path):
    out = tmp_path / "sweep"
    sweep = ("-m", f"hydra/launcher={launcher}", f"seed={','.join(seeds)}", f"out={out}")
    done = command(*sweep, *SMALL)
    assert done.returncode == 0, done.stderr
    jobs = {RunFolder(path.parent).config().seed: path.parent for path in out.glob("*/table.md")}
    assert sorted(map(str, jobs)) == seeds
    for seed, job in jobs.items():
        assert RunFolder(job).config().device.threads == 1
        alone = run(*SMALL, f"seed={seed}", out=f"alone-{seed}")
        columns = ["data_seed", "nrv", "ari", "l1_bound"]
        pd.testing.assert_frame_equal(pd.read_csv(job / "results.csv")[columns], alone[columns])


def test_the_command_reports_a_bad_value_without_a_traceback(tmp_path):
    done = command(*SMALL, "seed=-1", f"out={tmp_path / 'run'}")
    assert done.returncode == 1
    assert "seed=-1 is too small" in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("overrides", "threads"),
    [
        (["hydra/launcher=basic"], None),
        (["hydra/launcher=parallel", "hydra.launcher.n_jobs=3"], 4),
        (["hydra/launcher=joblib", "hydra.launcher.n_jobs=-7"], 2),
        (["hydra/launcher=slurm", "hydra.launcher.cpus_per_task=6"], 6),
        (["hydra/launcher=submitit_local"], 1),
    ],
)
def test_jobs_share_out_twelve_cores(overrides, threads, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 12)
    config.register()
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        composed = compose("config", [*SMALL, *overrides], return_hydra_config=True)
    assert job_threads(composed.hydra.launcher) == threads


def test_a_job_keeps_its_folder_when_only_its_placement_changes():
    moved = ["out=elsewhere", "seed=1", "device.threads=2", "experiment=fit"]
    assert job_folder(moved) == job_folder(["experiment=fit", "seed=1"]) == "experiment=fit,seed=1"
