"""Runs that a release made one unit at a time resume in batches.

``released_runs.json`` holds the config and the unit files that each release wrote for its ``words``
with ``preset=quick device=cpu``. The places of ``out`` and of the data are blanked.
"""

import json
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from experiments.paper.scenarios import Scenarios

RUNS = json.loads((Path(__file__).parent / "released_runs.json").read_text())


def leave(folder, config, units):
    (folder / "units").mkdir(parents=True)
    OmegaConf.save(config, folder / "config.yaml")
    for name, rows in units.items():
        (folder / "units" / name).write_text(json.dumps(rows))


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_the_missing_replicates_run_as_one_batch(run, monkeypatch, tmp_path, version):
    monkeypatch.setattr(Scenarios, "plots", lambda self, results: {})
    words, config, units = RUNS[f"scenarios-{version}"].values()
    kept = "scenario=2,method=micl,replicate=1.json"
    leave(tmp_path / "run", config, {kept: units[kept]})
    rows = run(*words).to_dict("records")
    assert {file.name for file in (tmp_path / "run" / "units").iterdir()} == set(units)
    assert [rows[1]] == units[kept]
    assert rows[0]["seconds"] == rows[2]["seconds"]
    for row, (released,) in zip(rows, units.values(), strict=True):
        assert list(row) == list(released)
        for column in ("unit_seed", "data_seed", "nrv", "micl"):
            assert row[column] == pytest.approx(released[column], abs=1e-6, rel=0)


def test_a_benchmark_without_batches_or_kinds_is_taken_up(run, tmp_path):
    words, config, units = RUNS["speed-0.2.0"].values()
    leave(tmp_path / "run", config, units)
    assert len(run(*words)) == 2
    text = (tmp_path / "run" / "table.md").read_text("utf-8")
    assert "| wine |" in text
    assert "Over the expression tables (1)" in text
