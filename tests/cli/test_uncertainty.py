"""profiles.csv, residuals.csv, --predictor and --labels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import load, membership_odds, profiles

FIT = "fit birds.csv --clusters 2 --starts 4 --exclude species"


def test_the_files_hold_what_the_functions_give(cli, birds):
    record, model = cli(f"{FIT} --predictor tail --out out --json").json, load("out")
    table, saved = birds[model.feature_names_in_], pd.read_csv("out/profiles.csv")
    found = profiles(model, table)
    assert saved["high"].tolist() == pytest.approx([*found.attrs["shares"]["high"], *found["high"]])
    odds = membership_odds(model, table, birds[["tail"]])["odds_ratio"].item()
    assert pd.read_csv("out/odds.csv")["odds_ratio"].item() == pytest.approx(odds)
    assert record["odds"]["table"][0]["odds_ratio"] == pytest.approx(odds)
    assert "--predictor tail" in record["command"] and "tail" not in table
    chances = pd.read_csv("out/variables.csv").iloc[:, -1]
    assert chances.tolist() == pytest.approx(model.variables_["inclusion_probability"].tolist())


def test_the_summary_names_a_dependent_pair(cli, birds):
    noise = np.random.default_rng(0).normal(size=(400, 3)) @ [[1, 0, 1], [0, 1, 0], [0, 0, 0.5]]
    pd.DataFrame(noise + 9 * (np.arange(400) % 2)[:, None], columns=list("abc")).to_csv(
        "pair.csv", index=False
    )
    done = cli("fit pair.csv --clusters 2 --starts 4 --out out")
    assert "'a' and 'c'" in done.out and "--covariance tied" in done.out
    assert pd.read_csv("out/residuals.csv").iloc[0, :2].tolist() == ["a", "c"]


def test_a_users_own_profiles_file_is_kept(cli):
    Path("profiles.csv").write_text("mine")
    done = cli(f"{FIT} --out .")
    assert done.status == 0 and "profiles.csv" in done.err
    assert Path("profiles.csv").read_text() == "mine"


def test_labels_keep_their_names_in_every_file(cli, birds):
    record = cli("auto birds.csv --labels species --outcome tail --panel --out out --json").json
    assert (record["cluster_names"], record["merge"]) == (["gull", "tern"], [])
    assert pd.read_csv("out/labels.csv")["cluster"].tolist() == birds["species"].tolist()
    for name in "markers", "profiles", "outcomes":
        assert set(pd.read_csv(f"out/{name}.csv")["cluster"]) == {"gull", "tern"}
    birds.assign(mass=birds["mass"] + 0.1).to_csv("new.csv")
    for model in "out", "out/panel.safetensors":
        assert (
            cli(f"predict {model} new.csv").csv()["cluster"].tolist() == birds["species"].tolist()
        )
    assert cli(record["command"].removeprefix("gpuvarsel ") + " --json").json["n_separate"] == 2


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--predictor tail --predictor twice", "'twice'"),
        ("--predictor tale", "'tale'"),
        ("--labels species --predictor species", "'species'"),
        ("--labels species --clusters 3", "2 groups"),
        ("--labels incomplete", "row 1"),
        ("--batch colour --predictor colour", "adjusted for the predictor 'colour'"),
    ],
)
def test_bad_columns_are_refused_and_nothing_is_written(cli, birds, flags, name):
    incomplete = birds["species"].mask(np.arange(40) == 0)
    birds.assign(twice=2 * birds["tail"], incomplete=incomplete).to_csv("all.csv")
    done = cli(f"auto all.csv {flags} --out out")
    assert (done.status, name in done.err, Path("out").exists()) == (1, True, False), done.err
