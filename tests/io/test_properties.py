"""Whatever is written comes back, and whatever is damaged is read or refused."""

import contextlib
import csv
import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuvarsel import InputError
from gpuvarsel.io.common.cells import parse_number
from gpuvarsel.io.common.names import unique_names
from gpuvarsel.io.common.raw import Notes

numbers = st.floats(-1e6, 1e6).map(lambda value: round(value, 2))
words = st.text("abé ,;|\"'#", max_size=6).map(lambda text: f"w{text}z")


@st.composite
def columns(draw):
    n_rows = draw(st.integers(1, 8))
    kinds = draw(st.lists(st.sampled_from([numbers, words]), min_size=1, max_size=4))
    return [draw(st.lists(kind | st.none(), min_size=n_rows, max_size=n_rows)) for kind in kinds]


@settings(max_examples=50)
@given(
    columns=columns(),
    sep=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    above=st.sampled_from([[], [["# a comment"]], [["Title"], []]]),
    gap=st.sampled_from(["", "NA"]),
)
def test_round_trip(read, columns, sep, decimal, line_end, quoting, encoding, above, gap):
    def written(value):
        if isinstance(value, float):
            return f"{value:.2f}".replace(".", decimal)
        return value or gap

    names = [f"x{position}" for position in range(len(columns))]
    rows = [[f"r{i}", *map(written, row)] for i, row in enumerate(zip(*columns, strict=True))]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=sep, lineterminator=line_end, quoting=quoting)
    writer.writerows([*above, ["id", *names], *rows])

    table = read(text.getvalue().encode(encoding)).table
    assert list(table.index) == [row[0] for row in rows]
    values = table.astype(object).where(table.notna(), None)
    assert values.to_dict("list") == dict(zip(names, columns, strict=True))


@given(row=st.integers(0, 5), column=st.integers(0, 2), word=st.sampled_from(["x", "1O", "<5"]))
def test_a_stray_word_is_found_anywhere(refusal, row, column, word):
    cells = (np.arange(18).reshape(6, 3) % 7 + 0.5).astype(str)
    cells[row, column] = word
    message = refusal("a,b,c\n" + "\n".join(map(",".join, cells)))
    assert f"{word!r} in row {row + 1} (line {row + 2}), column {'abc'[column]!r}" in message


@settings(max_examples=100)
@given(
    st.lists(st.sampled_from([*',,;\t \n\n\n\r"#.-12a', "1.5", "NA", "id", "é"]), max_size=40),
    st.booleans(),
)
def test_any_text_is_read_or_refused_with_a_cause(read, pieces, transpose):
    try:
        table = read("".join(pieces), transpose=transpose).table
    except InputError as error:
        assert "seems damaged" not in str(error)
    else:
        assert table.columns.is_unique
        assert not table.empty


@given(st.binary(max_size=60))
def test_any_bytes_are_read_or_refused(read, data):
    with contextlib.suppress(InputError):
        table = read(data).table
        assert table.columns.is_unique and table.size


@given(st.floats(-1e12, 1e12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers(value, marks):
    text = f"{value:,.3f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, marks[1]) == float(f"{value:.3f}")


@given(st.lists(st.sampled_from(["", "a", "a.1", "a.2", "V1", "V2"])))
def test_names_become_unique_and_first_uses_stay(names):
    unique = unique_names(names, Notes())
    assert len(set(unique) - {""}) == len(names)
    assert all(unique[names.index(name)] == name for name in names if name)
