"""A study's files on the command line: sample sheets, patterns, and remedies that are run."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuvarsel.wording.suspects import found
from tests.judging.artefacts import MITOCHONDRIAL, SEXED, expression, gated, ratings

QUICK = "--starts 6 --json"


@pytest.fixture
def study(birds):
    """The birds' measurements with birds in columns, and the rest in a sheet, in another order."""
    birds[["mass", "wing", "tail"]].T.to_csv("counts.csv")
    sheet = birds[["species"]].assign(site=[1, 2] * 20, months=range(40), died=[0, 1, 1, 1] * 10)
    sheet.sample(frac=1, random_state=0).to_csv("sheet.csv")
    return "counts.csv --samples sheet.csv"


@pytest.mark.parametrize("command", ["auto", "fit"])
def test_the_sheets_columns_are_compared_and_never_clustered(cli, study, command):
    for kinds in "--kind site=categorical", "--kind continuous --kind site=categorical":
        record = cli(f"{command} {study} {kinds} --clusters 2 {QUICK}").json
        assert record["n_variables"] == 3
        assert record.get("views", [record])[0]["follows"][0] == "species"
        assert "--samples sheet.csv" in record["command"]


def test_any_flag_may_name_them_in_every_command(cli, study, birds):
    flags = "--truth 'spec*' --adjust site --survival 'mon*,died' --clusters 2 --out out"
    record = cli(f"fit {study} {flags} {QUICK}").json
    assert (record["ari"], record["input"]["adjusted"]) == (1, ["site"])
    assert record["outcomes"]
    labels = cli(f"predict out {study}").csv(index_col="id")["cluster"]
    assert labels.to_dict() == (birds["species"] == "tern").astype(int).to_dict()
    assert cli(f"impute out {study}").csv()["mass"].tolist() == birds["mass"].tolist()


class TestPatterns:
    def test_exact_names_win(self, cli, birds):
        birds.assign(**{"w*": birds["wing"]}).to_csv("odd.csv")
        flags = "--exclude 'w*' --exclude 's*' --truth species"
        flags += " --kind eggs=count --kind '*g*=continuous'"
        record = cli(f"fit odd.csv {flags} --clusters 2 {QUICK}").json
        assert (record["input"]["id_column"], record["input"]["excluded"]) == ("sample", ["w*"])
        assert record["input"]["kinds"] == {"continuous": 3, "count": 1, "categorical": 1}

    def test_the_id(self, cli):
        record = cli(f"fit birds.csv --id 'sam*' --clusters 2 {QUICK}").json
        assert record["input"]["id_column"] == "sample"

    @pytest.mark.parametrize(
        ("flags", "cause"),
        [
            ("--exclude 'MT-*'", "--exclude 'MT-*' matches no column"),
            ("--adjust 'W*'", "Letter case matters: there are 'wing'"),
            ("--kind 'x*=count'", "--kind 'x*' matches no column"),
            ("--na 'x*=0'", "--na 'x*=0' matches no column"),
            ("--truth '*s'", "--truth takes one column"),
            ("--id 's*'", "--id takes one column"),
        ],
    )
    def test_refusals(self, cli, flags, cause):
        outcome = cli(f"fit birds.csv {flags}")
        assert outcome.status == 1
        assert cause in " ".join(outcome.err.split())

    @pytest.mark.parametrize("memory", ["", "--memory 1M"])
    def test_a_sparse_file_in_memory_or_on_disk(self, cli, memory):
        anndata = pytest.importorskip("anndata")
        table = pd.concat([expression(MITOCHONDRIAL)[0]] * 25)
        var = pd.DataFrame(index=table.columns)
        anndata.AnnData(sparse.csr_matrix(table.to_numpy(float)), var=var).write_h5ad("a.h5ad")
        record = cli(f"fit a.h5ad --exclude 'MT-*' --clusters 1 {memory} {QUICK}").json
        assert (record["n_variables"], record["input"]["excluded"]) == (150, list(MITOCHONDRIAL))


def logged(genes):
    table, groups, _ = expression(genes, shift=2)
    logs = np.log(table + 1)
    return logs.sub(logs.drop(columns=list(genes)).mean(axis=1), axis=0), groups


@pytest.mark.parametrize(
    ("table", "groups", "n_remedies"),
    [
        (*logged(SEXED), 1),
        (*logged(MITOCHONDRIAL), 1),
        (*gated(0), 2),
        (*ratings(0), 1),
        (ratings(0)[0].assign(smokes=np.arange(300) // 150), ratings(0)[1], 1),
    ],
    ids=["sex", "mitochondria", "not asked", "no answer", "no answer beside a real 0"],
)
def test_each_remedy_gives_the_groups(cli, table, groups, n_remedies):
    table.assign(group=np.array(["a", "b"])[groups]).to_csv("study.csv", index=False)
    line = f"fit study.csv --truth group --clusters 2 {QUICK}"
    remedies = re.findall(r": (--.*?)\.(?: |$)", cli(line).json["warnings"][0])
    assert len(remedies) == n_remedies
    for flags in remedies:
        record = cli(f"{line} {flags}").json
        assert record["ari"] > 0.9
        assert not found(record["warnings"])
        assert ("smokes" in table) == ("=0" in flags)
