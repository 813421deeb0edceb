"""A survey's design, statistics beside the samples, and control probes are set aside."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuvarsel.io import read_source

RANDOM = np.random.default_rng(0)
SAMPLES = [f"L{n}" for n in range(8)]
GENES = pd.Index([f"G{n}" for n in range(120)], name="gene")
COUNTS = pd.DataFrame(
    RANDOM.poisson(RANDOM.lognormal(5, 1.2, (120, 1)) * RANDOM.lognormal(0, 0.2, (120, 8))),
    GENES,
    SAMPLES,
)
MEASURED = pd.DataFrame(RANDOM.normal(50, 5, (200, 2)).round(1), columns=["glucose", "waist"])
SERIAL = RANDOM.permutation(400)[:200] + 73_000


def included(source):
    """The patterns that the notes give to --include."""
    flags = re.search(r"pass (--include .*)\.", " ".join(source.notes))[1]
    return shlex.split(flags)[1::2]


def survey(*names):
    codes = {name: RANDOM.integers(1, 9, 200) for name in names[1:]}
    return pd.concat([pd.DataFrame({names[0]: SERIAL} | codes), MEASURED], axis=1)


class TestSurveyDesign:
    @pytest.mark.parametrize(
        "names",
        [
            ("SEQN", "SDDSRVYR", "SDMVPSU", "SDMVSTRA"),
            ("SEQNO", "_STSTR", "_PSU", "IYEAR"),
            ("idno", "essround", "stratum", "psu"),
            ("SEQN", "cycle"),
            ("lfdn", "Sampling unit", "wave"),
        ],
    )
    def test_by_name(self, read, names):
        content = survey(*names).to_csv(index=False)
        source = read(content)
        assert (list(source.table), source.table.index.tolist()) == (list(MEASURED), list(SERIAL))
        assert set(source.annotations) == set(names[1:])
        assert list(read(content, include=included(source)).table) == [*names[1:], *MEASURED]
        assert names[1] in read(content, keep=names[1]).table

    def test_by_label(self, tmp_path):
        labels = {"a1": "Respondent sequence number", "a2": "Masked variance pseudo-stratum"}
        table = survey("a1", "a2").iloc[:, ::-1]
        table.to_stata(tmp_path / "a.dta", write_index=False, variable_labels=labels)
        source = read_source(tmp_path / "a.dta")
        assert (source.id_column, list(source.table)) == ("a1", ["waist", "glucose"])

    def test_weights_beside_the_design(self, read):
        content = survey("SEQN", "SDMVPSU", "WTMEC2YR").to_csv(index=False)
        source = read(content)
        assert list(source.table) == list(MEASURED)
        assert "--weights WTMEC2YR" in source.cautions[0]
        assert list(read(content, keep="WTMEC*").table) == ["WTMEC2YR", *MEASURED]

    def test_measurements_of_such_names_stay(self, read):
        table = MEASURED.assign(PSU=MEASURED["waist"], stratum=["herb", "canopy"] * 100, cycle=28)
        table.insert(0, "income", RANDOM.permutation(90_000)[:200])
        assert list(read(table.to_csv(index=False)).table) == list(table)


class TestStatistics:
    A, B = COUNTS.iloc[:, :4].mean(axis=1), COUNTS.iloc[:, 4:].mean(axis=1)
    P = pd.Series(RANDOM.random(120), GENES)

    @pytest.mark.parametrize(
        "statistics",
        [
            {"baseMeanA": A, "baseMeanB": B, "foldChange": B / A, "PAdj": P, "falsePos": 0},
            {"log2FC_trt_vs_ctl": np.log2(B / A), "stat_trt_vs_ctl": B - A, "padj_trt_vs_ctl": P},
            dict.fromkeys([f"{word}_{c}_vs_ctl" for c in "abc" for word in ("padj", "logFC")], P),
            {"Kontrolle": A.round(2), "behandelt": B.round(2), "Summe": 4 * (A + B)},
            {"effect": np.log2(B / A), "we.eBH": P},
        ],
    )
    @pytest.mark.parametrize("is_first", [True, False])
    def test_they_are_no_samples(self, read, statistics, is_first):
        parts = [pd.DataFrame(statistics), COUNTS]
        content = pd.concat(parts if is_first else parts[::-1], axis=1).to_csv()
        source = read(content, transpose=True)
        assert source.table.to_dict() == COUNTS.T.to_dict()
        (name, *_), (caution,) = statistics, source.cautions
        assert repr(name) in caution
        assert set(read(content, transpose=True, include=name).table.index) == {name, *SAMPLES}

    def test_beside_samples_that_share_a_word(self, read):
        content = COUNTS.add_suffix("_area").assign(log2FC=self.P, padj_1=self.P).to_csv()
        assert len(read(content, transpose=True).table) == 8

    def test_odd_samples_stay(self, read):
        odd = {
            "failed": RANDOM.poisson(0.3, 120),
            "again": COUNTS["L0"],
            "stat_1": COUNTS["L1"] + 9,
        }
        table = COUNTS.assign(**odd)
        assert read(table.to_csv(), transpose=True).table.index.tolist() == list(table)

    def test_a_smooth_series_and_a_table_of_fold_changes_stay(self, read):
        curves = np.exp(RANDOM.normal(size=(120, 2)) @ [np.ones(8), np.linspace(0, 0.3, 8)])
        for table in pd.DataFrame(curves, GENES, SAMPLES), COUNTS.add_prefix("logFC_"):
            assert read(table.to_csv(), transpose=True).table.index.tolist() == list(table)


class TestControlProbes:
    CLASSES = ("Positive", "Negative", *["Endogenous"] * 116, "Housekeeping", "Housekeeping")
    PROBES = pd.DataFrame({"Code Class": CLASSES, "Name": GENES, "Accession": "NM_" + GENES})
    PROBES = pd.concat([PROBES, COUNTS.reset_index(drop=True)], axis=1)

    @pytest.mark.parametrize("transpose", [False, True])
    @pytest.mark.parametrize(
        "order", [range(11), [1, 2, 0, *range(3, 11)], [*range(3, 11), 2, 1, 0]]
    )
    def test_nanostring(self, read, transpose, order):
        content = self.PROBES.iloc[:, list(order)].to_csv(index=False)
        source = read(content, transpose=transpose)
        assert source.table.to_dict() == COUNTS[2:].T.to_dict()
        assert read(content, include=included(source)).table.shape == (8, 120)

    def test_the_collectors_blocks(self, read):
        top = ["File Attributes", f"File name,,,{','.join(SAMPLES)}", "", "Lane Attributes"]
        top += [
            "FOV Count,," + ",555" * 8,
            "Reporter Counts",
            "Code Class,Name,Accession" + "," * 8,
        ]
        content = "\n".join([*top, self.PROBES.to_csv(index=False, header=False)])
        assert read(content).table.to_dict() == COUNTS[2:].T.to_dict()

    def test_the_names_of_an_earlier_model(self, read):
        names = ["Positive", "Endogenous", "Endogenous.7"]
        table = read(self.PROBES.to_csv(index=False), transpose=True, keep=names).table
        assert table["Endogenous.7"].tolist() == COUNTS.iloc[9].tolist()

    def test_a_column_of_control_types(self, read):
        content = COUNTS.assign(ControlType=[1, -1, *[0] * 118]).to_csv()
        assert read(content, transpose=True).table.to_dict() == COUNTS[2:].T.to_dict()

    def test_polarity_marks_no_controls(self, read):
        content = COUNTS.assign(type=["positive", "negative", "both"] * 40).to_csv()
        assert read(content, transpose=True).table.shape == (8, 120)

    @pytest.mark.parametrize("name", ["AFFX-Bio{}_at", "ERCC-0000{}", "NegControlProbe_{}"])
    def test_by_name(self, read, name):
        table = COUNTS.set_axis([*map(name.format, range(3)), "ERCC1", *GENES[4:]])
        assert list(read(table.to_csv(), transpose=True).table) == ["ERCC1", *GENES[4:]]
        assert read(table.T.to_csv()).table.shape[1] == (120 if "AFFX" in name else 117)

    @pytest.mark.parametrize("lazy_above", [None, 0])
    def test_in_a_matrix(self, tmp_path, lazy_above):
        anndata = pytest.importorskip("anndata")
        var = pd.DataFrame(index=[*GENES[:-3], *(f"BLANK_000{n}" for n in range(3))])
        anndata.AnnData(sparse.csr_matrix(COUNTS.T), var=var).write_h5ad(tmp_path / "a.h5ad")
        options = {"as_matrix": True, "lazy_above": lazy_above}
        matrix = read_source(tmp_path / "a.h5ad", **options).matrix
        assert (matrix.columns.tolist(), matrix.matrix.shape) == (list(GENES[:-3]), (8, 117))
        assert read_source(tmp_path / "a.h5ad", include="BLANK*", **options).matrix.shape == (
            8,
            120,
        )

    def test_a_pattern_that_matches_nothing(self, refusal):
        assert "--include 'POS*' matches no" in refusal(COUNTS.T.to_csv(), include="POS*")
