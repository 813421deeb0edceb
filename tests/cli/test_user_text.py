"""Names and values stay text in spreadsheets and in the terminal."""

import csv
import io
from pathlib import Path

import pytest

from gpuvarsel.cli.spreadsheet import safe_cell


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx", "＝1"])
def test_a_formula_gets_an_apostrophe(text):
    assert safe_cell(text) == f"'{text}"


@pytest.mark.parametrize("text", ["-1.5", "+3", "-1e-3", "-", "+/-", "a=b", "<b>x</b>", "Größe"])
def test_other_text_is_left_alone(text):
    assert safe_cell(text) == text


def test_every_output_is_harmless_and_can_be_read_back(cli, birds):
    names = {"mass": "=1+1", "wing": "\x1b[2Jwing"}
    table = birds.rename(columns=names, index="@{}".format)
    table.replace({"grey": "=grey()", "gull": "\x1b]0;gull\x07"}).to_csv("odd.csv")
    fit = cli("fit odd.csv --truth species --clusters 2 --starts 8 --out out")
    filled = cli("impute out odd.csv")
    assert (fit.status, filled.status) == (0, 0)
    assert "\\x1b[2Jwing" in fit.out
    assert "\x1b" not in fit.out + fit.err + filled.out + filled.err

    for text in (filled.out, *(path.read_text() for path in Path("out").glob("*.csv"))):
        cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]

    Path("filled.csv").write_text(filled.out)
    again = cli("predict out filled.csv")
    assert again.out == Path("out/labels.csv").read_text()
    assert "Warning" not in again.err
