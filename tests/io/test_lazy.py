"""Matrices that stay on disk: they equal what is loaded, and damage is named."""

import gzip
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuvarsel import FitWarning, InputError, read_table
from gpuvarsel.data.opening import lazy_table
from gpuvarsel.io import read_source
from gpuvarsel.io.common import chunked, limits
from gpuvarsel.io.common.backed import as_dask
from gpuvarsel.io.common.lazy_table import LazyTable
from tests.tables import fit

anndata = pytest.importorskip("anndata")
h5py = pytest.importorskip("h5py")
zarr = pytest.importorskip("zarr")
da = pytest.importorskip("dask.array")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:(anndata|zarr)")

COUNTS = np.random.default_rng(0).poisson(0.7, (60, 25)).astype(np.float32)
STORAGES = {"csr": sparse.csr_matrix, "csc": sparse.csc_matrix, "dense": np.asarray}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunked, "CHUNK_CELLS", 200)


def save(path, storage="csr", values=COUNTS, **writing):
    n_rows, n_columns = values.shape
    facts = {"type": pd.Categorical(np.resize(["T", "B", "NA"], n_rows)), "age": range(n_rows)}
    obs = pd.DataFrame(facts, [f"c{row}" for row in range(n_rows)])
    var = pd.DataFrame(index=["g1", *(f"g{column}" for column in range(1, n_columns))])
    store = STORAGES[storage]
    data = anndata.AnnData(store(values), obs, var, layers={"twice": store(2 * values)})
    data.raw = data
    (data.write_zarr if path.suffix == ".zarr" else data.write_h5ad)(path, **writing)
    return path


def save_bed(path, n_people=11, n_variants=70):
    bed_reader = pytest.importorskip("bed_reader")
    dosages = np.random.default_rng(0).choice([0, 1, 2, np.nan], (n_people, n_variants))
    bed_reader.to_bed(path, dosages, {"sid": [f"g{variant}" for variant in range(n_variants)]})
    return path


def cells(array):
    """Chunk by chunk, each of which must be as the array declares."""
    blocks = np.empty(array.numblocks, object)
    for place in np.ndindex(array.numblocks):
        block = pickle.loads(pickle.dumps(array.blocks[place])).compute(scheduler="sync")
        assert (block.shape, block.dtype) == (array.blocks[place].shape, array.dtype)
        assert type(block) is type(array._meta)
        blocks[place] = block.toarray() if sparse.issparse(block) else block
    return np.block(blocks.tolist())


def lazily(path, **options):
    return read_source(path, lazy_above=0, **options).matrix.matrix


def assert_lazy_equals_eager(path, **options):
    eager, lazy = read_source(path, **options), read_source(path, lazy_above=0, **options)
    assert isinstance(lazy.matrix, LazyTable)
    variables = eager.table.drop(columns=lazy.table.columns)
    np.testing.assert_array_equal(cells(lazy.matrix.matrix), variables.to_numpy(float))
    assert list(lazy.matrix.columns) == list(variables.columns)
    pd.testing.assert_index_equal(lazy.matrix.index, eager.table.index)
    for name in lazy.table:
        pd.testing.assert_series_equal(lazy.table[name], eager.table[name])
    assert (lazy.notes, lazy.id_column) == (eager.notes, eager.id_column)
    assert lazy.annotations is eager.annotations or lazy.annotations.equals(eager.annotations)


@pytest.mark.parametrize("suffix", [".h5ad", ".zarr"])
@pytest.mark.parametrize("storage", STORAGES)
def test_an_anndata_reads_the_same_lazily(tmp_path, suffix, storage):
    path = save(tmp_path / f"a{suffix}", storage)
    np.testing.assert_array_equal(read_table(path).to_numpy(float), COUNTS)
    for options in (
        {"keep": ["type", "absent"], "kinds": "count"},
        {"id": "age", "layer": "twice", "kinds": {"g3": "count"}},
        {"id": False, "layer": "raw", "na_values": 2},
        {"columns": ["g2*", "g1.1"], "keep": "age"},
        {"transpose": True, "columns": "c5*"},
    ):
        assert_lazy_equals_eager(path, **options)


