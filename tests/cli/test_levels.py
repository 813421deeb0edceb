"""Levels in what the command writes, and in an AnnData."""

import json

import pandas as pd
import pytest

from gpuvarsel import annotate
from gpuvarsel.cli import main
from tests.auto.tables import ari, auto
from tests.auto.test_levels import FAMILIES, TYPES, nested


def test_the_command_gives_every_level(tmp_path, capsys):
    table = pd.DataFrame(nested()).add_prefix("g").assign(kind=TYPES)
    table.to_csv(tmp_path / "table.csv", index=False)
    flags = f"--truth kind --starts 12 --views 1 --out {tmp_path / 'out'}"
    assert main(["auto", str(tmp_path / "table.csv"), *flags.split()]) == 0
    assert "Level 2 (the result above): 4 clusters, clearly apart" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    figures = [
        (each["n_components"], each["n_separate"], each["ari"]) for each in summary["levels"]
    ]
    assert figures == [(2, 2, pytest.approx(ari(TYPES, FAMILIES))), (4, 4, 1)]
    assert (summary["level"], len(summary["levels"][0]["splits"])) == (2, 2)
    labels = pd.read_csv(tmp_path / "out" / "labels.csv")
    assert (ari(FAMILIES, labels["level_1"]), ari(TYPES, labels["level_2"])) == (1, 1)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert page.count('name="level"') == page.count("splits into 2, clearly apart") == 2
    assert page.count('id="map"') == 1


def test_annotate_writes_every_level():
    adata = pytest.importorskip("anndata").AnnData(nested())
    annotate(auto(adata), adata, key="k")
    assert (ari(FAMILIES, adata.obs["k_level_1"]), ari(TYPES, adata.obs["k_level_2"])) == (1, 1)
    assert adata.obs["k_level_2"].equals(adata.obs["k"].rename("k_level_2"))
