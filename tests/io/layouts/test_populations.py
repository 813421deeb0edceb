"""PLINK's text, and the files of population genetics that are refused by name."""

import pandas as pd
import pytest

from gpuvarsel import InputError
from gpuvarsel.io import read_source

RAW = "FID IID PAT MAT SEX PHENOTYPE rs1_A rs1_HET rs2_T\nf a 0 0 1 2 0 0 2\nf b 0 0 2 -9 1 1 NA\n"


def test_plink_raw(read):
    assert read(RAW).table.fillna(-1).to_dict("index") == {
        "a": {"rs1_A": 0, "rs2_T": 2},
        "b": {"rs1_A": 1, "rs2_T": -1},
    }
    assert read(RAW, keep="PHENOTYPE").table["PHENOTYPE"].fillna(0).tolist() == [2, 0]


def test_plink_traw(read):
    content = "CHR SNP (C)M POS COUNTED ALT f_a f_b\n1 rs1 0 50 A G 0 1\n1 rs2 0 90 T C 2 1\n"
    assert read(content).table.to_dict("list") == {"rs1": [0, 1], "rs2": [2, 1]}


def structure(gap, copies=2):
    rows = (
        [f"i{j}", 1, 100 + j, 102 + j, 140, 144, *[gap if j % 2 else 90] * 2]
        for j in range(8)
        for _ in range(copies)
    )
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


GENALEX = "2,3,2,2,1\ntitle,,,north,south\nid,pop,A,B,\na,n,120,88,\nb,n,0,90,\nc,s,122,88,\n"


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (structure(-9), "STRUCTURE"),
        (structure(-9, copies=1), "STRUCTURE"),
        ("locA locB locC\n" + structure(-9, copies=1), "STRUCTURE"),
        ("a\tb\tc\td\te\tf\n" + structure(-9).replace(" ", "\t"), "STRUCTURE"),
        (structure("-9.0").replace(" ", ",").replace("i0", "bird 0"), "STRUCTURE"),
        ("2 2 4 2\nlocA\nlocB\n" + "1 0102 0304\n2 0101 0\n" * 3, "FSTAT"),
        ("A title\nlocA\nlocB\nPop\n" + "a , 0102 0304\n" * 4, "Genepop"),
        (GENALEX, "GenAlEx.*--header-line 3"),
        (GENALEX.replace("A,B,", "A,,B"), "GenAlEx.*read.genalex"),
    ],
    ids=range(9),
)
def test_refused_by_name(read, content, name):
    with pytest.raises(InputError, match=name):
        read(content)


def test_the_ways_to_read_them_anyway(read):
    table = read(GENALEX, header_line=3, na_values=0).table
    assert table["A"].fillna(-1).tolist() == [120, -1, 122]
    assert read(structure(-9), header=False).table.shape[0] == 16


def test_genalex_in_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    rows = [[int(c) if c.isdigit() else c for c in line.split(",")] for line in GENALEX.split()]
    pd.DataFrame(rows).to_excel(tmp_path / "a.xlsx", header=False, index=False)
    with pytest.raises(InputError, match="GenAlEx"):
        read_source(tmp_path / "a.xlsx")


def test_structure_without_holes(read, tmp_path):
    assert "STRUCTURE" in read(structure(92)).cautions[0]
    (tmp_path / "a.str").write_text(structure(92))
    with pytest.raises(InputError, match="STRUCTURE"):
        read_source(tmp_path / "a.str")


def test_a_ped_file(tmp_path):
    (tmp_path / "a.ped").write_text("".join(f"f i{j} 0 0 1 -9 A G T T\n" for j in range(8)))
    with pytest.raises(InputError, match="--make-bed"):
        read_source(tmp_path / "a.ped")


def test_two_visits_below_a_header_are_a_table(read):
    source = read("id arm a b c d e f\n" + structure(-9))
    assert source.table.shape == (16, 7)
    assert not any("STRUCTURE" in note for note in source.notes)
