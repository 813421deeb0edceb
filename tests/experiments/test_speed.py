"""The benchmark runs and reports. Nothing here depends on how long anything takes."""

import numpy as np
import pandas as pd
import pytest
import torch

from experiments.simulate import shifted_clusters
from experiments.speed import large, peers, report
from experiments.speed.benchmark import Speed
from experiments.speed.counting import count
from experiments.speed.meters import STAGES, stage_shares
from gpuvarsel import VarSelMixture
from tests.tables import ari, blobs


def test_the_benchmark_says_what_it_left_out(run, tmp_path):
    results = run(
        "experiment=speed",
        "experiment.parts=[varsellcm,work,reading]",
        "experiment.varsellcm=[wine,sorlie]",
        "data.folder=null",
        "method.micl.n_init=2",
    )
    text = (tmp_path / "run" / "table.md").read_text()
    assert "VarSelLCM was left out" in text
    assert "Left out sorlie" in text
    assert "In batches of 16 seeds" in text
    assert results["batch_micl"][0] == pytest.approx(results["micl"][0], rel=0.01)
    work = results[results["part"] == "work"].iloc[0]
    assert work["operations"] > work["synchronisations"] > 0
    assert work["default_operations"] > work["default_waits"] > 0
    assert all(work[stage] > 0 for stage in ("starts", "certifying", "refit"))


@pytest.mark.parametrize("n_columns", [10, 600], ids=["bred", "annealed"])
def test_every_stage_of_a_fit_is_counted_once(n_columns):
    X = np.random.default_rng(0).normal(size=(30, n_columns))
    X[:10, : n_columns // 2] += 4
    shares = stage_shares(lambda: VarSelMixture(2, random_state=0).fit(X))
    assert all(shares[stage] > 0 for stage in ("starts", "breeding", "certifying", "refit", "rest"))


def test_work_that_was_saved_without_the_default_fit_is_still_tabulated():
    counts = ["operations", "operations_16", "synchronisations", "product_flops", "float32_flops"]
    times = [f"{name}_seconds" for name in ("range", "apart", "busy", "once", "product")]
    figures = dict.fromkeys([*counts, *times, *STAGES, "rest", "seconds", "product_rate"], 1.0)
    text = report.text(pd.DataFrame([{"part": "work", "case": "wine", **figures}]))
    assert "| wine | – | – |" in text


def test_a_scenario_is_the_papers_design(configure, tmp_path):
    speed = Speed(configure("experiment=speed"), tmp_path)
    sizes = {"n_rows": 300, "n_relevant": 5, "n_variables": 100}
    expected = shifted_clusters(speed.seed("scenario 4"), **sizes, centres=(1.7, -1.7, 0.0))
    assert speed._dataset("scenario 4").digest() == expected.digest()


def test_large_tables_are_checked_tabulated_and_drawn():
    rows = []
    for form, n_rows in [("dense", 200), ("dense", 400), ("sparse", 300), ("categorical", 300)]:
        model = VarSelMixture(3, n_init=6, random_state=0)
        found = large.fit_large(model, form, n_rows, 100, repeat=False, rival=n_rows == 200)
        rows.append({"part": "large", "form": form, "n_rows": n_rows, "n_columns": 100, **found})
    results = pd.DataFrame(rows)
    assert (results.query("form != 'sparse'")["wrong_variables"] == 0).all()
    assert results["table_bytes"][2] < 8 * 300 * 100 / 4
    assert "400 × 100, dense" in report.text(results)
    assert report.growth(results).axes[0].lines[0].get_xdata().tolist() == [200, 400]


def test_counts_of_a_known_piece_of_work():
    left, right = torch.ones(2, 3), torch.ones(3, 5)
    counts = count(lambda: ((left @ right).cpu(), left.sum().item()))
    assert (counts.product_flops, counts.synchronisations, counts.largest_bytes) == (60, 2, 40)


@pytest.mark.parametrize("package", ["VarSelLCM", "clustvarsel"])
def test_an_installed_peer_is_called(package):
    if peers.version(package) is None:
        pytest.skip(f"R does not have {package} installed")
    X, truth = blobs(30)
    table = pd.DataFrame(X[:, 1:4])
    if package == "clustvarsel":
        assert ari(truth, peers.clustvarsel(table, 0).labels) > 0.5
    else:
        ours = VarSelMixture(2, prior="paper", random_state=0).fit(table)
        assert peers.varsellcm(table, ["continuous"] * 3, 2, 0).score == pytest.approx(ours.micl_)
