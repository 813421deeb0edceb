"""``gpuvarsel transfer``."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import load


@pytest.fixture
def cohort(birds):
    """The birds in other units, without a column, and with a sample sheet."""
    table = birds.drop(columns=["species", "tail"]).assign(mass=birds["mass"] * 1000, ring="x")
    table.assign(wing=table["wing"] / 2.54 + 9).to_csv("cohort.csv")
    random = np.random.default_rng(0)
    sheet = birds[["species"]].assign(
        site=["<b>north", "south"] * 20,
        age=random.normal(4, 1, 40).round(1),
        days=random.integers(1, 900, 40),
        died=random.integers(2, size=40),
    )
    sheet.to_csv("sheet.csv")
    return "cohort.csv --samples sheet.csv"


def test_the_folder_of_a_cohort(cli, results, cohort):
    flags = "--truth species --batch site --outcome age --survival days,died --na=-9"
    summary = cli(f"transfer {results} {cohort} {flags} --out new --json").json
    assert summary["ari"] == 1
    assert summary == json.loads(Path("new/summary.json").read_text())
    assert cli(summary["command"].removeprefix("gpuvarsel") + " --json").json["ari"] == 1
    assert "--na=-9" in summary["command"]
    labels, model = pd.read_csv("new/labels.csv"), load("new")
    assert labels["cluster"].tolist() == model.labels_.tolist() == [0] * 24 + [1] * 16
    assert labels["outlier"].tolist() == model.outliers_.tolist()
    replication = pd.read_csv("new/replication.csv", index_col="cluster")
    pd.testing.assert_frame_equal(replication, model.replication_)
    assert replication["replicates"].all()
    assert set(pd.read_csv("new/outcomes.csv")["outcome"]) == {"age", "days"}
    page = Path("new/report.html").read_text("utf-8")
    assert all(f'id="{part}"' in page for part in ("replication", "profiles", "outcomes", "truth"))
    assert cli(f"predict new {cohort}").csv()["cluster"].tolist() == labels["cluster"].tolist()


def test_predict_names_transfer(cli, results, birds):
    birds.assign(mass=birds["mass"] * 1000).to_csv("grams.csv")
    assert "gpuvarsel transfer" in cli(f"predict {results} grams.csv").err
    assert "transfer" not in cli(f"predict {results} birds.csv").err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--batch plate", "no such column"),
        ("--outcome mass", "mass"),
        ("--survival days,age", "age"),
        ("--skip-lines 2-35", "6 rows"),
    ],
)
def test_a_mistake_writes_nothing(cli, results, cohort, flags, cause):
    outcome = cli(f"transfer {results} {cohort} {flags} --out new")
    assert outcome.status == 1
    assert cause in outcome.err.splitlines()[-1]
    assert not Path("new").exists()


def test_a_predictor_is_refused_and_not_ignored(cli, results, cohort):
    outcome = cli(f"transfer {results} {cohort} --predictor age")
    assert outcome.status == 2 and "--predictor" in outcome.err


def test_the_discovery_cohorts_folder_is_safe(cli, results, cohort):
    before = (results / "model.safetensors").read_bytes()
    assert cli(f"transfer {results} {cohort} --out {results}").status == 1
    assert (results / "model.safetensors").read_bytes() == before
