"""The benchmark of tables larger than memory, at a tiny size."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

from experiments.speed import large_files, processes, streamed, streamed_report
from experiments.speed.large_files import LargeFile
from gpuvarsel import InputError, read_table

anndata = pytest.importorskip("anndata")
pytest.importorskip("dask.array")
pytest.importorskip("zarr")
pytest.importorskip("bed_reader")


@pytest.fixture
def speed(run, tmp_path):
    def speed(*overrides):
        keys = (f"experiment.streamed.{key}" for key in (f"folder={tmp_path}", *overrides))
        rows = run("experiment=speed", "experiment.parts=[streamed]", *keys)
        return rows, (tmp_path / "run" / "table.md").read_text(encoding="utf-8")

    return speed


def test_the_cells_are_sorted_counts_with_a_rare_type(tmp_path):
    file = LargeFile("cells", 5000, 2000, 0)
    cells = anndata.read_h5ad(file.within(tmp_path))
    assert cells.X.has_canonical_format and cells.X.data.min() == 1
    assert cells.X.nnz / (5000 * 2000) == pytest.approx(0.03, rel=0.1)
    np.testing.assert_array_equal(cells.obs["type"].cat.codes, file.groups)
    assert (np.diff(file.groups) >= 0).all()
    assert np.bincount(file.groups).min() == 10 and file.groups.max() == 11


@pytest.mark.parametrize(("kind", "gap"), [("dosages", 0.8), ("gaussian", 2)])
def test_a_wide_table_differs_in_its_planted_columns(tmp_path, monkeypatch, kind, gap):
    monkeypatch.setattr(large_files, "_BLOCK", 700_000)
    file = LargeFile(kind, 1001, 3000, 0)
    means = read_table(file.within(tmp_path)).groupby(file.groups).mean()
    gaps = (means.max() - means.min()).to_numpy()
    np.testing.assert_array_equal(np.flatnonzero(gaps > gap / 2), file.relevant)
    assert len(file.relevant) == 6 and gaps[file.relevant].mean() == pytest.approx(gap, rel=0.1)


def test_a_file_is_reused_only_if_it_is_whole(tmp_path, monkeypatch):
    written = LargeFile("dosages", 20, 100, 0).within(tmp_path)
    monkeypatch.setattr(large_files, "_packed_calls", lambda *_: 1 / 0)
    assert LargeFile("dosages", 20, 100, 0).within(tmp_path) == written
    with pytest.raises(ZeroDivisionError):
        LargeFile("dosages", 20, 200, 0).within(tmp_path)
    assert {file.stem for file in tmp_path.iterdir()} == {written.stem}


def test_outputs_are_scored_at_their_best_level(tmp_path):
    file = LargeFile("dosages", 100, 1000, 0)
    coarse, fine = file.groups > 0, np.where(np.arange(100) >= 89, 3, file.groups)
    pd.DataFrame({"cluster": coarse, "level_2": fine}).to_csv(tmp_path / "labels.csv")
    chosen = np.isin(
        np.arange(1000), [file.relevant[0], *np.setdiff1d(range(9), file.relevant)[:3]]
    )
    variables = {"variable": [f"x{column}_A" for column in range(1000)], "selected": chosen}
    pd.DataFrame(variables).to_csv(tmp_path / "variables.csv")
    row = streamed.accuracy(file, tmp_path)
    assert (row["missed_variables"], row["wrong_variables"], row["levels"]) == (1, 3, "2 4")
    assert row["rarest_f1"] == pytest.approx(2 / 3) and 0.9 < row["ari"] < 1


def test_the_report_gives_the_ratios():
    both = {"n_rows": 10, "n_columns": 10, "peak_bytes": 2**20}
    loaded = {"agreement": 1, "loaded_seconds": 4}
    peer = {"peer": "1.0", "stages": '{"read": 2}', "stopped": "in pca, by the time limit"}
    rows = [
        both | {"case": "cells-tenth", "seconds": 6} | loaded,
        both | {"case": "cells", "seconds": 54, "peak_bytes": 2**23},
        both | {"case": "scanpy", "seconds": 108} | peer,
    ]
    text = "\n".join(streamed_report.blocks(pd.DataFrame(rows)))
    for part in ("| cells | 9.0 | 7 |", "| 1.50 | 1.000 |", "time limit | 2.00 |", "read 2.0"):
        assert part in text


def test_a_tenth_is_run_both_ways(speed):
    rows, text = speed("cases=[gaussian-fit-tenth,scanpy]", "columns=1000", "gaussian_rows=40")
    assert rows["agreement"][0] == 1 and rows["loaded_seconds"][0] > 0
    assert "so loaded: gaussian-fit-tenth" in text
    assert "also fit in memory" in text and "Left out scanpy" in text


def test_scanpy_is_stopped_at_the_limit(speed, tmp_path, monkeypatch):
    """A module of that name, whose third stage never ends, stands in for it."""
    (tmp_path / "scanpy-9.dist-info").mkdir()
    (tmp_path / "scanpy-9.dist-info" / "METADATA").write_text("Name: scanpy\nVersion: 9\n")
    (tmp_path / "scanpy.py").write_text(
        "import faulthandler, time\n"
        "class pp:\n"
        "    def normalize_total(cells, target_sum):\n"
        "        faulthandler.dump_traceback_later(0.1, exit=True)\n"
        "        time.sleep(60)\n"
    )
    (tmp_path / "sklearn_ann" / "kneighbors").mkdir(parents=True)
    (tmp_path / "sklearn_ann" / "kneighbors" / "annoy.py").write_text("AnnoyTransformer = None")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    watched = processes.watched
    monkeypatch.setattr(processes, "watched", lambda c: (watched(c)[0] | {"seconds": 3600}, 1))
    rows, text = speed("cases=[scanpy-tenth]", f"python={sys.executable}")
    assert list(json.loads(rows["stages"][0])) == ["import", "read"]
    assert "in normalize_total, by the time limit" in text


def test_an_unknown_case_is_refused(speed):
    with pytest.raises(InputError, match="cases cannot be 'cell'"):
        speed("cases=[cell]")
