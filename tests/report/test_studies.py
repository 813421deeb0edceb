"""The pages of cells in batches, with levels, and of their transfer."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from gpuvarsel.cli import main
from tests.batches.test_fits import unbalanced
from tests.report.reading import report_of


@pytest.fixture(scope="module")
def folder(browser, tmp_path_factory):
    X, _, batch = unbalanced(120)
    folder = tmp_path_factory.mktemp("sites")
    pd.DataFrame(X).add_prefix("x").assign(site=batch).to_csv(folder / "table.csv", index=False)
    report_of(folder, "auto --batch site --views 1")
    return folder


def test_the_first_screen_answers_the_first_questions(visit, folder):
    page = visit(folder / "out/report.html", viewport={"width": 1280, "height": 720})
    for part in ("h1", "#sure", "#next", "#overview"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] < 720
    labels, markers = (pd.read_csv(folder / f"out/{name}.csv") for name in ("labels", "markers"))
    for k, own in labels.groupby("cluster"):
        rows, phrase, _, certainty = (
            page.locator("#overview tbody tr").nth(k).locator("td").all_inner_texts()
        )
        assert rows.startswith(f"{len(own)} (")
        assert float(certainty) == pytest.approx(own[f"probability_{k}"].mean(), abs=0.006)
        best = markers[markers["cluster"] == k].nlargest(1, "effect_size").iloc[0]
        assert best["effect_size"] < 0 or phrase.startswith(f"high {best['variable']}")


def test_each_clusters_make_up_by_batch(visit, folder):
    batch, labels = (
        pd.read_csv(folder / "table.csv")["site"],
        pd.read_csv(folder / "out/labels.csv"),
    )
    shares = pd.crosstab(batch, labels["cluster"], normalize="columns")
    section = visit(folder / "out/report.html").locator("#batches")
    cells = section.locator("tbody tr").first.locator("td").all_inner_texts()
    assert cells == [*(f"{share:.0%}" for share in shares.loc["north"]), "60"]
    assert section.locator("img").count() == 1


def test_a_transfer(visit, folder, tmp_path):
    words = "transfer", folder / "out", folder / "table.csv", "--batch", "site", "--out", tmp_path
    assert main(list(map(str, words))) == 0
    page = visit(tmp_path / "report.html", viewport={"width": 360, "height": 700})
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert page.inner_text("h1") == summary["finding"]
    assert page.locator("#replication td:last-child").all_inner_texts() == [
        "yes" if line["replicates"] else "no" for line in summary["replication"]
    ]
    assert page.inner_text("#methods .paste") == summary["methods"]
    assert "flatter" not in page.inner_text("#plots")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_variables_that_were_not_selected_are_not_said_to_be(visit, tmp_path):
    values = np.random.default_rng(0).normal(9 * (np.arange(40) % 2))
    pd.DataFrame({"x": values}).to_csv(tmp_path / "table.csv", index=False)
    text = visit(report_of(tmp_path, "fit --clusters 2 --support all")).inner_text("body")
    assert not [words for words in ("were selected", "1 variables") if words in text]


def test_a_report_needs_no_matplotlib():
    """Its import alone would take longer than the whole page."""
    code = "import sys, gpuvarsel.report.page; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
