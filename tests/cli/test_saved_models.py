"""predict and impute."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def _model(results):
    shutil.copy(results / "model.safetensors", "model")


def test_predict_matches_columns_by_name(cli, results, birds):
    birds.assign(seen="2024-05-01").iloc[:, ::-1].to_csv("new.tsv", sep="\t")
    outcome = cli("predict model new.tsv")
    assert outcome.out == (results / "labels.csv").read_text()
    assert "Not in the model: 'seen', 'species'" in outcome.err


def test_one_row_with_holes(cli):
    Path("new.csv").write_text("sample,mass,wing,tail,eggs,colour\nN1,20,,,,\n")
    assert cli("predict model new.csv").csv()[["id", "cluster"]].values.tolist() == [["N1", 1]]


def test_a_new_level_is_named(cli, birds):
    birds.replace("white", "pink").to_csv("new.csv")
    outcome = cli("predict model new.csv")
    assert outcome.csv()["cluster"].tolist() == [0] * 24 + [1] * 16
    assert "'pink'" in outcome.err


@pytest.mark.parametrize("command", ["predict", "impute"])
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda table: table.drop(columns=["wing", "eggs"]), "columns: 'wing', 'eggs'"),
        (lambda table: table.rename(columns={"wing": "Wing"}), "rename 'Wing'"),
        (lambda table: table.T, "--transpose"),
        (lambda table: table.assign(mass=["heavy", *table["mass"][1:]]), "'heavy' in row 'B00'"),
    ],
)
def test_a_file_that_does_not_match(cli, birds, command, change, expected):
    change(birds).to_csv("new.csv")
    outcome = cli(f"{command} model new.csv")
    assert (outcome.status, outcome.out) == (1, "")
    assert expected in outcome.err


def test_a_damaged_model_is_refused(cli):
    Path("model").write_bytes(Path("model").read_bytes()[:-9])
    assert "damaged" in cli("predict model birds.csv").err


@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}])
def test_impute_fills_the_holes_and_nothing_else(cli, birds, dialect):
    incomplete = birds.assign(ring="007", tail=birds["tail"] / 3).astype({"eggs": "Int64"})
    incomplete.loc["B00", ["mass", "species"]] = incomplete.loc["B39", ["eggs", "colour"]] = None
    incomplete.to_csv("new.csv", **dialect)
    outcome = cli("impute model new.csv")
    filled = outcome.csv(index_col=0, dtype={"ring": str})

    assert "Filled 3 missing cells" in outcome.err
    assert filled.loc["B00", "mass"] == pytest.approx(birds["mass"][:24].mean())
    assert filled.loc["B39", ["eggs", "colour"]].tolist() == [round(birds["eggs"].mean()), "white"]
    assert pd.isna(filled.loc["B00", "species"])
    pd.testing.assert_frame_equal(filled[1:-1], incomplete[1:-1], check_dtype=False, rtol=1e-14)


def test_impute_keeps_cells_as_they_were_written(cli):
    text = "sample,mass,wing,tail,eggs,colour\n007,20.10,1e1,0.12345678901234567,30,white\n"
    Path("new.csv").write_text(text)
    assert cli("impute model new.csv").out == text


def test_impute_by_sampling_follows_the_seed(cli, birds):
    birds.assign(mass=np.nan).to_csv("new.csv")
    draws = [cli(f"impute model new.csv --method sample --seed {seed}").out for seed in (1, 1, 2)]
    assert draws[0] == draws[1] != draws[2]
