"""A sample sheet is joined by id, and a join that is in doubt says so."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuvarsel import InputError, read_table
from gpuvarsel.io import read_source
from gpuvarsel.io.common.id_matching import match_ids

IDS = [f"S-{n}" for n in range(1, 9)]
BATCHES = list("aabbccdd")
COUNTS = pd.DataFrame(
    np.random.default_rng(0).poisson(50, (8, 12)),
    pd.Index(IDS, name="sample"),
    [f"g{n}" for n in range(12)],
)
SHEET = pd.DataFrame({"batch": BATCHES, "library": IDS, "age": range(90, 10, -10)})
SHUFFLED = SHEET.iloc[[3, 0, 7, 1, 6, 2, 5, 4]]


@pytest.fixture
def join(tmp_path):
    def join(sheet=SHUFFLED, table=COUNTS, **options):
        table.to_csv(tmp_path / "counts.csv", index=table.index.name is not None)
        if isinstance(sheet, pd.DataFrame):
            sheet.to_csv(tmp_path / "sheet.csv", index=False)
            sheet = tmp_path / "sheet.csv"
        return read_source(tmp_path / "counts.csv", samples=sheet, **options)

    return join


@pytest.mark.parametrize("transpose", [None, False, True])
def test_the_ids_settle_the_orientation(join, transpose):
    table = COUNTS if transpose is None else COUNTS.T.rename_axis("gene")
    source = join(table=table, transpose=bool(transpose))
    assert source.table.to_dict() == COUNTS.to_dict()
    assert source.annotations.to_dict("list") == SHEET[["batch", "age"]].to_dict("list")
    assert not source.cautions


@pytest.mark.parametrize("header", ["{} Intensity", "bam/{}.sorted.bam", "TPM.{}"])
def test_ids_inside_a_tools_header(join, header):
    source = join(table=COUNTS.rename(index=header.format).T.rename_axis("gene"))
    assert source.annotations["batch"].tolist() == BATCHES


def _h5ad(sheet, path):
    anndata = pytest.importorskip("anndata")
    anndata.AnnData(np.ones((8, 1)), sheet.set_index("library")).write_h5ad(path)


def _series_matrix(sheet, path):
    lines = [
        ["!Sample_title", *sheet["library"]],
        ["!Sample_characteristics_ch1", *("batch: " + sheet["batch"])],
        ["!series_matrix_table_begin"],
        ["ID_REF", *(f"GSM{n}" for n in range(8))],
        ["!series_matrix_table_end"],
    ]
    path.write_text("".join("\t".join(cells) + "\n" for cells in lines))


WRITERS = {
    "csv": lambda sheet, path: sheet.to_csv(path, sep=";", encoding="utf-16"),
    "tsv.gz": lambda sheet, path: sheet.to_csv(path, sep="\t", index=False),
    "xlsx": lambda sheet, path: sheet.to_excel(path, index=False, startrow=2),
    "parquet": lambda sheet, path: sheet.set_index("library").to_parquet(path),
    "dta": lambda sheet, path: sheet.to_stata(path, write_index=False),
    "h5ad": _h5ad,
    "txt": _series_matrix,
}


@pytest.mark.parametrize("ending", WRITERS)
def test_any_format(join, tmp_path, ending):
    if ending == "parquet":
        pytest.importorskip("pyarrow")
    WRITERS[ending](SHUFFLED.reset_index(drop=True), path := tmp_path / f"sheet.{ending}")
    assert join(path).annotations["batch"].tolist() == BATCHES


def test_one_workbook_for_both(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        COUNTS.to_excel(book, sheet_name="counts")
        SHUFFLED.to_excel(book, sheet_name="samples", index=False)
    assert read_source(path, sheet="counts", samples=path).annotations["batch"].tolist() == BATCHES


@pytest.mark.parametrize("lazy_above", [None, 0])
def test_a_matrix_stays_whole(tmp_path, lazy_above):
    anndata = pytest.importorskip("anndata")
    obs = pd.DataFrame({"batch": list("zzzzzzzz")}, IDS)
    anndata.AnnData(sparse.csr_matrix(COUNTS), obs).write_h5ad(tmp_path / "a.h5ad")
    SHUFFLED.to_csv(sheet := tmp_path / "sheet.csv", index=False)
    source = read_source(
        tmp_path / "a.h5ad", samples=sheet, keep="bat*", as_matrix=True, lazy_above=lazy_above
    )
    assert source.matrix.shape == COUNTS.shape
    assert source.table.to_dict("list") == {"batch": BATCHES}


@pytest.mark.parametrize(
    ("ours", "theirs", "places"),
    [
        (["X1.a", "X2.b", "Xu"], ["2-b", "Xu", "1-a", "u"], [2, 0, 1]),
        (["007", "010", "12E3"], ["10", "1.20E+04", "7.0"], [2, 0, 1]),
        (["3-1", "SEPT2", "4-5"], ["2-Sep", "2031-05-04 00:00:00", "01-Mar"], [2, 0, 1]),
        (["wt 1", "KO_1"], ["ko-1", "WT_1"], [1, 0]),
        (["A.1", "A.2"], ["A-1", "A 1", "A-2"], [-1, 2]),
        (["A.1", "A-1"], ["A-1", "A.1"], [1, 0]),
        (["01", "001"], ["1"], [-1, -1]),
        (["S1", "S11", "S1_1"], ["S1.1", "S111"], [-1, -1, 0]),
        (["run_1", "run_2", "run_3"], ["1", "2", "3"], [-1, -1, -1]),
    ],
)
def test_respelt_ids_match_only_without_ambiguity(ours, theirs, places):
    assert match_ids(ours, theirs).tolist() == places


def test_ids_that_one_side_lacks(join):
    source = join(SHUFFLED.replace({"S-2": "S-99"}))
    assert source.annotations["batch"].fillna("").tolist() == ["a", "", *BATCHES[2:]]
    assert ["'S-2'" in source.cautions[0], "'S-99'" in source.cautions[1]] == [True, True]


def test_repeated_ids(join):
    twice = pd.concat([SHUFFLED, SHEET.iloc[[4]]], ignore_index=True)
    source = join(twice)
    assert source.annotations["batch"].tolist() == BATCHES
    assert "'S-5'" in source.cautions[0]
    twice.loc[8, "batch"] = "z"
    with pytest.raises(InputError, match=r"repeats the ids 'S-5'.*'batch'"):
        join(twice)


def test_row_numbers_do_not_pass_for_numeric_ids(join):
    table = COUNTS.set_axis(pd.Index(range(1, 9), name="id"))
    sheet = SHUFFLED.assign(library=SHUFFLED.index + 1)
    sheet.insert(0, "", range(1, 9))
    assert join(sheet, table).annotations["batch"].tolist() == BATCHES
    assert "only number its lines" in join(sheet.drop(columns="library"), table).cautions[0]


def test_two_columns_of_the_ids(join):
    sheet = SHEET.assign(partner=IDS[::-1])
    with pytest.raises(InputError, match="Both 'library' and 'partner'"):
        join(sheet)
    assert (
        join(sheet.rename(columns={"library": "sample"})).annotations["batch"].tolist() == BATCHES
    )


def test_refusals_and_their_remedies(join, tmp_path):
    with pytest.raises(InputError, match=r"'S-1'.*'library' starts with 'T4'"):
        join(SHUFFLED.replace("S-", "T", regex=True))
    with pytest.raises(InputError, match="leave out --transpose"):
        join(transpose=True)
    unlabelled = COUNTS.reset_index(drop=True).assign(library=IDS)
    with pytest.raises(InputError, match="pass --id 'library'"):
        join(table=unlabelled)
    assert join(table=unlabelled, id="library").annotations["batch"].tolist() == BATCHES
    with pytest.raises(FileNotFoundError, match=r"sample sheet .*none\.csv"):
        join(tmp_path / "none.csv")
    with pytest.raises(InputError, match="name of a file"):
        read_table(tmp_path / "counts.csv", samples=SHEET)


def test_the_sheets_columns_are_never_variables(join):
    for options in {"kinds": {"age": "continuous"}}, {"kinds": {"*": "count"}}, {"columns": "*"}:
        assert list(join(**options).table) == list(COUNTS)
    assert join(id="age").table.index.tolist() == SHEET["age"].tolist()
    assert "its own 'g1'" in join(SHEET.assign(g1=0)).cautions[0]


def test_zero_stays_a_value_in_the_sheet(join):
    facts = join(SHEET.assign(died=[0, 1, -9, 1] * 2), na_values=[0, -9]).annotations
    np.testing.assert_array_equal(facts["died"], [0, 1, np.nan, 1] * 2)
