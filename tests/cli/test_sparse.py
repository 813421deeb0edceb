"""A sparse table goes to the fit as a matrix, and gives what its DataFrame gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuvarsel.cli import reading
from gpuvarsel.cli.parser import parse
from gpuvarsel.io.common import sparse_table
from gpuvarsel.io.common.sparse_table import SparseTable
from gpuvarsel.io.formats import matrices


@pytest.fixture(autouse=True)
def cells(_beside_birds):
    """Two types of cell, an empty cell, a missing value, a repeated gene and one named like a
    weight.
    """
    anndata = pytest.importorskip("anndata")
    random, kind = np.random.default_rng(0), np.arange(60) % 2
    rates = 0.15 + 6 * (np.arange(120) // 10 == kind[:, None])
    counts = random.poisson(rates * random.lognormal(0, 0.3, (60, 1))).astype(np.float32)
    counts[7], counts[3, 50] = 0, np.nan
    ids = pd.Index([f"cell {i}" for i in range(60)], dtype=object)
    names = pd.Index(["finalwt", "twice", "twice", *(f"g{j}" for j in range(117))], dtype=object)
    facts = {
        "kind": pd.Categorical.from_codes(kind, pd.Index(["a", "b"], dtype=object)),
        "age": random.normal(size=60),
        "w": np.arange(60) % 3,
    }
    data = anndata.AnnData(sparse.csr_matrix(counts), pd.DataFrame(facts, ids))
    data.var_names = names
    data.write_h5ad("cells.h5ad", convert_strings_to_categoricals=False)
    pd.DataFrame(counts, ids, names).to_csv("cells.csv")


def table_of(line):
    with pytest.warns(match="finalwt|twice"):
        return reading.read_input(parse(line.split())).table


@pytest.mark.parametrize(
    "line",
    [
        "auto cells.h5ad --truth kind --outcome age --panel",
        "auto cells.h5ad --adjust age --weights w --no-id",
        "fit cells.h5ad --exclude age --permutations 2 --resamples 2",
        "auto cells.csv",
        "auto cells.h5ad --exclude g5 --exclude g1? --exclude age",
        "auto cells.h5ad --columns g* --columns f* --truth kind --id age",
        "fit cells.h5ad --kind count",
        "fit cells.h5ad --kind g1*=count",
    ],
)
def test_the_matrix_gives_what_the_frame_gives(cli, monkeypatch, line):
    def outputs():
        outcome = cli(f"{line} --clusters 2 --starts 4 --seed 0 --json --out out")
        files = {path.name: path.read_text("utf-8") for path in Path("out").glob("*.csv")}
        return outcome.json | {"files": files, "told": outcome.err}

    monkeypatch.setattr(sparse_table, "THIN_CELLS", 1)
    assert isinstance(table_of(line), SparseTable)
    found = outputs()
    monkeypatch.setattr(matrices, "_is_taken_whole", lambda *_: False)
    monkeypatch.setattr(reading, "compress_if_sparse", lambda table: table)
    assert isinstance(table_of(line), pd.DataFrame)
    assert found == outputs()


@pytest.mark.parametrize(
    ("flags", "width"),
    [("--exclude g5", 119), ("--columns t* --columns f*", 3), ("--kind age=continuous", 121)],
)
def test_flags_that_pick_columns_still_do(flags, width):
    assert table_of(f"auto cells.h5ad {flags}").shape == (60, width)


def test_only_a_large_frame_of_mostly_zeros_is_thinned():
    values = np.random.default_rng(0).poisson(0.1, (3000, 1000))
    frame = pd.DataFrame(values).add_prefix("g")
    np.testing.assert_array_equal(sparse_table.compress_if_sparse(frame).matrix.toarray(), values)
    for other in (frame[:100], frame + 1, frame.assign(word="a"), frame.assign(flag=True)):
        assert sparse_table.compress_if_sparse(other) is other
