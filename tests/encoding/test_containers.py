"""Every kind of container gives the array's result, and is left as it was."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import sparse

from gpuvarsel import InputError
from tests.tables import assert_sound, blobs, fit, mixed, named

# Quarters are exact in every floating-point type, and some of them are zero.
X = np.round(4 * blobs()[0]) / 4
pytestmark = pytest.mark.filterwarnings("ignore:Sparse CSR tensor support is in beta")


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def with_repeated_entries(array):
    half = sparse.csr_array(array / 2)
    parts = half.data.repeat(2), half.indices.repeat(2), 2 * half.indptr
    return sparse.csr_array(parts, shape=array.shape)


CONTAINERS = {
    "list": np.ndarray.tolist,
    "float32": lambda X: X.astype(np.float32),
    "float16": lambda X: X.astype(np.float16),
    "big-endian": lambda X: X.astype(">f8"),
    "object": lambda X: X.astype(object),
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "negative strides": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "field of records": lambda X: np.rec.fromarrays([X, X.astype("i1")])["f0"],
    "masked": np.ma.masked_invalid,
    "matrix": lambda X: sparse.csr_matrix(X).todense(),
    "frame": named,
    "unnamed frame": pd.DataFrame,
    "nullable frame": lambda X: named(X).astype("Float64"),
    "object frame": lambda X: named(X).astype(object),
    "sparse frame": lambda X: named(X).astype(pd.SparseDtype(float, 0.0)),
    "sparse frame of NaN": lambda X: named(X).astype(pd.SparseDtype(float)),
    "tensor": torch.tensor,
    "tensor with gradient": lambda X: torch.tensor(X, requires_grad=True),
    "bfloat16": lambda X: torch.tensor(X, dtype=torch.bfloat16),
    "coo tensor": lambda X: torch.tensor(X).to_sparse(),
    "csr tensor": lambda X: torch.tensor(X).to_sparse_csr(),
    "sparse bfloat16": lambda X: torch.tensor(X, dtype=torch.bfloat16).to_sparse(),
    "csr": sparse.csr_array,
    "csc matrix": sparse.csc_matrix,
    "dok": sparse.dok_array,
    "coo": sparse.coo_array,
    "csr with repeats": with_repeated_entries,
}


@pytest.fixture(scope="module")
def expected():
    return fit(X)


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_is_read_alike(expected, name):
    table = CONTAINERS[name](X)
    assert fit(table, 1).micl_ == pytest.approx(fit(X, 1).micl_, abs=1e-6)
    np.testing.assert_allclose(expected.predict_proba(table), expected.predict_proba(X))
    np.testing.assert_array_equal(dense(expected.transform(table)), X[:, :3])


@pytest.mark.parametrize(
    "name", ["float32", "read-only", "negative strides", "frame", "tensor with gradient", "csr"]
)
def test_the_container_does_not_change_the_search(expected, name):
    table = CONTAINERS[name](X)
    model = fit(table)
    assert_sound(model, table)
    np.testing.assert_array_equal(model.labels_, expected.labels_)
    np.testing.assert_array_equal(model.support_, expected.support_)
    assert model.micl_ == pytest.approx(expected.micl_, abs=1e-6)


@pytest.mark.parametrize("name", CONTAINERS)
@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")
def test_holes_are_filled_in_every_container(expected, name):
    incomplete = X.copy()
    incomplete[3, 0] = incomplete[5, 6] = np.nan
    table = CONTAINERS[name](incomplete)
    filled = expected.impute(table)
    np.testing.assert_allclose(dense(filled), expected.impute(incomplete), atol=0.02)
    np.testing.assert_array_equal(dense(table), incomplete)


def dense(table):
    if isinstance(table, torch.Tensor):
        return table.detach().to_dense().double().numpy()
    if isinstance(table, pd.DataFrame):
        return table.astype(object).to_numpy(na_value=np.nan).astype(float)
    return table.toarray() if sparse.issparse(table) else np.asarray(table, float)


@pytest.mark.parametrize(
    "name", ["float32", "tensor", "bfloat16", "coo tensor", "csr tensor", "csr"]
)
def test_results_come_back_in_the_same_container(expected, name):
    table = CONTAINERS[name](X)
    for result in expected.transform(table), expected.impute(table):
        assert (type(result), result.dtype) == (type(table), table.dtype)
        assert getattr(result, "layout", None) == getattr(table, "layout", None)


def test_sparse_counts_and_categories_equal_dense_ones():
    truth = blobs()[1]
    counts = np.random.default_rng(0).poisson(0.3 + 4 * np.outer(truth, np.arange(8) < 4))
    for kinds in "count", "categorical":
        model = fit(sparse.csr_array(counts), kinds=kinds)
        assert model.micl_ == pytest.approx(fit(counts, kinds=kinds).micl_)


def test_text_in_an_array_or_a_list():
    table = mixed(missing=0.1)[0]
    expected = fit(table)
    for cells in table.to_numpy(), table.to_numpy().tolist():
        model = fit(cells)
        assert model.micl_ == pytest.approx(expected.micl_)
        np.testing.assert_array_equal(model.impute(cells)[:, 4], expected.impute(table).colour)


def test_an_array_of_booleans_is_categorical():
    flags = np.c_[X > 2, np.ones(len(X), bool)]
    model = fit(flags, kinds="categorical")
    assert model.micl_ == pytest.approx(fit(flags.astype(float)).micl_)
    assert model.sample(3)[0][7].tolist() == [True] * 3
    assert_sound(model, np.ma.masked_array(flags))


def test_columns_are_matched_by_name(mixed_fit):
    model, table = mixed_fit
    shuffled = table.iloc[:, ::-1].assign(day=pd.Timestamp("2020-01-01"))
    np.testing.assert_array_equal(model.predict_proba(shuffled), model.predict_proba(table))
    with pytest.raises(InputError, match=r"lacks 2 .* 'noise', 'site'"):
        model.predict(table.drop(columns=["noise", "site"]))


def test_columns_without_names_are_matched_by_position(mixed_fit):
    model, table = mixed_fit
    np.testing.assert_array_equal(model.predict(table.to_numpy()), model.labels_)
    with pytest.raises(InputError, match=r"has 7 features.* expecting 8"):
        model.predict(table.to_numpy()[:, 1:])


def test_each_row_alone_is_predicted_as_in_the_table(mixed_fit):
    model, table = mixed_fit
    rows = [pd.DataFrame([row]) for row in table.head(20).to_dict("records")]
    alone = np.concatenate([model.score_samples(row) for row in rows])
    np.testing.assert_allclose(alone, model.score_samples(table)[:20])


def test_repeated_names_need_the_order_of_the_fit():
    table = pd.DataFrame(X, columns=list("aabcdef"))
    model = fit(table)
    assert_sound(model, table)
    with pytest.raises(InputError, match="names repeat"):
        model.predict(table.iloc[:, ::-1])
