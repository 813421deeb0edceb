"""The public data sets, and one table saved in many ways."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from gpuvarsel.io import read_source


def test_data_sets_read_as_pandas_reads_them(data_dir):
    for path in data_dir.glob("*.csv"):
        source = read_source(path)
        expected = pd.read_csv(path)
        assert (source.id_column, source.notes) == (None, []), path.name
        assert source.table.equals(expected), path.name


@pytest.fixture
def inputs(data_dir):
    folder = data_dir.parent / "inputs"
    if not folder.is_dir():
        pytest.skip("no inputs folder beside the data sets")
    return folder


def test_every_way_of_saving_gives_one_table(inputs):
    clean = pd.read_csv(inputs / "clean.csv", index_col=0).reset_index(drop=True)
    files = {path for path in inputs.iterdir() if path.is_file()}
    for path in files - {inputs / "README.md", inputs / "genes_in_rows.tsv"}:
        assert_frame_equal(read_source(path).table.reset_index(drop=True), clean, obj=path.name)


def test_genes_in_rows(inputs):
    path = inputs / "genes_in_rows.tsv"
    assert "--transpose" in read_source(path).notes[-1]
    clean = pd.read_csv(inputs / "clean.csv", index_col=0)
    np.testing.assert_array_equal(read_source(path, transpose=True).table, clean)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("cbio_clinical.txt", (40, 7)),
        ("qualtrics_text.csv", (40, 7)),
        ("surveymonkey_tickboxes.csv", (50, 8)),
        ("shells.arff", (40, 6)),
        ("maxquant_proteinGroups.txt", (12, 28)),
        ("htseq_counts.tsv", (30, 60)),
        ("old_layout.h5ad", (10, 3)),
    ],
)
def test_exports_of_tools(inputs, name, shape):
    if not (inputs / "field" / name).is_file():
        pytest.skip("no exports of tools among the inputs")
    assert read_source(inputs / "field" / name).table.shape == shape
