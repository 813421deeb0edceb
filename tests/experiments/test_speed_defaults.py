"""The benchmark's parts that time the defaults. Nothing here depends on how long anything takes."""

import sys

import numpy as np
import pandas as pd
import pytest

from experiments.speed import cells, maps, processes, whole
from experiments.speed.benchmark import Speed
from experiments.speed.meters import Time
from gpuvarsel import InputError, read_table
from tests.tables import blobs

#: A package of our name, whose MICL is its seed and whose command does nothing.
OTHER_PACKAGE = """
class VarSelMixture:
    def __init__(self, device, random_state):
        self.micl_ = random_state

    def fit(self, table):
        pass
"""


@pytest.fixture
def speed(run, tmp_path):
    """Run one part on a bench of two small tables. Gives its rows and its Markdown."""
    bench = tmp_path / "bench"
    bench.mkdir()
    X, truth = blobs(30)
    counts, types = cells.simulated_cells(0, 40, 100)
    for name, table, groups in [("genes", X, truth), ("reads", counts.toarray(), types)]:
        frame = pd.DataFrame(table).add_prefix("x").assign(**{"class": groups})
        frame.to_csv(bench / f"{name}.csv", index=False)
    index = "kind,name,file\nexpression,genes,genes.csv\ncounts,reads,reads.csv\n"
    (bench / "index.csv").write_text(index)

    def speed(part, *overrides):
        common = f"data.folder={tmp_path / 'data'}", "method.auto.n_init=2"
        keys = (f"experiment.{part}.{override}" for override in overrides)
        rows = run("experiment=speed", f"experiment.parts=[{part}]", *common, *keys)
        return rows, (tmp_path / "run" / "table.md").read_text(encoding="utf-8")

    return speed


def test_simulated_cells_are_sparse_counts_of_unequal_types_and_depths():
    counts, types = cells.simulated_cells(0, 1500, 3000)
    assert (counts.format, counts.dtype, counts.indices.dtype) == ("csr", np.float32, np.int32)
    assert counts.nnz / (1500 * 3000) == pytest.approx(0.05, rel=0.05)
    assert np.isin(counts.data, np.arange(1, 10_000)).all()
    assert np.bincount(types) / 1500 == pytest.approx(cells.SHARES, abs=0.04)
    assert np.log(counts.sum(axis=1)).std() == pytest.approx(cells.DEPTH_SPREAD, rel=0.1)


def test_the_simulated_counts_are_poisson():
    means = np.tile(np.float32([0.05, 1, 20]), (50_000, 1))
    counts = cells._poisson(np.random.default_rng(0), means).toarray()
    assert counts.mean(axis=0) == pytest.approx(means[0], rel=0.06)
    assert counts.var(axis=0) == pytest.approx(means[0], rel=0.06)


def test_without_scanpy_ours_is_still_measured(speed):
    rows, text = speed("scanpy", "tables=[reads,absent]", "cells=[30,300]", "genes=100")
    assert rows["n_rows"].dropna().tolist() == [40, 30, 300]
    assert "scanpy was left out" in text
    assert "Left out absent" in text
    assert "From 30 cells, 10 times the cells" in text


def test_the_analyst_gets_the_expression_tables(speed):
    rows, text = speed("analyst", "tables=[]")
    assert rows["case"].tolist() == ["genes"]
    assert rows[["seconds", "peer_seconds", "ari", "peer_ari"]].notna().all(axis=None)
    assert "geometric mean" in text


def test_the_analyst_is_told_each_kind_and_each_has_its_mean(speed, tmp_path):
    X, truth = blobs(30)
    columns = {"size": X[:, 0], "colour": np.array(["red", "tan", "ash"])[truth], "class": truth}
    pd.DataFrame(columns).to_csv(tmp_path / "bench" / "survey.csv", index=False)
    with (tmp_path / "bench" / "index.csv").open("a") as index:
        index.write("mixed,survey,survey.csv\nnarrow,few,genes.csv\n")
    rows, text = speed("analyst", "tables=[]", "kinds=[narrow,mixed]")
    assert rows.set_index("case")["kind"].to_dict() == {"survey": "mixed", "few": "narrow"}
    for row in rows.itertuples():
        mean = f"our time over the analyst's is {row.seconds / row.peer_seconds:.2f}"
        assert f"Over the {row.kind} tables (1), the geometric mean of {mean}" in text


def test_the_hosts_share_is_measured_for_each_form(speed):
    rows, text = speed("host", "tables=[genes]")
    assert rows["form"].tolist() == ["sparse", "array", "frame"]
    assert (rows["operations"] > rows["synchronisations"]).all()
    assert rows["float64_share"].between(0, 1, inclusive="neither").all()
    assert rows["outside_share"].between(0, 1).all()
    assert "outside torch, %" in text


def test_without_the_bench_the_analyst_is_left_out(run):
    keys = "experiment.parts=[analyst]", "experiment.analyst.tables=[]", "data.folder=null"
    assert "GPUVARSEL_DATA" in run("experiment=speed", *keys)["left_out"].item()


def test_the_other_checkout_is_the_one_that_runs(speed, tmp_path):
    package = tmp_path / "other" / "gpuvarsel"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text(OTHER_PACKAGE)
    (package / "__main__.py").write_text("import sys; open('words', 'w').write(str(sys.argv))")
    rows, text = speed("earlier", f"folder={package.parent}", "tables=[genes]", "seeds=3")
    fit = rows.iloc[0]
    assert (fit["peer_worst_micl"], fit["peer_median_micl"], fit["peer_micl_spread"]) == (0, 1, 2)
    assert fit["worst_micl"] < 0
    assert "--check" in (package.parent / "words").read_text()
    assert "Times faster, in geometric mean" in text


