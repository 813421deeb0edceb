"""SPSS, Stata, SAS and R."""

import datetime
import sys

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import InputError
from gpuvarsel.io import read_source
from gpuvarsel.io.common import limits

pyreadstat, rdata = pytest.importorskip("pyreadstat"), pytest.importorskip("rdata")

FRAME = pd.DataFrame(
    {
        "ID": [11.0, 12, 13, 14],
        "SEX": [1.0, 2, 9, 1],
        "MOOD": [1.0, 3, 4, 5],
        "AGE": [30.5, 41, 99, 52],
    }
)
LABELS = {
    "SEX": {1: "male", 2: "female", 9: "refused"},
    "MOOD": {1: "low", 5: "high"},
    "AGE": {99: "unknown"},
}


def cells(table):
    return table.astype(object).where(table.notna(), None).to_dict("list")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.mark.parametrize("packing", [{}, {"compress": True}, {"row_compress": True}])
def test_spss(path, packing):
    missing = {"SEX": [9], "AGE": [{"lo": 90, "hi": 99}], "TOWN": ["none"]}
    frame = FRAME.assign(TOWN=["Köln", "", "none", "Bonn"])
    pyreadstat.write_sav(
        frame, path, variable_value_labels=LABELS, missing_ranges=missing, **packing
    )
    source = read_source(path)
    assert cells(source.table) == {
        "SEX": ["male", "female", None, "male"],
        "MOOD": [1, 3, 4, 5],
        "AGE": [30.5, 41, None, 52],
        "TOWN": ["Köln", None, None, "Bonn"],
    }
    assert source.table.index.tolist() == [11, 12, 13, 14]
    assert not source.cautions


def test_codes_that_are_not_declared_missing(path):
    pyreadstat.write_sav(FRAME, path, variable_value_labels=LABELS)
    assert "99 means 'unknown'" in read_source(path).cautions[0]
    table = read_source(path, na_values=["unknown", 9], kinds={"SEX": "continuous"}).table
    assert cells(table[["SEX", "AGE"]]) == {"SEX": [1, 2, None, 1], "AGE": [30.5, 41, None, 52]}


@pytest.mark.parametrize("version", [8, 12, 15])
def test_stata(path, version):
    frame = FRAME.assign(SEX=pd.Series([1, 2, "a", 1], dtype=object))
    labels, missing = {"SEX": {1: "male", 2: "female", "a": "refused"}}, {"SEX": ["a"]}
    pyreadstat.write_dta(
        frame, path, version=version, variable_value_labels=labels, missing_user_values=missing
    )
    assert cells(read_source(path).table)["SEX"] == ["male", "female", None, "male"]
    if version > 12:
        path.write_bytes(path.read_bytes()[:-60])
        with pytest.raises(InputError, match="cut short"):
            read_source(path)


def test_a_qualtrics_export_with_an_early_date(path):
    frame = pd.DataFrame(
        {
            "ResponseId": ["R_a", "R_b"],
            "Progress": [100, 90],
            "Q1_1": [1, None],
            "Q1_2": [None, 1],
            "Q2": [datetime.date(1600, 1, 2), None],
        }
    )
    titles = ["Response ID", "Progress", "Pets? Cat", "Pets? Dog", "Founded"]
    labels = {"Q1_1": {1: "Cat"}, "Q1_2": {1: "Dog"}}
    pyreadstat.write_sav(frame, path, column_labels=titles, variable_value_labels=labels)
    assert cells(read_source(path).table) == {
        "Q1_1": [True, False],
        "Q1_2": [False, True],
        "Q2": [pd.Timestamp("1600-01-02"), None],
    }


@pytest.mark.parametrize(
    ("extension", "form", "number", "expected"),
    [
        ("dta", "%tdnn/dd/CCYY", 366, "1961-01-01"),
        ("dta", "%-td", -1, "1959-12-31"),
        ("dta", "%tw", 53, "1961-01-08"),
        ("dta", "%tm", -1, "1959-12-01"),
        ("dta", "%tq", 5, "1961-04-01"),
        ("dta", "%th", 3, "1961-07-01"),
        ("dta", "%tcCCYY-NN-DD_HH:MM", 86_401_500, "1960-01-02 00:00:01.5"),
        ("dta", "%tcHH:MM", 60_000, pd.Timedelta(minutes=1)),
        ("dta", "%ty", 1999, 1999),
        ("xport", "MMYY7.", 31, "1960-02-01"),
        ("xport", "DATETIME20.", 61, "1960-01-01 00:01:01"),
        ("xport", "DOLLAR8.", 31, 31),
        ("sav", "QYR8", 79 * 86_400, "1583-01-01"),
        ("sav", "TIME8", 90_000, pd.Timedelta(hours=25)),
        ("sav", "F8.2", 31, 31),
    ],
)
def test_formats_of_dates(path, extension, form, number, expected):
    frame = pd.DataFrame({"X": [0.5, 1.5], "SEEN": [number, np.nan]})
    getattr(pyreadstat, f"write_{extension}")(frame, path, variable_format={"SEEN": form})
    expected = pd.Timestamp(expected) if isinstance(expected, str) else expected
    assert cells(read_source(path).table)["SEEN"] == [expected, None]


