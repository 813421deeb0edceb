"""Missing values, numbers written as text, and stray words."""

import numpy as np
import pytest


def column(*values, sep=","):
    return f"x{sep}y\n" + "".join(f"{value}{sep}{row % 2}\n" for row, value in enumerate(values))


@pytest.mark.parametrize("gap", ["", "NA", "N/a", "nan", "NULL", "#N/A", "?", ".", "-", "None"])
def test_usual_spellings_of_missing(read, gap):
    np.testing.assert_equal(read(column(1.5, gap, 3)).table["x"].to_numpy(), [1.5, np.nan, 3])


def test_none_and_dash_are_answers_among_words(read):
    values = read(column("None", "mild ", "-", "NA")).table["x"]
    assert values[:3].tolist() == ["None", "mild", "-"]
    assert values.isna().tolist() == [False, False, False, True]


@pytest.mark.parametrize("codes", [[-99, "lost"], ("-99", "lost")])
def test_codes_for_missing(read, codes):
    values = read(column(1.5, -99, "-99.0", "lost", 2), na_values=codes).table["x"]
    assert values.isna().tolist() == [False, True, True, True, False]


def test_likely_code_is_pointed_out(read):
    assert "--na=-99" in read(column(15, -99, 20)).cautions[0]
    assert not read(column(-15, -99, 20)).notes


@pytest.mark.parametrize(
    ("cells", "sep", "values"),
    [
        (["−1.5", "１２"], ",", [-1.5, 12]),
        (['"1,234.5"', '"2,000"'], ",", [1234.5, 2000]),
        (["1.234,5", "2.000"], ";", [1234.5, 2000]),
        (["1\u00a0234,5", "2,5"], ";", [1234.5, 2.5]),
        (["1'234.5", "7"], ";", [1234.5, 7]),
        (["13,126", "7,296"], ";", [13.126, 7.296]),
        (["12.5%", "7 %"], ",", [12.5, 7]),
        (["$3.50", "-$4"], ",", [3.5, -4]),
    ],
)
def test_numbers_as_typed(read, cells, sep, values):
    assert read(column(*cells, sep=sep)).table["x"].tolist() == values


@pytest.mark.parametrize(("cell", "sep"), [('"1,234"', ","), ("1,234", "\t"), ("1.234", ";")])
def test_doubtful_mark_needs_the_flag(read, refusal, cell, sep):
    text = column(cell, 987, sep=sep)
    assert "--decimal" in refusal(text)
    assert {read(text, decimal=mark).table["x"][0] for mark in ".,"} == {1.234, 1234}


@pytest.mark.parametrize("odd", ["2.5", "2.500"])
def test_one_point_among_decimal_commas(refusal, odd):
    assert f"'{odd}'" in refusal(column("1,5", odd, "3,5", sep=";"))


def test_decimal_commas_that_start_late(read):
    assert read(column(*[1, 3] * 150, "2,5", sep=";")).table["x"].iloc[-1] == 2.5


def test_stray_word_is_named(refusal, csv_text, table):
    message = refusal(csv_text.replace(f",{table.loc['S05', 'Höhe']},", ",high,"))
    assert all(part in message for part in ("'S05'", "line 6", "'Höhe'", "'high'", "--na"))


def test_stray_word_far_down_a_long_file(refusal):
    row = ",".join(["1"] * 600)
    header = ",".join(f"v{i}" for i in range(600))
    assert "line 2002" in refusal("\n".join([header, *[row] * 2000, row[:-1] + "x"]))


def test_mostly_words_among_varied_numbers(refusal):
    assert "'<LOD'" in refusal(column(1.5, 2.5, *["<LOD"] * 6, 3.5))


@pytest.mark.parametrize(
    "option", [{"keep": ["x"]}, {"kinds": {"x": "categorical"}}, {"kinds": "categorical"}]
)
def test_columns_that_may_mix_numbers_and_words(read, option):
    assert read(column(1, "2", "3+", 1), **option).table["x"].tolist() == ["1", "2", "3+", "1"]


def test_words_in_a_column_declared_numeric(refusal):
    assert "'a'" in refusal(column("a", "b", 1), kinds={"x": "count"})


def test_infinity(read, refusal):
    assert "line 3" in refusal(column(1, "-Inf", 2))
    assert read(column(1, "-Inf", 2), na_values="-inf").table["x"].isna().sum() == 1


def test_booleans_and_dates(read):
    assert read(column("TRUE", "false ", "True")).table["x"].tolist() == [True, False, True]
    dates = [f"2024-01-{day:02}" for day in range(1, 13)]
    assert read(column(*dates)).table["x"].tolist() == dates


