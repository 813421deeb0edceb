"""--outcome and --survival."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import load, relate

FIT = "fit birds.csv --clusters 2 --starts 4"


@pytest.fixture
def followed(birds):
    random = np.random.default_rng(1)
    table = birds.assign(days=random.integers(1, 99, 40), died=random.choice(["yes", "no"], 40))
    table = table.assign(tail=table["tail"].mask(np.arange(40) < 3), rank=np.arange(40) % 3)
    table.assign(before=table["days"] - 50, size=table["mass"], ring=1).to_csv("all.csv")
    table.to_csv("birds.csv")
    return table


def test_outcomes_are_set_aside_and_reach_every_output(cli, followed):
    flags = "--outcome tail --outcome rank --kind rank=continuous --survival days,died"
    done = cli(f"{FIT} --truth species {flags} --out out --json")
    record, saved, model = done.json, pd.read_csv("out/outcomes.csv"), load("out")
    assert model.feature_names_in_.tolist() == ["mass", "wing", "eggs", "colour"]
    assert record["input"]["excluded"] == []
    assert "'tail' is missing in 3 rows" in record["outcome_notes"][0]
    assert "'tail' is missing in 3 rows" in done.err
    assert saved["measure"].tolist() == ["mean"] * 4 + ["restricted mean"] * 2
    assert saved["estimate"].between(saved["low"], saved["high"]).all()
    assert [row["estimate"] for row in record["outcomes"]] == pytest.approx(saved["estimate"])
    found = relate(model, followed, followed[["tail"]], survival=followed[["days", "died"]])
    assert found["estimate"].tolist() == pytest.approx(saved["estimate"].drop([2, 3]))

    assert "by the log-rank test" in cli(record["command"].removeprefix("gpuvarsel ")).out
    assert cli(f"{FIT} --out out").status == 0
    assert not Path("out/outcomes.csv").exists()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--outcome tale", 1, "--outcome names 'tale', but there is no such column. Did you mean"),
        ("--survival days,dead", 1, "--survival names 'dead'"),
        ("--survival days", 2, "as in months,died"),
        ("--survival before,died", 1, "The time 'before' is -"),
        ("--outcome ring", 1, "'ring' has one value"),
        ("--outcome size", 1, "copy of 'mass'"),
        ("--outcome days --adjust days", 1, "adjusted for the outcome 'days'"),
        ("--outcome days --weights days", 1, "one role"),
        ("--outcome sample --id sample", 1, "labels the rows"),
        ("--survival sample,died --id sample", 1, "so an outcome cannot use it"),
        ("--columns tail --outcome tail", 1, "no variables to cluster after --outcome."),
    ],
)
def test_a_bad_outcome_is_refused_before_the_fit(
    cli, followed, monkeypatch, flags, status, message
):
    monkeypatch.setattr("gpuvarsel.cli.analysis.fit_auto", None)
    done = cli(f"auto all.csv {flags} --out out")
    assert (done.status, message in " ".join(done.err.split())) == (status, True), done.err
    assert not Path("out").exists()
