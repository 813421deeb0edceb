"""Ids, codes and suspected artefacts, from the file to what the user reads."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpuvarsel.cli import main
from tests.judging.artefacts import replicates


def test_a_suspect_is_told_on_the_first_screen(capsys):
    replicates(4, 4)[0].iloc[:, :12].add_prefix("p").rename_axis("id").to_csv("runs.csv")
    assert main(["auto", "runs.csv", "--seed", "0", "--views", "1", "--out", "out"]) == 0
    out, err = capsys.readouterr()
    fact = "follow a part of the row ids"
    assert out.index("Read with care") < out.index(fact) < out.index("What to do next")
    assert "average each subject's rows" in err
    assert "average each subject's rows" in Path("out/summary.json").read_text("utf-8")
    page = Path("out/report.html").read_text("utf-8")
    assert page.index('id="warnings"') < page.index(fact) < page.index("<main>")


def survey(id_name):
    random, group = np.random.default_rng(0), np.arange(60) % 2
    answers = random.integers(1, 3, (60, 4)) + 2 * group[:, None]
    table = pd.DataFrame(answers).add_prefix("q").replace(1, "never")
    table.insert(1, id_name, random.permutation(900)[:60])
    table.to_csv("survey.csv", index=False)


@pytest.mark.parametrize(
    ("command", "name", "flags"),
    [
        ("auto", "idno", ""),
        ("fit", "idno", ""),
        ("auto", "serial", ""),
        ("auto", "serial", "--kind serial=categorical"),
    ],
)
def test_an_id_is_no_category(cli, command, name, flags):
    survey(name)
    found = cli(f"{command} survey.csv --kind categorical {flags} --clusters 2 --json").json
    assert found["input"]["id_column"] == name
    assert (found["n_variables"], found["cluster_sizes"]) == (4, [30, 30])


def test_an_id_with_a_repeat_is_no_category_and_no_label(cli):
    survey("serial")
    table = pd.read_csv("survey.csv")
    table.loc[1, "serial"] = table.loc[0, "serial"]
    table.to_csv("survey.csv", index=False)
    table.drop(columns="serial").to_csv("new.csv", index=False)
    found = cli("auto survey.csv --kind categorical --clusters 2 --json --out out").json
    assert (found["input"]["id_column"], found["n_variables"]) == (None, 4)
    assert any("Did not cluster 'serial'" in each for each in found["input"]["notes"])
    assert len(cli("predict out new.csv").csv()) == 60


def test_auto_keeps_ids_if_there_is_nothing_else(cli):
    survey("serial")
    found = cli("auto survey.csv --kind categorical --columns serial --json").json
    assert found["n_variables"] == 1
    assert any("level for nearly every row: 'serial'" in each for each in found["warnings"])


def test_fit_keeps_a_level_for_each_row_and_warns(cli):
    survey("serial")
    found = cli("fit survey.csv --kind categorical --clusters 2 --json").json
    assert found["n_variables"] == 5
    assert any("level for nearly every row: 'serial'" in each for each in found["warnings"])


def test_new_rows_keep_their_padded_codes(cli):
    codes = np.resize(["01", "1"], 40)
    table = pd.DataFrame({"a": codes, "b": codes, "c": codes})
    table.to_csv("codes.csv", index=False)
    table[:1].to_csv("new.csv", index=False)
    assert cli("fit codes.csv --clusters 2 --seed 0 --out out").status == 0
    labels = cli("predict out codes.csv").csv()["cluster"]
    assert labels[0] != labels[1]
    assert cli("predict out new.csv").csv()["cluster"].tolist() == [labels[0]]
