"""Id columns, and tables with variables in rows."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

WORDS = [f"bird {letter}" for letter in "abcdefghijkl"]
SCATTERED = [(7 * row) % 13 + 100 for row in range(12)]


@pytest.fixture
def led_by(table):
    """The table as text, with this first column in place of its ids."""
    return lambda name, values: table.set_axis(pd.Index(values, name=name)).to_csv()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("patient_id", SCATTERED),
        ("PatientID", [1, 1, 2] * 4),
        ("store_id", SCATTERED),
        ("ring", WORDS),
        ("ring", [f"{number:04}" for number in SCATTERED]),
        ("X", list(range(1, 13))),
        ("obs", list(range(1, 13))),
        ("id", ["NA", "007", "1e3", *WORDS[3:]]),
        ("", WORDS),
        ("Unnamed: 0", list(range(12))),
    ],
)
def test_id_is_found_and_kept_as_written(read, led_by, name, values):
    result = read(led_by(name, values)).table
    assert result.index.tolist() == values
    assert result.shape == (12, 3)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("age", SCATTERED),
        ("lipid", SCATTERED),
        ("protein", SCATTERED),
        ("site_id", [1, 2, 3] * 4),
        ("patient", ["yes", "no"] * 6),
        ("species", ["tit", "jay"] * 6),
        ("sample", [number + 0.5 for number in SCATTERED]),
    ],
)
def test_variable_is_not_taken_for_an_id(read, led_by, name, values):
    source = read(led_by(name, values))
    assert source.id_column is None
    assert source.table[name].tolist() == values


@pytest.mark.parametrize(
    "option", [{"id": False}, {"keep": ["sample"]}, {"kinds": {"sample": "categorical"}}]
)
def test_user_overrules_the_guess(read, csv_text, option):
    source = read(csv_text, **option)
    assert source.id_column is None
    assert source.table.shape == (12, 4)


def test_named_id(read, refusal, csv_text):
    source = read(csv_text, id="mass")
    assert list(source.table) == ["Höhe", "wing span"]
    assert "'sample'" in source.notes[0]
    assert "Did you mean 'mass'" in refusal(csv_text, id="Mass")


def test_id_in_any_position(read, table):
    assert_frame_equal(read(table.reset_index().iloc[:, ::-1].to_csv()).table, table.iloc[:, ::-1])


def test_missing_id(read):
    assert read("id,x\na,1\n,2\n").table.index.tolist() == ["a", "row 2"]


def test_only_ids(refusal):
    assert "--sep" in refusal("id\na\nb\n")


class TestTranspose:
    def test_gives_the_clean_table(self, read, table):
        result = read(table.T.to_csv(), transpose=True).table
        assert_frame_equal(result, table.rename_axis(None))

    def test_names_after_row_numbers_and_descriptions(self, read):
        text = ",gene,about,s1,s2,s3\n1,NA,a kinase,1,2,3\n2,MYC,a factor,4,5,6\n"
        source = read(text, transpose=True)
        assert source.table.to_dict("list") == {"NA": [1, 2, 3], "MYC": [4, 5, 6]}
        assert "'about'" in source.cautions[0]

    def test_id_picks_the_names(self, read):
        text = "probe,symbol,s1,s2\n1_at,A,1,2\n2_at,B,3,4\n"
        assert list(read(text, transpose=True, id="symbol").table) == ["A", "B"]

    def test_row_of_classes(self, read):
        text = "gene,s1,s2,s3\nclass,m,g,m\nA,1.5,2,3\nB,4,5,6\n"
        result = read(text, transpose=True, keep=["class"]).table
        assert result.to_dict("list") == {"class": list("mgm"), "A": [1.5, 2, 3], "B": [4, 5, 6]}

    def test_bare_matrix(self, read):
        assert read("1.5,2.5,0.5\n3.5,1.5,2.5\n", transpose=True).table.shape == (3, 2)

    def test_stray_word_is_placed_as_in_the_file(self, refusal):
        text = "gene,s1,s2,s3\nA,1,2,3\nB,4,x,6\n"
        assert "row 'B', column 's2'" in refusal(text, transpose=True)

    @pytest.mark.parametrize(
        "text",
        [
            "gene_id,a,b\nX1,1,2\nX2,3,4\n",
            ",a,b\nENSG00000141510,1,2\nENSG00000136997,3,4\n",
            ",a,b\nActb,1,2\nGapdh,3,4\n",
            ",GSM1,GSM2\nx,1,2\ny,3,4\n",
        ],
    )
    def test_hint(self, read, text):
        assert "--transpose" in read(text).cautions[-1]
        assert not read(text, transpose=True).cautions


@pytest.mark.parametrize("label", ["{}.1", "2024-01-{:02}", "$x_{}$"])
def test_row_names_that_look_like_values_are_not_clustered(read, table, label):
    table.index = [label.format(row + 1) for row in range(len(table))]
    source = read(table.to_csv())
    assert source.table.columns.tolist() == table.columns.tolist()
    assert source.table.index.tolist() == table.index.tolist()
    assert bool(source.cautions) != label.startswith("$")