@pytest.mark.parametrize("odd", ["AB", " AB", "NA", "7"])
def test_many_columns_of_words(read, odd):
    rows = [[f"snp{i}" for i in range(150)], ["AA"] * 150, ["BB"] * 149 + [odd], ["AA"] * 150]
    last = read("\n".join(map(",".join, rows))).table["snp149"]
    assert last.fillna("NA").tolist() == ["AA", odd.strip(), "AA"]


class TestFewRows:
    """Files to predict from."""

    def test_one_row(self, read):
        source = read("class,site_id,age,weight\nclass_0,7,31,\n")
        assert list(source.table) == ["class", "site_id", "age", "weight"]
        assert source.table["weight"].dtype == float
        assert (source.id_column, source.notes) == (None, [])

    def test_empty_first_column_is_numeric(self, read):
        assert read("age,sex\nNA,F\n,M\n").table["age"].dtype == float

    @pytest.mark.parametrize("rows", ["S 1,,,\n", "S 1,,,\nS2,1,2,3\n", "S2,1,2,3\nS 1,,,\n"])
    def test_row_with_only_an_id(self, read, rows):
        source = read("sample,a,b,c\n" + rows)
        assert source.table.loc["S 1"].isna().tolist() == [True] * 3
        assert not source.notes

    def test_row_of_explicit_missing_values(self, read):
        assert len(read("a,b\n1,2\nNA,NA\n,\n3,4\n").table) == 3


@pytest.mark.parametrize("typo", ["Female", "female.", "ｆｅｍａｌｅ"])
def test_categories_that_look_alike_are_pointed_out(read, typo):
    source = read(column("female", "male", typo))
    assert source.table["x"].nunique() == 3
    assert f"'female' and '{typo}' in column 'x'" in source.cautions[0]


@pytest.mark.parametrize("values", [("AA", "Aa", "aa"), ("true", "TRUE", "False")])
def test_genotypes_and_booleans_are_no_typos(read, values):
    assert not read(column(*values)).notes


def test_a_declared_number_is_not_offered_as_a_category(refusal):
    assert "--kind" in refusal(column(1.5, "high", 3))
    assert "--kind" not in refusal(column(1.5, "high", 3), kinds={"x": "continuous"})


class TestPaddedCodes:
    @pytest.mark.parametrize("line", ["{},{}\n", '{};"{}"\r\n', "{}\t{}\n", "{} {}\n"])
    @pytest.mark.parametrize("kinds", [None, "categorical", {"code": "categorical"}])
    def test_codes_that_differ_by_their_zeros(self, read, line, kinds):
        codes = ["1"] * 300 + ["01", "001"]
        text = "".join(line.format(*row) for row in [("x", "code"), *((2.5, c) for c in codes)])
        assert read(text, kinds=kinds).table["code"].tolist() == codes

    def test_numbers_stay_numbers(self, read):
        text = "x,month,code\n2.5,01,01\n3.5,NA,1\n4.5,12,2\n"
        table = read(text, kinds={"code": "count"}).table
        assert table["month"].dropna().tolist() == [1, 12]
        assert table["code"].tolist() == [1, 1, 2]

    def test_many_numbers_are_a_measurement_with_a_caution(self, read):
        source = read("x,age\n2.5,05\n" + "".join(f"2.5,{age}\n" for age in range(5, 20)))
        assert source.table["age"].tolist() == [5, *range(5, 20)]
        assert "'05' and '5' in 'age' as one number" in source.cautions[0]


@pytest.mark.parametrize("spelling", ["({})", "{}-", "(${})"])
def test_negatives_as_accounts_write_them(read, spelling):
    values = [-1.5, 2.25, -30.0, 4.5, -0.75, -6.5, 7.0, -8.25]
    sign = "$" * ("$" in spelling)
    cells = [spelling.format(-value) if value < 0 else f"{sign}{value}" for value in values]
    source = read("id,a,b\n" + "".join(f"r{i},{cell},{i}\n" for i, cell in enumerate(cells)))
    assert source.table["a"].tolist() == values
    assert "as negative" in source.cautions[0]


def test_brackets_that_may_mean_something_else(read, refusal):
    assert read("id,a\nx,(1)\ny,(2)\nz,(1)\n").table["a"].tolist() == ["(1)", "(2)", "(1)"]
    assert "may be a negative number" in refusal("id,a\nw,1.5\nx,-2.5\ny,(3.5)\nz,4.5\n")