def test_the_commands_take_turns_and_give_medians(speed, monkeypatch):
    commands, seconds = [], iter([2, 3, 5, 90, 90, 90, 1, 1, 1])

    def record(command, checkout):
        commands.append(command)
        return Time(next(seconds), 0.0)

    monkeypatch.setattr(processes, "run", record)
    _, text = speed("command", "rounds=3")
    kinds = [("import torch" in words, "--out" in words) for words in commands]
    assert kinds == [(True, False), (False, False), (False, True)] * 3
    assert "on wine | 3.00 | 2.00 | 1.50 | – |" in text
    assert "with `--out` | 5.00 | 2.00 | 2.50 | – |" in text


def test_the_whole_commands_take_turns_after_a_round_that_does_not_count(speed, monkeypatch):
    commands, seconds = [], iter([90, 90, 3, 4, 5, 12])

    def record(command, checkout=None):
        commands.append(command)
        if checkout is None:
            command[-1].write_text('{"version": "1.2"}')
        spent = next(seconds)
        return {
            "seconds": spent,
            "cpu_seconds": spent,
            "peak_bytes": 2**20 * (3 if checkout else 2),
        }

    monkeypatch.setattr(processes, "cost", record)
    keys = "files=[{table: reads, format: csv}, {table: absent, format: csv}]", "rounds=2"
    _, text = speed("whole", *keys, f"python='{sys.executable}'")
    assert ["--out" in words for words in commands] == [True, False] * 3
    assert "for scanpy 1.2" in text
    assert "| reads | 40 × 100 | csv | 4.00 | 8.00 | 0.50 | 0.50 | 3 | 2 | 1.50 |" in text
    assert "Left out absent" in text


def test_without_scanpy_the_whole_command_still_runs(speed):
    rows, text = speed("whole", "files=[{cells: 20, format: csv}]", "genes=100")
    assert rows[["n_rows", "n_columns"]].to_numpy().tolist() == [[20, 100]]
    assert "`experiment.whole.python` names no Python" in text


@pytest.mark.parametrize("write", [whole._write_csv, whole._write_h5ad])
def test_both_formats_hold_the_counts(tmp_path, write):
    pytest.importorskip("anndata")
    counts = cells.simulated_cells(0, 20, 100)[0]
    ids, names = [f"cell{i}" for i in range(20)], [f"gene{j}" for j in range(100)]
    write(tmp_path / "counts.h5ad", counts, ids, names)
    table = read_table(tmp_path / "counts.h5ad")
    assert (table.index.tolist(), table.columns.tolist()) == (ids, names)
    np.testing.assert_array_equal(table, counts.toarray())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reports no peak")
def test_a_commands_peak_is_its_own_and_not_its_callers():
    idle, busy = (
        processes.cost([sys.executable, "-c", f"b'x' * ({size} << 20)"])["peak_bytes"] / 2**20
        for size in (0, 200)
    )
    assert idle < 60
    assert 200 < busy < 260


def test_the_map_is_scored_by_its_neighbours(speed):
    line = np.arange(64.0)[:, None]
    assert maps.kept_together(line + 99 * (line >= 32), line[:, 0] >= 32) == 1
    assert maps.kept_together(line, np.arange(64)) == 0
    rows, text = speed("maps", "counts=[absent]", "expression=[genes]")
    assert rows["together"].dropna().item() > 0.5
    assert "Left out absent" in text


def test_ratios_and_their_geometric_means(configure, tmp_path):
    shared = {"n_rows": 5, "n_columns": 9, "ari": 1, "peer_ari": 1, "task": "fit"}
    shared |= {"worst_micl": -3, "micl_spread": 0, "peer_seconds": 16, "peer_cpu_seconds": 8}
    rows = [
        {"part": part, "case": "t", "seconds": seconds, "cpu_seconds": seconds, **shared}
        for part in ("analyst", "earlier")
        for seconds in (2, 8)
    ]
    text = Speed(configure("experiment=speed"), tmp_path).table(pd.DataFrame(rows))
    assert "over the analyst's is 0.25 (0.50 by CPU time)" in text
    assert "in geometric mean: 4.00 (2.00 by CPU time)" in text


@pytest.mark.parametrize(
    ("part", "key"),
    [("scanpy", "python"), ("whole", "python"), ("maps", "python"), ("earlier", "folder")],
)
def test_a_peer_that_is_not_there_is_refused_at_once(speed, tmp_path, part, key):
    with pytest.raises(InputError, match=f"experiment.{part}.{key}="):
        speed(part, f"{key}={tmp_path / 'nothing'}")
    assert not (tmp_path / "run").exists()


def test_a_process_that_fails_says_why():
    with pytest.raises(InputError, match="status 1: ModuleNotFoundError"):
        processes.run([sys.executable, "-c", "import no_such_peer"])


def test_a_parts_keys_bind_a_folder_only_if_the_part_runs(run, monkeypatch):
    monkeypatch.setattr(processes, "run", lambda *_: Time(1.0, 1.0))
    words = "experiment=speed", "experiment.parts=[command]"
    run(*words)
    run(*words, "experiment.analyst.rounds=2")
    with pytest.raises(InputError, match=r"experiment\.command\.rounds: 1 there, 2 here"):
        run(*words, "experiment.command.rounds=2")


def test_dosages_and_fit_indices_are_timed_at_their_sizes(speed):
    rows, text = speed("scaling", "dosage_rows=150", "dosage_columns=300", "clusters=[2,3]")
    assert rows["case"].tolist() == ["dosages", "fit_indices", "fit_indices"]
    assert rows["ari"][0] > 0.9
    assert (rows["cpu_seconds"] > 0).all()
    assert "beside the plain recipe" in text