@pytest.mark.parametrize("n_people", [11, 12])
def test_a_bed_reads_the_same_lazily(tmp_path, n_people):
    path = save_bed(tmp_path / "a.bed", n_people)
    for options in ({}, {"columns": "g6*", "keep": "SEX"}, {"na_values": 2}):
        assert_lazy_equals_eager(path, **options)
    assert lazily(path).dtype == np.float32 and lazily(path).numblocks[0] == 1


@pytest.mark.parametrize("dtype", ["f8", ">f4", "i2", "f2"])
def test_a_bare_zarr_array_is_a_matrix_without_names(tmp_path, dtype):
    path = tmp_path / "a.zarr"
    zarr.save_array(str(path), COUNTS.astype(dtype))
    assert list(read_table(path).columns[:2]) == ["V1", "V2"]
    assert_lazy_equals_eager(path)
    assert_lazy_equals_eager(path, transpose=True)


@pytest.mark.parametrize(
    ("storage", "values", "whole_axis"),
    [("csr", COUNTS.T, 1), ("csc", COUNTS, 0), ("dense", COUNTS, 1), ("dense", COUNTS.T, 0)],
)
def test_chunks_follow_the_storage(tmp_path, storage, values, whole_axis):
    array = lazily(save(tmp_path / "a.h5ad", storage, values))
    assert array.numblocks[whole_axis] == 1 and array.numblocks[1 - whole_axis] > 3
    assert len(array.dask) == array.npartitions
    assert (array.compute() != STORAGES[storage](values)).sum() == 0


def test_cuts_keep_to_the_blocks_of_the_store():
    assert chunked.even_cuts(20, 25, block=3) == [0, 6, 12, 18, 20]
    assert chunked.even_cuts(30, 25, block=12) == [0, 12, 24, 30]
    assert chunked.even_cuts(45, 25, block=30) == [0, 15, 30, 45]


def test_only_a_large_matrix_stays_on_disk(tmp_path, monkeypatch):
    path = save(tmp_path / "a.h5ad", "dense")
    assert read_source(path, lazy_above=COUNTS.nbytes).matrix is None
    assert read_source(path, lazy_above=COUNTS.nbytes - 1).matrix.n_bytes == COUNTS.nbytes
    packed = tmp_path / "a.h5ad.gz"
    packed.write_bytes(gzip.compress(path.read_bytes()))
    assert read_source(packed, lazy_above=0).matrix is None
    monkeypatch.setattr(limits, "MAX_COLUMNS", 5)
    assert read_source(path, lazy_above=10**9).matrix.shape == COUNTS.shape


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "g1.1"}, "'g1.1' then cannot be set aside"),
        ({"id": "g3"}, "--id then cannot name the variable 'g3'"),
        ({"kinds": {"age": "count"}}, "--kind then cannot .* 'age'"),
        ({}, r"pip install 'gpuvarsel\[dask\]'"),
    ],
)
def test_what_cannot_be_lazy_is_loaded_or_refused(tmp_path, monkeypatch, options, message):
    path = save(tmp_path / "a.h5ad")
    if not options:
        monkeypatch.setitem(sys.modules, "dask.array", None)
    assert read_source(path, lazy_above=0, **options).matrix is None
    monkeypatch.setattr(limits, "MAX_BYTES", 100)
    with pytest.raises(InputError, match=message):
        read_source(path, lazy_above=0, **options)


def test_zarr_names_its_extra(tmp_path, monkeypatch):
    path = save(tmp_path / "a.zarr")
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(InputError, match=r"needs zarr.*gpuvarsel\[dask\]"):
        read_table(path)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("options", [{}, {"transpose": True, "columns": "c4*"}])
