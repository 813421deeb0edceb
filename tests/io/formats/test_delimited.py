"""Text as people save it."""

import codecs

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal


def below_header(text, line):
    return text.replace("\n", f"\n{line}\n", 1)


def german(text):
    return text.replace(",", ";").replace(".", ",")


SAME_TABLE = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "decomposed accents": lambda text: text.replace("ö", "o\u0308"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "doubled cr": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "tabs": lambda text: text.replace(",", "\t"),
    "pipes": lambda text: text.replace(",", "|"),
    "aligned": lambda text: text.replace("wing span", '"wing span"').replace(",", "   "),
    "spaces around cells": lambda text: text.replace(",", " , "),
    "decimal commas": german,
    "quoted decimal commas": lambda text: "".join(
        '"' + line.replace(";", '","') + '"\n' for line in german(text).splitlines()
    ),
    "separator line": lambda text: "sep=;\n" + german(text),
    "title": lambda text: "Birds, spring 2024\n\n" + text,
    "padded title": lambda text: "Birds,,,\n,,,\n" + text,
    "export details": lambda text: "Exported,2024-05-01\nRows:,12\nBy,Ann,lab 3\n\n" + text,
    "many comments": lambda text: "# note, with; marks\n" * 500 + text,
    "commented header": lambda text: "# made by a tool\n#" + text,
    "group names": lambda text: ",body,body,wing\n" + text,
    "units": lambda text: below_header(text, ",g,mm,mm"),
    "dashes for units": lambda text: below_header(text, ",-,-,-"),
    "empty rows": lambda text: text.replace("S05", "\n,,,\n  \nS05") + ",,,\n\n",
    "empty first row": lambda text: below_header(text, ",,,"),
    "comment among rows": lambda text: text.replace("S05", "# second batch\nS05"),
    "empty columns": lambda text: text.replace("\n", ",,\n"),
    "empty left column": lambda text: "".join(f",{line}\n" for line in text.splitlines()),
    "separator after rows only": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
    "separator after header only": lambda text: text.replace("\n", ",\n", 1),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "markdown": lambda text: below_header(
        "".join(f"| {line.replace(',', ' | ')} |\n" for line in text.splitlines()),
        "|---|---|---|---|",
    ),
    "footer": lambda text: text + "(12 rows)\n",
    "padded footer": lambda text: text + ",,,\nSource: our survey,,,\n",
    "totals": lambda text: text + "Total,1,2,3\nMean,1,2,3\n",
    "row numbers": lambda text: "".join(
        f"{number or ''},{line}\n" for number, line in enumerate(text.splitlines())
    ),
}


@pytest.mark.parametrize("change", SAME_TABLE)
def test_reads_as_the_clean_file(read, table, csv_text, change):
    assert_frame_equal(read(SAME_TABLE[change](csv_text)).table, table)


ANSWERS = "a,b,c\n" + "1,2,3\n2,3,never\n3,1,2\n" * 4


@pytest.mark.parametrize("kind", ["categorical", "ordinal"])
@pytest.mark.parametrize(
    "line", ["score,score,score", "1-5,1-5,", "How old?,How big?,Why?", "kg,,"]
)
def test_a_second_header_is_no_row_of_levels(read, kind, line):
    source = read(below_header(ANSWERS, line), kinds=kind)
    assert_frame_equal(source.table, read(ANSWERS, kinds=kind).table)
    assert "Skipped line 2" in source.cautions[0]


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("never,never,never", {}),
        ("always,always,2", {}),
        ("refused,,", {}),
        ("NA,NA,NA", {}),
        ("refused,refused,refused", {"na_values": "refused"}),
        ("always,always,always", {"keep": ["a", "b", "c"]}),
    ],
)
def test_a_first_row_of_worded_answers_stays(read, line, options):
    assert len(read(below_header(ANSWERS, line), kinds="categorical", **options).table) == 13


def test_clean_file_needs_no_notes(read, csv_text):
    source = read(csv_text)
    assert (source.id_column, source.notes) == ("sample", [])


def test_notes_say_what_was_skipped(read, csv_text):
    notes = " ".join(read("Birds\n" + csv_text.replace("S05", "\nS05") + "Total,1,2,3\n").notes)
    assert all(part in notes for part in ("'Birds'", "1 empty row", "line 16", "'Total'"))


def test_unlabelled_totals_are_left_out(read, table, csv_text):
    totals = "," + ",".join(f"{total:.2f}" for total in table.sum())
    assert_frame_equal(read(csv_text + totals).table, table)


def test_a_category_called_average_stays(read):
    assert len(read("grade,x\naverage,1\ngood,2\npoor,3\naverage,4\n").table) == 4


@pytest.mark.parametrize("sep", [" ", ",", "\t"])
def test_header_without_a_cell_for_row_names(read, sep):
    result = read('"a" "b"\n"r1" 1.5 2\n"r2" 3 NA\n'.replace(" ", sep)).table
    assert result.index.tolist() == ["r1", "r2"]
    assert result["a"].tolist() == [1.5, 3]


def test_single_spaces_keep_empty_cells(read):
    assert read("a b c\n1  3\n4 5 6\n").table["c"].tolist() == [3, 6]


@pytest.mark.parametrize("text", ["x\n1.5\n2.25\n3\n", "x\n1,5\n2,25\n3\n"])
def test_one_column(read, text):
    assert read(text).table["x"].tolist() == [1.5, 2.25, 3]