@pytest.mark.parametrize("stray", [4e11, -9e10, 1e300])
def test_one_date_out_of_range(path, stray):
    frame = pd.DataFrame({"X": [0.5, 1.5], "SEEN": [86_400, stray]})
    pyreadstat.write_sav(frame, path, variable_format={"SEEN": "DATE11"})
    source = read_source(path)
    assert cells(source.table) == {"X": [0.5, 1.5], "SEEN": [pd.Timestamp("1582-10-15"), None]}
    assert "'SEEN'" in source.cautions[0]


def write_rds(frame, path):
    rdata.write_rds(path, frame, compression=None)


WRITERS = [pyreadstat.write_sav, pyreadstat.write_dta, pyreadstat.write_xport, write_rds]


@pytest.mark.parametrize("write", [*WRITERS, pyreadstat.write_por])
def test_whole_and_cut(path, write):
    frame = pd.DataFrame(np.arange(300).reshape(100, 3) / 4 % 7, columns=["A", "B", "C"])
    write(frame, path)
    assert cells(read_source(path).table) == cells(frame)
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(InputError, match=r"again|damaged"):
        read_source(path)


@pytest.mark.parametrize("write", WRITERS)
def test_limit(path, write, monkeypatch):
    write(FRAME, path)
    monkeypatch.setattr(limits, "MAX_COLUMNS", 3)
    with pytest.raises(InputError, match="4 columns"):
        read_source(path)