def test_an_infinity_is_located(tmp_path, storage, options):
    values = COUNTS.copy()
    values[41, 20] = np.inf
    path = save(tmp_path / "a.h5ad", storage, values)
    with pytest.raises(InputError, match="row 42, column 21 is inf"):
        cells(lazily(path, **options))
    assert np.isnan(cells(lazily(path, na_values="inf", **options))).sum() == 1


@pytest.mark.parametrize(
    ("part", "value", "message"),
    [("indices", 25, "outside"), ("indices", -1, "outside"), ("indptr", 10**6, "indptr")],
)
def test_damaged_indices_are_refused(tmp_path, part, value, message):
    path = save(tmp_path / "a.h5ad")
    array = lazily(path)
    with h5py.File(path, "r+") as file:
        file["X"][part][5] = value
    with pytest.raises(InputError, match=rf"a\.h5ad: rows 1 to \d+ cannot be read.*{message}"):
        array.compute()
    with pytest.raises(InputError, match=message):
        lazily(path).compute()


def in_small_files(path):
    matrix, group = sparse.csr_matrix(COUNTS), zarr.open_group(path, mode="w")
    anndata.io.write_elem(group, "obs", pd.DataFrame(index=list(map(str, range(60)))))
    anndata.io.write_elem(group, "var", pd.DataFrame(index=list(map(str, range(25)))))
    anndata.io.write_elem(group, "X", matrix, dataset_kwargs={"chunks": (120,)})
    return path


def chunk_file(folder):
    return min(file for file in folder.rglob("*") if file.is_file() and file.name[-1].isdigit())


@pytest.mark.parametrize("part", ["data", "indices", "indptr"])
def test_a_lost_chunk_file_is_not_read_as_zeros(tmp_path, part):
    path = in_small_files(tmp_path / "a.zarr")
    array = lazily(path)
    chunk_file(path / "X" / part).unlink()
    for read in (array.compute, lambda: lazily(path), lambda: read_table(path)):
        with pytest.raises(InputError, match=rf"a\.zarr: .*{part}"):
            read()


def test_a_chunk_file_that_cannot_be_unpacked_is_named(tmp_path):
    path = in_small_files(tmp_path / "a.zarr")
    chunk_file(path / "X" / "data").write_bytes(b"not what was written")
    with pytest.raises(InputError, match=r"a\.zarr: rows 1 to \d+ cannot be read.*damaged"):
        lazily(path).compute()


