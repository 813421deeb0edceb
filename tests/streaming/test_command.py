import json
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import psutil
import pytest
import zarr
from bed_reader import to_bed

from gpuvarsel import AutoMixture, InputError, VarSelMixture, load, stability
from gpuvarsel.cli import main
from gpuvarsel.data import tasks
from tests.streaming.tables import dosages, gaussian, lazy, write_cells

pytestmark = pytest.mark.usefixtures("small_limits")


def run(command, file, out, *flags):
    assert main([command, str(file), "--memory", "1M", "--out", str(out), *flags]) == 0
    return json.loads((out / "summary.json").read_text()), pd.read_csv(out / "labels.csv")


def test_cells_on_disk_get_all_the_outputs_and_no_port_is_opened(tmp_path, capsys, monkeypatch):
    (file, _), ports, run_band = write_cells(tmp_path, 5000), [], tasks.run_band
    before = set(psutil.Process().net_connections())

    def watched(*arguments):
        ports.extend(set(psutil.Process().net_connections()) - before)
        return run_band(*arguments)

    monkeypatch.setattr(tasks, "run_band", watched)
    summary, labels = run("auto", file, tmp_path / "out", "--truth", "type")
    assert summary["ari"] > 0.99 and summary["streamed"]["passes"] > 4 and not ports
    assert "of the 5,000 observations" in summary["methods"]
    assert labels["id"].tolist() == [f"cell{i}" for i in range(5000)]
    assert labels["cluster"].tolist() == load(tmp_path / "out").labels_.tolist()
    assert labels["cluster"].value_counts().tolist() == summary["cluster_sizes"]
    assert "draw a sample of the table" in (tmp_path / "out" / "report.html").read_text()

    capsys.readouterr()
    assert main(["predict", str(tmp_path / "out"), str(file), "--memory", "1M"]) == 0
    lines = capsys.readouterr().out.split()
    predicted = np.array([line.split(",")[1:] for line in lines[1:]], float)
    np.testing.assert_allclose(predicted, labels.filter(regex="cluster|probability"), atol=1e-5)


def test_a_batch_is_adjusted_for_and_asked_of_new_rows(tmp_path, capsys):
    file, _ = write_cells(tmp_path, 2000)
    summary, labels = run("auto", file, tmp_path / "out", "--truth", "type", "--adjust", "batch")
    assert summary["ari"] > 0.95 and "streamed" in summary
    capsys.readouterr()
    assert main(["predict", str(tmp_path / "out"), str(file), "--memory", "1M"]) == 0
    lines = capsys.readouterr().out.split()
    assert [int(line.split(",")[1]) for line in lines[1:]] == labels["cluster"].tolist()


@pytest.mark.parametrize("command", ["auto", "fit"])
def test_genotypes_with_missing_calls(command, tmp_path):
    X, truth, relevant = dosages(120, 6000, 30)
    X = np.where(np.random.default_rng(0).random(X.shape) < 0.01, np.nan, X)
    to_bed(tmp_path / "calls.bed", X)
    summary, labels = run(command, tmp_path / "calls.bed", tmp_path / "out")
    variables = pd.read_csv(tmp_path / "out" / "variables.csv")
    assert (labels["cluster"] == truth).mean() > 0.98 and "streamed" in summary
    assert variables["selected"][relevant].all() and summary["n_selected"] < 33
    assert " 1% " in summary["methods"]


def test_a_flag_that_needs_the_table_loads_it_if_it_fits(tmp_path, monkeypatch, capsys):
    zarr.save(tmp_path / "table.zarr", gaussian(8000, 20, 5)[0])
    flags = "--clusters", "3", "--resamples", "1", "--permutations", "1", "--starts", "4"
    summary, _ = run("fit", tmp_path / "table.zarr", tmp_path / "out", *flags)
    assert "streamed" not in summary
    monkeypatch.setattr("gpuvarsel.io.common.lazy_table.NEEDED_SHARE", 1e-9)
    assert main(["fit", str(tmp_path / "table.zarr"), "--memory", "1M", "--check"]) == 1
    assert "--check cannot be used" in capsys.readouterr().err


def test_ctrl_c_in_the_last_pass_leaves_the_earlier_results(tmp_path, monkeypatch, capsys):
    zarr.save(tmp_path / "table.zarr", gaussian(8000, 20, 5)[0])
    run("fit", tmp_path / "table.zarr", out := tmp_path / "out", "--clusters", "3")
    before = {path.name: path.read_bytes() for path in out.iterdir()}

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("gpuvarsel.results.prediction.Predictor.evaluate", interrupted)
    assert main(["fit", str(tmp_path / "table.zarr"), "--memory", "1M", "--out", str(out)]) == 130
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
    new = ["--out", str(tmp_path / "new")]
    assert main(["fit", str(tmp_path / "table.zarr"), "--memory", "1M", *new]) == 130
    assert not (tmp_path / "new").exists()
    assert "Interrupted." in capsys.readouterr().err


def unreadable(shape):
    def fail(chunk):
        raise AssertionError("It was read.")

    return da.zeros(shape, chunks=(10_000, 10_000)).map_blocks(fail, meta=np.zeros((0, 0)))


@pytest.mark.parametrize(
    ("model", "shape", "extras", "message"),
    [
        (VarSelMixture(covariance="full"), (200, 50_000), {}, "at most 300 columns"),
        (VarSelMixture(covariance="tied"), (10**6, 1000), {}, "at most 300 columns"),
        (VarSelMixture(criterion="best"), (10**6, 1000), {}, "Unknown criterion"),
        (AutoMixture(prepare="cook"), (10**6, 1000), {}, "Unknown prepare"),
        (AutoMixture(), (10**4, 10**7), {"batch": np.arange(10**4) % 3}, "Batches, on a"),
    ],
)
def test_what_cannot_stream_is_refused_before_any_reading(model, shape, extras, message):
    with pytest.raises(InputError, match=message):
        model.fit(unreadable(shape), **extras)


def test_other_functions_load_a_lazy_table_or_say_that_it_is_too_large():
    X = gaussian(300, 10, 4)[0]
    model = VarSelMixture(3, random_state=0).fit(lazy(X, (100, -1)))
    assert model.micl_ == VarSelMixture(3, random_state=0).fit(X).micl_
    np.testing.assert_array_equal(model.transform(lazy(X, (100, -1))), model.transform(X))
    with pytest.raises(InputError, match="too much to load"):
        stability(model, unreadable((10**7, 10**5)))


def test_without_dask_a_backed_table_is_loaded_and_a_scheduler_names_the_extra(tmp_path):
    file, _ = write_cells(tmp_path, 300)
    script = f"""
import sys
sys.modules["dask"] = sys.modules["distributed"] = None
import anndata
from gpuvarsel import VarSelMixture
from gpuvarsel.cli import main
data = anndata.read_h5ad({str(file)!r}, backed="r")
model = VarSelMixture(2, kinds="count", random_state=0).fit(data)
assert (model.predict(data) == model.labels_).all()
assert main(["fit", {str(file)!r}, "--memory", "100K", "--clusters", "2", "--kind", "count"]) == 0
assert main(["fit", {str(file)!r}, "--scheduler", "nowhere"]) == 1
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "gpuvarsel[dask]" in done.stderr
