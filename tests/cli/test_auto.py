"""What auto prints and saves, and covariates and weights on the command line."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import VarSelMixture, load

QUICK = "--clusters 2 --starts 4"


@pytest.fixture(scope="module")
def study():
    """A batch in x0 to x5 and a type in x6 to x9, crossed. r5 is wild, and r0 weighs nothing."""
    random, rows = np.random.default_rng(0), np.arange(96)
    batch, kind = rows % 2, rows // 2 % 3 == 0
    table = pd.DataFrame(random.normal(size=(96, 12))).add_prefix("x").rename(index="r{}".format)
    table.iloc[:, :6] += 8 * batch[:, None]
    table.iloc[:, 6:10] += 6 * kind[:, None]
    table.iloc[5, 10:] = -90, 90
    return table.rename_axis("id").assign(
        batch=np.where(batch, "=late", "early"),
        type=np.where(kind, "rare", "usual"),
        age=random.normal(40 + 30 * kind, 4),
        w=np.minimum(rows, 1),
    )


@pytest.fixture(autouse=True)
def _beside_the_study(_beside_birds, study):
    study.to_csv("study.csv")


@pytest.fixture(scope="module")
def crossed(cli, study, tmp_path_factory):
    """The --out folder of a run with two views, and what it printed."""
    with chdir(folder := tmp_path_factory.mktemp("auto")):
        study.to_csv("study.csv")
        flags = "--truth type --exclude batch --exclude age --weights w --out out"
        outcome = cli(f"auto study.csv {QUICK} {flags}")
    assert outcome.status == 0, outcome.err
    return folder / "out", outcome.out


def test_the_terminal_names_outliers_and_what_each_view_follows(crossed):
    for expected in (
        "Weights come from 'w'",
        "'r5'",
        "Agreement of view 2 with 'type': ARI 1.00",
        "with 'batch' (strength 1.00).",
        "with 'type' (strength 1.00) and 'age'",
    ):
        assert expected in crossed[1]


def test_the_json(crossed):
    record = json.loads((crossed[0] / "summary.json").read_text())
    first, second = record["views"]
    assert (record["outliers"], record["n_separate"], record["n_variables"]) == (["r5"], 2, 12)
    assert (first["cluster_sizes"], second["cluster_sizes"]) == ([48, 48], [64, 31])
    assert second["selected"] == ["x6", "x7", "x8", "x9"]
    assert (first["follows"], second["follows"]) == (["batch"], ["type", "age"])
    assert (first["ari"], second["ari"]) == (record["ari"], 1)
    assert {each["variable"] for each in record["markers"]} == set(first["selected"])
    assert "--weighting survey" in record["choices"][0]


def test_the_tables(crossed, study):
    labels = pd.read_csv(crossed[0] / "labels.csv", index_col="id")
    assert labels.columns[-4:].tolist() == ["outlier", "separate", "view_2", "level_1"]
    assert labels.index[labels["outlier"]].tolist() == ["r5"]
    assert labels["view_2"].tolist() == [-1, *(study["type"] == "rare")[1:]]
    assert labels.groupby("separate")["cluster"].nunique().tolist() == [1, 1]
    views = pd.read_csv(crossed[0] / "variables.csv", dtype=str)["views"].fillna("")
    assert views.tolist() == ["1"] * 6 + ["2"] * 4 + [""] * 2
    markers = load(crossed[0] / "model.safetensors").markers_
    np.testing.assert_allclose(
        pd.read_csv(crossed[0] / "markers.csv").effect_size, markers.effect_size
    )


def test_the_recorded_command_repeats_the_run(cli, crossed):
    saved = json.loads((crossed[0] / "summary.json").read_text())
    again = cli(saved["command"].removeprefix("gpuvarsel") + " --json").json
    assert again == {key: saved[key] for key in saved.keys() - {"files", "written_by"}}


def test_fit_and_auto_share_a_folder(cli, crossed):
    markers = Path(shutil.copytree(crossed[0], "out"), "markers.csv")
    fit, auto = (f"{command} birds.csv --clusters 1 --out out" for command in ("fit", "auto"))
    assert (cli(fit).status, markers.exists()) == (0, False)
    assert (cli(auto).status, markers.exists()) == (0, True)
    markers.write_text("mine")
    assert (refused := cli(auto)).status == 1 and "'markers.csv'" in refused.err
    assert (cli(fit).status, markers.read_text()) == (0, "mine")


@pytest.mark.parametrize("command", ["fit", "auto"])
def test_an_adjusted_model_reads_its_covariates_from_the_file(cli, study, command):
    study = study.drop(index="r5", columns=["age", "w"])
    study.to_csv("study.csv")
    flags = "--truth type --adjust batch --out out --json --resamples 1 --permutations 1"
    record = cli(f"{command} study.csv {QUICK} {flags}").json
    assert (record["ari"], record["stability"]["cluster_stability"]) == (1, [1, 1])
    assert "--adjust batch" in record["command"]
    assert any("'batch' were subtracted" in each for each in record["choices"])

    study[:4].assign(x6=np.nan).to_csv("new.csv")
    filled = cli("impute out new.csv")
    np.testing.assert_allclose(filled.csv()["x6"], [6, 6, 0, 0], atol=0.7)
    Path("filled.csv").write_text(filled.out)
    assert cli("predict out filled.csv").csv()["cluster"].tolist() == [1, 1, 0, 0]
    study.drop(columns="batch").to_csv("new.csv")
    assert "adjusted for 'batch', which new.csv lacks" in cli("predict out new.csv").err


def test_weights_may_be_an_annotation_of_the_file(cli, birds):
    weights, table = 1 + np.arange(40) % 3, birds[["mass", "wing"]]
    rows = [f"{a},{b},{{{w}}}" for (a, b), w in zip(table.to_numpy(), weights, strict=True)]
    head = ["@relation r", "@attribute mass real", "@attribute wing real", "@data"]
    Path("birds.arff").write_text("\n".join(head + rows))
    record = cli(f"fit birds.arff {QUICK} --weights instance_weight --json").json
    model = VarSelMixture(2, n_init=4, random_state=0).fit(
        table.iloc[np.arange(40).repeat(weights)]
    )
    assert record["micl"] == pytest.approx(model.micl_)
    assert record["settings"]["weighting"] == "frequency"


def test_a_files_own_annotations_are_compared_unasked(cli, birds):
    table = birds[["species", "eggs", "mass", "wing"]].T.rename_axis("id")
    Path("birds.gct").write_text("#1.3\n2\t40\t0\t2\n" + table.to_csv(sep="\t"))
    (view,) = cli(f"auto birds.gct {QUICK} --json").json["views"]
    assert view["follows"] == ["species"]
    assert [each["kind"] for each in view["annotations"]] == ["categorical", "continuous"]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--adjust bach", 1, "--adjust names 'bach', but there is no such column. Did you mean"),
        ("--weights batch", 1, "The weight of row 1 is 'early'"),
        ("--weights w --adjust w", 1, "Give it one role"),
        ("--id id --adjust id", 1, "'id' labels the rows"),
        ("--weighting survey", 2, "name their column with --weights"),
        ("--prepare counts", 1, "--prepare counts needs values from 0 up, but column 'x"),
    ],
)
def test_mistakes(cli, flags, status, message):
    outcome = cli(f"auto study.csv {flags}")
    assert outcome.status == status
    assert message in outcome.err


def test_predict_warns_of_rows_in_other_units(cli, birds):
    assert cli(f"auto birds.csv --truth species --out model {QUICK}").status == 0
    birds.assign(mass=birds["mass"] * 1000).to_csv("grams.csv")
    assert "Warning" not in cli("predict model birds.csv").err
    assert "(40 of 40): 'B00', 'B01'" in cli("predict model grams.csv").err