def test_a_dense_matrix_that_lacks_a_chunk_file_gets_a_caution(tmp_path):
    path = save(tmp_path / "a.zarr", "dense", chunks=(10, 25))
    chunk_file(path / "X").unlink()
    with pytest.warns(FitWarning) as caught:
        read_table(path)
    assert any("lacks 1 chunk file" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", ["a.h5ad", "a.zarr", "a.bed"])
def test_a_file_is_found_from_any_folder_and_missed_when_gone(tmp_path, monkeypatch, name):
    path = (save_bed if name == "a.bed" else save)(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    array = lazily(name)
    monkeypatch.chdir(tmp_path.parent)
    array.compute()
    shutil.move(path, tmp_path / "elsewhere")
    with pytest.raises(InputError, match=rf"{name}: \w+ \d+ to \d+ .*No such file.*every worker"):
        array.compute()


def test_a_file_that_changes_is_refused(tmp_path):
    bed, h5ad = lazily(save_bed(tmp_path / "a.bed")), lazily(save(tmp_path / "a.h5ad"))
    (tmp_path / "a.bed").write_bytes((tmp_path / "a.bed").read_bytes()[:-1])
    save(tmp_path / "a.h5ad", values=COUNTS[:50])
    with pytest.raises(InputError, match=r"columns \d+ to \d+ cannot be read.*cut short"):
        bed.compute()
    with pytest.raises(InputError, match="not the file that was opened"):
        h5ad.compute()


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("storage", STORAGES)
def test_a_backed_matrix_is_read_while_its_file_is_open(tmp_path, client, storage, mode):
    data = anndata.read_h5ad(save(tmp_path / "a.h5ad", storage), backed=mode)
    for matrix in (data.X, data.raw.X):
        array, n_bytes = as_dask(matrix)
        assert array.npartitions > 3 and n_bytes > 4000
        np.testing.assert_array_equal(cells(array), COUNTS)
        assert (array.compute(scheduler=client) != STORAGES[storage](COUNTS)).sum() == 0
    matrix = data.X
    data.file.close()
    with pytest.raises(InputError, match="closed"):
        as_dask(matrix)


def test_as_dask_takes_zarr_and_dask_and_nothing_in_memory(tmp_path, client, monkeypatch):
    group = zarr.open_group(save(tmp_path / "a.zarr"), mode="r")
    compressed, n_bytes = as_dask(anndata.io.sparse_dataset(group["X"]))
    np.testing.assert_array_equal(compressed.compute(scheduler=client).toarray(), COUNTS)
    assert n_bytes and as_dask(compressed) == (compressed, None)
    dense, n_bytes = as_dask(zarr.array(COUNTS))
    np.testing.assert_array_equal(cells(dense), COUNTS)
    assert as_dask(dense)[1] == n_bytes == COUNTS.nbytes
    for matrix in (COUNTS, sparse.csr_array(COUNTS), pd.DataFrame(COUNTS), None):
        assert as_dask(matrix) is None
    monkeypatch.setitem(sys.modules, "dask.array", None)
    assert as_dask(zarr.array(COUNTS)) is None


@pytest.mark.parametrize("storage", STORAGES)
def test_a_part_of_a_backed_matrix_stays_on_disk(tmp_path, storage):
    path, mask, genes = save(tmp_path / "a.h5ad", storage), COUNTS[:, 0] > 0, ["g7", "g3"]
    data = anndata.read_h5ad(path, backed="r")
    data.var_names_make_unique()
    parts = [
        (data[mask], COUNTS[mask]),
        (data[:, genes], COUNTS[:, [7, 3]]),
        (data[mask, 2:9], COUNTS[mask, 2:9]),
        (data.raw[:, [7, 3]], COUNTS[:, [7, 3]]),
        (data[mask].raw, COUNTS[mask]),
    ]
    for part, expected in parts:
        table = lazy_table(part)
        assert table.shape == expected.shape
        np.testing.assert_array_equal(cells(table.matrix), expected)
    data.file.close()


@pytest.mark.parametrize("storage", ["csr", "dense"])
def test_a_compression_plugin_is_loaded_or_named(tmp_path, storage):
    plugin = pytest.importorskip("hdf5plugin")
    path = save(tmp_path / "a.h5ad", storage)
    with h5py.File(path, "r+") as file:
        key = "X" if storage == "dense" else "X/data"
        values, attributes = file[key][...], dict(file[key].attrs)
        del file[key]
        file.create_dataset(key, data=values, **plugin.Zstd()).attrs.update(attributes)
    # Only a new process lacks the filters.
    script = f"""
import subprocess
import sys
from gpuvarsel.io import read_source
sys.modules["hdf5plugin"] = None
try:
    read_source({str(path)!r})
except ValueError as error:
    print(error)
del sys.modules["hdf5plugin"]
print(read_source({str(path)!r}).table.to_numpy().sum())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    refusal, total = done.stdout.splitlines()
    assert "pip install hdf5plugin" in refusal
    assert float(total) == COUNTS.sum()


class OnDevice:
    """As a CuPy array, it gives its cells only when asked to copy them."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.ndim = values, values.shape, values.dtype, 2

    def __getitem__(self, index):
        return OnDevice(self.values[index])

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def get(self):
        return self.values


def test_chunks_on_a_gpu_are_copied():
    array = da.from_array(COUNTS, (20, 25)).map_blocks(OnDevice, meta=OnDevice(COUNTS[:0, :0]))
    np.testing.assert_array_equal(cells(lazy_table(array).matrix), COUNTS)
    np.testing.assert_array_equal(fit(array, 2).labels_, fit(COUNTS, 2).labels_)
