import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import silhouette_score

from gpuvarsel import FitWarning, InputError, VarSelMixture, annotate, from_anndata, transfer

anndata = pytest.importorskip("anndata")

GROUPS = np.arange(60) >= 35
GENES = [f"g{j}" for j in range(6)]


@pytest.fixture(params=[np.asarray, sparse.csr_matrix, sparse.csc_array])
def adata(request):
    """X differs between the groups in g0 and g1, and the layer in g4 and g5."""
    values = np.random.default_rng(0).normal(size=(60, 6))
    values[:, :2] += 8 * GROUPS[:, None]
    return anndata.AnnData(
        request.param(values),
        pd.DataFrame(index=[f"c{i}" for i in range(60)]),
        pd.DataFrame(index=GENES),
        layers={"other": request.param(np.roll(values[:, ::-1], 10, axis=0))},
    )


def fit(X):
    return VarSelMixture(2, n_init=4, random_state=0).fit(X)


def test_fit_predict_and_annotate(adata, tmp_path):
    model = fit(adata)
    assert model.get_feature_names_out().tolist() == ["g0", "g1"]
    assert model.predict(adata[:, ::-1]).tolist() == GROUPS.tolist()
    assert sparse.issparse(model.transform(adata)) == sparse.issparse(adata.X)
    annotate(model, adata)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    assert adata.obs["gpuvarsel"].tolist() == ["0"] * 35 + ["1"] * 25
    assert adata.var_names[adata.var["gpuvarsel_selected"]].tolist() == ["g0", "g1"]
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    assert model.predict(backed).tolist() == GROUPS.tolist()
    backed.file.close()


def test_a_layer(adata):
    model = fit(from_anndata(adata, "other"))
    annotate(model, adata, layer="other", key="k")
    assert adata.obs["k"].astype(int).tolist() == np.roll(GROUPS, 10).tolist()
    assert adata.var["k_selected"].tolist() == [False] * 4 + [True] * 2
    with pytest.warns(FitWarning, match="the layer that was fitted"):
        annotate(model, adata)
    with pytest.raises(InputError, match="may be 'X', 'other'"):
        from_anndata(adata, "raw")


def test_raw_has_more_genes(adata):
    adata.raw = adata
    few = adata[:, ["g3", "g1"]].copy()
    model = fit(from_anndata(few, "raw"))
    assert model.feature_names_in_.tolist() == GENES
    annotate(model, few, layer="raw")
    assert few.var["gpuvarsel_selected"].to_dict() == {"g3": False, "g1": True}


def test_holes_are_filled_by_name(adata):
    model, turned = fit(adata), adata[:, ::-1].copy()
    turned.X[59, 5] = np.nan
    filled = model.impute(turned)
    filled = filled.toarray() if sparse.issparse(filled) else filled.to_numpy()
    assert filled[59, 5] == pytest.approx(8, abs=1)


def test_what_scanpy_plots(adata, tmp_path):
    model = fit(adata)
    annotate(model, adata)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    adata = anndata.read_h5ad(tmp_path / "cells.h5ad")
    np.testing.assert_allclose(adata.obsm["gpuvarsel_probabilities"], model.predict_proba(adata))
    markers = adata.uns["rank_genes_groups"]
    assert markers["params"]["groupby"] == "gpuvarsel"
    assert markers["names"].dtype.names == tuple(adata.obs["gpuvarsel"].cat.categories)
    assert set(markers["names"]["1"]) == {"g0", "g1"}
    np.testing.assert_allclose(markers["scores"]["1"], 8, rtol=0.2)
    assert silhouette_score(adata.obsm["X_gpuvarsel"], GROUPS) > 0.7

    adata.uns["rank_genes_groups"] = {"params": {"method": "wilcoxon"}}
    annotate(model, adata)
    assert adata.uns["rank_genes_groups"] == {"params": {"method": "wilcoxon"}}
    assert set(adata.uns["gpuvarsel_markers"]["names"]["1"]) == {"g0", "g1"}


def test_rows_beyond_the_maps_sample_go_to_their_neighbours(monkeypatch):
    monkeypatch.setattr("gpuvarsel.plot_data.projections._ROWS", 100)
    groups = np.arange(300) % 2
    cells = anndata.AnnData(np.random.default_rng(0).normal(size=(300, 5)) + 6 * groups[:, None])
    annotate(fit(cells), cells)
    assert silhouette_score(cells.obsm["X_gpuvarsel"], groups) > 0.6


def test_covariates_and_batches_come_from_obs(adata):
    adata.obs["age"], adata.obs["plate"] = np.linspace(-1, 1, 60) ** 2, ["a", "b"] * 30
    model = VarSelMixture(2, n_init=4, random_state=0).fit(adata, covariates=adata.obs[["age"]])
    for given in {}, {"covariates": "age"}, {"covariates": adata.obs[["age"]]}:
        annotate(model, adata, **given)
        assert adata.obs.pop("gpuvarsel").astype(int).tolist() == GROUPS.tolist()
    with pytest.raises(InputError, match="no column 'sex'"):
        annotate(model, adata, covariates=["sex"])

    found = transfer(fit(adata), adata[:, 1:], batch=adata.obs["plate"])
    for given in {}, {"batch": "plate"}, {"batch": ["a", "b"] * 30}:
        annotate(found, adata, **given)
        assert adata.obs.pop("gpuvarsel").astype(int).tolist() == GROUPS.tolist()
    assert adata.obs["gpuvarsel_outlier"].tolist() == found.outliers_.tolist()
