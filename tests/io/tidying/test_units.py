import numpy as np
import pytest


def column(*cells):
    return "x;y\n" + "".join(f"{cell};{row % 3}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize("form", ["{} mm", "{}kg", "{} µg/L", "{} °C", "{} widgets", "{}\u00a0m²"])
def test_a_unit_is_dropped(read, form):
    source = read(column(*map(form.format, range(60, 70)), "NA"), id=False)
    np.testing.assert_array_equal(source.table["x"], [*range(60, 70), np.nan])
    assert "without the unit" in source.notes[0]


@pytest.mark.parametrize("unit", ["mm Hg", "sq ft", "beats per min", "mg / dL", "years old"])
def test_a_unit_of_several_words(read, unit):
    cells = (f"{number} {unit}" for number in range(60, 70))
    assert read(column(*cells), id=False).table["x"].tolist() == list(range(60, 70))


def test_milli_is_not_mega(refusal):
    assert "'7 MPa'" in refusal(column("70 mPa", "71 mPa", "7 MPa"))


def test_marks_plurals_and_the_first_column(read):
    assert read(column("1,5 kg", "2,25 kg", "-3 KG")).table["x"].tolist() == [1.5, 2.25, -3]
    assert read(column("1 year", "2 years", "3 years")).table["x"].tolist() == [1, 2, 3]
    assert read(column(*(f"{n} mm" for n in range(20)))).table["x"].tolist() == list(range(20))


@pytest.mark.parametrize(
    "cells",
    [
        ["5 mg", "10 mg"] * 3,
        ["12B", "13B", "14B"],
        ["1st", "2nd", "4th"],
        ["1 Low", "2 Fair", "3 Good"],
    ],
)
def test_categories_stay(read, cells):
    assert read(column(*cells)).table["x"].tolist() == cells


def test_a_declared_kind_decides(read):
    assert read(column(*["5 mg"] * 4), kinds={"x": "continuous"}).table["x"].tolist() == [5] * 4
    assert read(column("1 m", "2 m"), kinds={"x": "categorical"}).table["x"][0] == "1 m"


def test_what_does_not_agree(read, refusal):
    assert "'7 cm' in row 3 (line 4), column 'x' is not in 'mm'" in refusal(
        column("70 mm", "71 mm", "7 cm")
    )
    assert "'lost'" in refusal(column("70 mm", "71 mm", "72 mm", "lost"))
    assert "no unit" in read(column("70 mm", "71 mm", "72 mm", "73")).cautions[0]
