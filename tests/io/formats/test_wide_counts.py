"""The quick parser of wide counts gives what pandas gives, or steps aside."""

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import InputError
from gpuvarsel.io import read_source
from gpuvarsel.io.formats import delimited

WIDTH = 2100


def text(cell=None, *, suffix="", sep=",", end="\n", ids='"c {}"', group=True):
    """Counts of up to 15 digits. ``cell`` replaces one in the middle of a later row."""
    random = np.random.default_rng(0)
    counts = random.poisson(0.3, (12, WIDTH)) * 10 ** random.integers(0, 15, (12, WIDTH)) // 7
    rows = [[f"{count}{suffix}" for count in row] for row in counts.tolist()]
    rows[7][900] = rows[7][900] if cell is None else cell
    header = [f"g{j}" for j in range(WIDTH)]
    header[500] = "ID2"
    if ids:
        header, rows = ["", *header], [[ids.format(i), *row] for i, row in enumerate(rows)]
    if group:
        header, rows = [*header, "kind"], [[*row, "ab"[i % 2]] for i, row in enumerate(rows)]
    return end.join(sep.join(row) for row in [header, *rows]) + end


@pytest.mark.parametrize(
    ("content", "options", "is_quick"),
    [
        ({}, {}, True),
        ({"ids": "", "group": False}, {}, True),
        ({"ids": "00{}", "sep": "\t", "end": "\r\n", "group": False}, {}, True),
        ({"group": False}, {"transpose": True}, True),
        ({}, {"na_values": [1], "id": "ID2"}, True),
        ({"suffix": ".0"}, {}, True),
        ({"suffix": ",0", "sep": ";"}, {}, True),
        ({"ids": '"c,{}"'}, {}, False),
        *(({"cell": cell}, {}, False) for cell in ("", "NA", "-1", "1.5", "1e3", "01", " 1")),
        *(({"cell": cell}, {}, False) for cell in ('"1"', "9" * 16)),
        *(({"cell": cell, "suffix": ".0"}, {}, False) for cell in ("1.5", "10", ".0", "1.0.0")),
    ],
)
def test_both_parsers_agree(tmp_path, monkeypatch, content, options, is_quick):
    (tmp_path / "t.csv").write_bytes(text(**content).encode())
    split, found = delimited.split_counts, []

    def read(parser):
        monkeypatch.setattr(delimited, "split_counts", parser)
        try:
            source = read_source(tmp_path / "t.csv", **options)
        except InputError as error:
            return pd.DataFrame(), [str(error)]
        return source.table, source.notes

    table, notes = read(lambda *arguments: found.append(split(*arguments)) or found[0])
    expected, expected_notes = read(lambda *_: None)
    assert (found[0] is not None, notes) == (is_quick, expected_notes)
    assert not (is_quick and table.empty)
    # pandas makes text of a column that is named like an id, and then whole numbers.
    pd.testing.assert_frame_equal(table, expected, check_exact=True, check_dtype=False)
    assert set(table.columns[table.dtypes != expected.dtypes]) <= {"ID2"}


@pytest.mark.parametrize("largest", [10**9 - 1, 2**31, 10**15 - 1])
def test_a_count_is_never_cut_to_32_bits(tmp_path, largest):
    frame = pd.DataFrame(np.eye(3, WIDTH, dtype=np.int64) * largest).add_prefix("g")
    frame.to_csv(tmp_path / "t.csv", index=False)
    np.testing.assert_array_equal(read_source(tmp_path / "t.csv", as_matrix=True).table, frame)