def test_other_separators_inside_values(read):
    result = read("terms,x\na;b;c,1.5\nd;e;f,2.5\n").table
    assert result["terms"].tolist() == ["a;b;c", "d;e;f"]


def test_quoted_cells_may_span_lines(read, refusal):
    text = 'note,x,y\n"one\ntwo",1,2\n"a, ""b""",3,4\nc,5,6\n'
    assert read(text).table["note"].tolist() == ["one\ntwo", 'a, "b"', "c"]
    assert "line 5" in refusal(text.replace("5", "five"))


class TestHeader:
    def test_none(self, read, table):
        source = read(table.to_csv(header=False))
        assert source.table.columns.tolist() == ["V2", "V3", "V4"]
        assert np.array_equal(source.table, table)
        assert "--header" in source.cautions[0]

    def test_none_and_a_sparse_first_row(self, read):
        assert read("1.5,,,\n1,2.5,3,4\n2,3.5,1,2\n4,1.5,2,2\n").table.shape == (4, 4)

    def test_none_above_words(self, read):
        assert read("y,n,y\nn,n,y\ny,y,n\n").table.shape == (3, 3)

    def test_above_words(self, read):
        assert list(read("Votes\nq1,q2,q3\nn,n,y\ny,y,n\n").table) == ["q1", "q2", "q3"]

    def test_above_words_and_below_details(self, read):
        assert list(read("Rows,2,\nq1,q2,q3\nn,n,y\ny,y,n\n").table) == ["q1", "q2", "q3"]

    def test_name_that_spans_lines(self, read):
        assert read('id,"mass,\nin g",b\nS1,1,2\n').table.loc["S1", "mass,\nin g"] == 1

    def test_a_cell_short_above_numbers_is_pointed_out(self, read):
        assert "row names" in read("a,b\n7,2,3\n4,5,6\n").cautions[0]

    def test_numpy_comment(self, read):
        assert list(read("# x y\n1.0e+00 2.0e+00\n3.0e+00 1.5e+00\n").table) == ["x", "y"]

    @pytest.mark.parametrize("index", [True, False])
    def test_pandas_default_names(self, read, table, index):
        result = read(pd.DataFrame(table.to_numpy()).to_csv(index=index)).table
        assert list(result) == ["0", "1", "2"]
        assert len(result) == 12

    def test_wavelengths(self, read):
        names = [str(400 + 2.5 * step) for step in range(10)]
        spectra = pd.DataFrame(np.random.default_rng(0).random((5, 10)), columns=names)
        assert list(read(spectra.to_csv(index=False)).table) == names

    @pytest.mark.parametrize("first", ["2019,2020,2021", "1.5,oops,2.5"])
    def test_doubt_is_refused_and_flags_settle_it(self, read, refusal, first):
        text = f"{first}\n1.5,0.5,2.5\n2.5,3.5,1.5\n0.5,4.5,1.5\n"
        assert "--header or --no-header" in refusal(text)
        assert list(read(text, header=True).table) == first.split(",")
        assert len(read(text, header=False, na_values="oops").table) == 4

    def test_repeated_and_missing_names(self, read):
        source = read("a,a,a.1,,a\n1,2,3,4,5\n")
        assert list(source.table) == ["a", "a.2", "a.1", "V4", "a.3"]
        assert "'a.2'" in source.cautions[0]


class TestRefusals:
    @pytest.mark.parametrize("row", ["S13,1.5", "S13,1,2,3,4", "S1"])
    def test_ragged_row(self, refusal, csv_text, row):
        assert "Line 14" in refusal(csv_text + row)

    def test_long_and_short_rows_do_not_cancel(self, refusal):
        assert "Line 302" in refusal("a,b,c\n" + "1,2,3\n" * 300 + "1,2\n1,2,3,4\n")

    @pytest.mark.parametrize("closed", [True, False])
    def test_stray_quotation_mark(self, refusal, csv_text, closed):
        text = csv_text.replace("S03", '"S03').replace("S07", 'S07"' if closed else "S07")
        assert "quotation mark on line 4" in refusal(text)

    def test_decimal_commas_between_commas(self, refusal):
        assert "Line" in refusal("a,b\n1,5,2,5\n3,5,4,5\n")

    @pytest.mark.parametrize("text", ["", "\n \n", ",,\n", "a,b\n", "a,b\n,\n", codecs.BOM_UTF8])
    def test_no_data(self, refusal, text):
        assert "xport" in refusal(text)

    def test_other_script_needs_its_encoding(self, read, refusal):
        data = "масса,рост\n1,2\n".encode("cp1251")
        assert "--encoding" in refusal(data)
        assert list(read(data, encoding="cp1251").table) == ["масса", "рост"]

    def test_one_bad_byte_in_utf8(self, refusal):
        assert "line 3" in refusal("Größe,b\n1,x\n2,".encode() + b"\xe9\n")

    def test_zero_byte(self, refusal):
        assert "Line 3" in refusal(b"a,b\n1,2\n3,4\0\n")

    @pytest.mark.parametrize(
        ("option", "flag"),
        [
            ({"sep": "ab"}, "--sep"),
            ({"decimal": ";"}, "--decimal"),
            ({"encoding": "klingon"}, "--encoding"),
            ({"encoding": "ascii"}, "--encoding"),
            ({"header": 0}, "--header"),
            ({"id": 0}, "--id"),
            ({"sheet": "Data"}, "--sheet"),
        ],
    )
    def test_bad_option(self, refusal, csv_text, option, flag):
        assert flag in refusal(csv_text, **option)