@pytest.mark.parametrize(
    ("write", "module", "extra"),
    [(pyreadstat.write_sav, "pyreadstat", "stats"), (write_rds, "rdata.parser", "r")],
)
def test_a_missing_extra(path, monkeypatch, write, module, extra):
    write(FRAME, path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'gpuvarsel\[{extra}\]'"):
        read_source(path)


def serialised(value):
    """R's text serialisation of a list, or of a pair of a list and its attributes."""
    if isinstance(value, range):
        about = [2, 1, 262153, 14, "compact_intseq", 2, 1, 262153, 4, "base", 2, 13, 1, 13, 254]
        return "\n".join(map(str, [238, *about, 14, 3, len(value), value[0], value.step, 254]))
    values, attributes = value if isinstance(value, tuple) else (value, {})
    kind = {int: 13, float: 14, str: 16, type(None): 25}.get(
        type(values and (values[0] or values[-1])), 19
    )
    words = [kind + 512 * bool(attributes) + 256 * ("class" in attributes)]
    words += [] if values is None else [len(values)]
    for item in values or []:
        if kind == 19:
            words.append(serialised(item))
        else:
            words += [262153, len(item), item] if kind == 16 else ["NA" if item is None else item]
    for name, item in attributes.items():
        words += [1026, 1, 262153, len(name), name, serialised(item)]
    return "\n".join(map(str, words + [254] * bool(attributes)))


def rds(value):
    return f"A\n2\n262658\n131840\n{serialised(value)}\n"


def data_frame(row_names, **columns):
    about = {"names": [*columns], "row.names": row_names, "class": ["data.frame"]}
    return rds(([*columns.values()], about))


class TestR:
    def test_kinds_of_column(self, read):
        labels = ([1.0, 2.0], {"names": ["no", "yes"]})
        columns = {
            "count": [3, None, 5],
            "hue": ([2, None, 1], {"levels": ["blue", "red"], "class": ["factor"]}),
            "day": ([1.0, 2.0, None], {"class": ["Date"]}),
            "ok": (
                [2.0, 9.0, 1.0],
                {"labels": labels, "na_values": [9.0], "class": ["haven_labelled"]},
            ),
        }
        about = {"names": [*columns], "row.names": list("xyz"), "class": ["tbl_df", "data.frame"]}
        table = read(rds(([*columns.values()], about))).table
        assert table.index.tolist() == list("xyz")
        assert cells(table) == {
            "count": [3, None, 5],
            "hue": ["red", None, "blue"],
            "day": [pd.Timestamp(1970, 1, 2), pd.Timestamp(1970, 1, 3), None],
            "ok": ["yes", None, "no"],
        }

    def test_matrices(self, read):
        names = [["g1", "g2"], ["a", "b", "c"]]
        dense = [0.0, 1.0, 2.0, 0.0, 0.0, 3.0], {"dim": [2, 3], "dimnames": names}
        slots = {"i": [1, 0, 1], "p": [0, 1, 2, 3], "x": [1.0, 2.0, 3.0], "Dim": [2, 3]}
        for matrix in dense, (None, slots | {"Dimnames": names, "class": ["dgCMatrix"]}):
            table = read(rds(matrix), transpose=True).table
            assert table.to_dict("list") == {"g1": [0, 2, 0], "g2": [1, 0, 3]}
            assert table.index.tolist() == names[1]
        assert isinstance(table.dtypes.iloc[0], pd.SparseDtype)

    @pytest.mark.parametrize(
        ("form", "slots"),
        [
            ("dgTMatrix", {"i": [1, 0, 1, 1], "j": [2, 1, 0, 2], "x": [1.0, 2.0, 1.0, 2.0]}),
            ("dgRMatrix", {"j": [1, 0, 2], "p": [0, 1, 3], "x": [2.0, 1.0, 3.0]}),
        ],
    )
    def test_other_sparse_matrices(self, read, form, slots):
        about = {"Dim": [2, 3], "Dimnames": [["g1", "g2"], ["a", "b", "c"]], "class": [form]}
        table = read(rds((None, slots | about)), transpose=True).table
        assert table.to_dict("list") == {"g1": [0, 2, 0], "g2": [1, 0, 3]}

    def test_integer_row_names(self, read):
        x = [0.5, 1.5, 0.25]
        assert read(data_frame([40, 7, 19], x=x)).table.index.tolist() == [40, 7, 19]
        assert read(data_frame([40, 7], x=x[:2])).table.index.tolist() == [40, 7]
        assert read(data_frame([None, -3], x=x)).id_column is None
        assert read(data_frame([40, 7, 19], x=x), id=False).id_column is None

    def test_a_column_of_names_comes_before_integer_row_names(self, read):
        content = data_frame([40, 7], gene=["A", "B"], s1=[0.5, 1.5], s2=[2.5, 3.5])
        assert read(content).table.index.tolist() == ["A", "B"]
        assert cells(read(content, transpose=True).table) == {"A": [0.5, 2.5], "B": [1.5, 3.5]}

    @pytest.mark.parametrize("sequence", [range(5, 0, -1), range(-2, 3)])
    def test_sequences(self, read, sequence):
        assert cells(read(data_frame([None, -5], rank=sequence)).table) == {"rank": [*sequence]}

    def test_a_column_of_another_length(self, refusal):
        assert "'x' has 2 values" in refusal(data_frame([None, -3], x=[0.5, 1.5]))

    def test_codes_that_differ_by_their_zeros(self, read):
        content = data_frame([None, -3], a=["01", "1", "001"], b=["07", "12", "07"])
        assert cells(read(content).table) == {"a": ["01", "1", "001"], "b": [7, 12, 7]}
        table = read(content, kinds={"a": "continuous", "b": "categorical"}).table
        assert cells(table) == {"a": [1, 1, 1], "b": ["07", "12", "07"]}

    def test_one_object_of_several(self, path):
        rdata.write_rda(path, {"first": FRAME, "note": "text", "second": FRAME[["AGE"]]})
        with pytest.raises(InputError, match=r"'first', 'second'\. Pick one with --sheet"):
            read_source(path)
        assert read_source(path, sheet="second").table["AGE"].tolist() == FRAME["AGE"].tolist()

    def test_an_object_of_another_class(self, refusal):
        assert "'Seurat'" in refusal(rds((None, {"class": ["Seurat"]})))


def test_a_portable_file_that_is_cut_anywhere(tmp_path):
    path = tmp_path / "table.por"
    pyreadstat.write_por(pd.DataFrame({"A": np.arange(100.0) ** 2, "B": 0.5}), path)
    whole = path.read_bytes()
    assert len(read_source(path).table) == 100
    for n_bytes in range(100, 130):
        path.write_bytes(whole[:-n_bytes])
        with pytest.raises(InputError, match="cut short"):
            read_source(path)


def test_an_old_stata_file_that_lost_its_labels(tmp_path):
    path = tmp_path / "table.dta"
    frame = pd.DataFrame({"site": pd.Categorical(["north", "south", "north"]), "x": [1.5, 2, 4]})
    frame.to_stata(path, version=114, write_index=False)
    assert not read_source(path).cautions
    path.write_bytes(path.read_bytes()[:-4])
    assert "labels for 'site'" in read_source(path).cautions[0]
