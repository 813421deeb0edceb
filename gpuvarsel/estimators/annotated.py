"""AnnData in, and the clusters and the selection back into it."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.data.dataset import MemoryDataset
from gpuvarsel.data.extras import Extras
from gpuvarsel.data.opening import is_worth_loading, lazy_table, open_lazy
from gpuvarsel.encoding.annotated import is_annotated, matrix_of, stored_matrix
from gpuvarsel.errors import InputError, listing, warn
from gpuvarsel.io.common.layers import RAW
from gpuvarsel.judging.out_of_distribution import checked_chunks
from gpuvarsel.plot_data.embedding import embedding
from gpuvarsel.plot_data.rows import PlotRows
from gpuvarsel.results.prediction import Predictor, joined
from gpuvarsel.results.ranked_markers import ranked_markers
from gpuvarsel.results.tables import names_of

#: The method that is named beside the markers, by which a later call knows them as its own.
METHOD = "gpuvarsel"


def from_anndata(adata: Any, layer: str | None = None) -> Any:
    """Get one matrix of an AnnData with its names, for ``fit``, ``predict`` and the like.

    Parameters
    ----------
    adata : AnnData
    layer : str, optional
        The name of a layer, or ``"raw"``. The default is ``X``, which ``fit(adata)`` also takes.
        If a layer is itself called raw, write ``"layers/raw"`` or ``"raw/X"``.

    Returns
    -------
    DataFrame or sparse matrix
        Or, for a matrix on disk that is over a sixteenth of the free memory, a table that stays
        there.

    Examples
    --------
    >>> import anndata, numpy as np
    >>> from gpuvarsel import from_anndata
    >>> adata = anndata.AnnData(np.zeros((3, 2)), layers={"counts": np.ones((3, 2))})
    >>> adata.var_names = ["CD4", "CD8A"]
    >>> from_anndata(adata, layer="counts").sum().to_dict()
    {'CD4': 3.0, 'CD8A': 3.0}
    """
    _require_annotated(adata)
    table = lazy_table(adata, layer)
    return matrix_of(adata, layer) if is_worth_loading(table) else table


def _require_annotated(adata: Any) -> None:
    if not is_annotated(adata):
        raise InputError(f"adata must be an AnnData; got {type(adata).__name__}.")


def annotate(
    model: Any,
    adata: Any,
    *,
    layer: str | None = None,
    key: str = "gpuvarsel",
    covariates: Any = None,
    batch: Any = None,
) -> None:
    """Write the clusters, their probabilities, the markers and a map into an AnnData.

    Parameters
    ----------
    model : fitted estimator
    adata : AnnData
        The fitted cells or others, which is changed in place.
    layer : str, optional
        The matrix that holds the model's variables, as for ``from_anndata``.
    key : str, default "gpuvarsel"
        The name of what is written. See the notes.
    covariates, batch : optional
        Those of the fit: their values, or the names of columns of ``obs``. The default is the
        columns of ``obs`` that have the fit's names.

    Notes
    -----
    It writes these:

    ``obs[key]``, ``obs[key + "_level_1"]``, ...
        The clusters, as categories "0", "1", ..., and each level of an ``AutoMixture``.
    ``obsm[key + "_probabilities"]``, ``obs[key + "_probability"]``
        Each cell's probabilities, and the highest.
    ``obs[key + "_outlier"]``
        ``outliers_``, for the fitted or transferred cells.
    ``var[key + "_selected"]``, ``var[key + "_power"]``
        The selection, and the discriminative power.
    ``uns[key + "_markers"]``
        Up to 200 selected variables for each cluster, in the form of scanpy's
        ``rank_genes_groups``: ``scores`` are effect sizes, ``pvals_adj`` are q-values, and
        ``pvals`` is empty. ``uns["rank_genes_groups"]`` gets a copy, unless it holds another
        analysis.
    ``obsm["X_" + key]``
        A map, for ``sc.pl.embedding(adata, key, color=key)``. A matrix that is read in passes gets
        none.

    Examples
    --------
    >>> import anndata, numpy as np
    >>> from gpuvarsel import VarSelMixture, annotate
    >>> values = np.random.default_rng(0).normal(size=(60, 5))
    >>> values[:20, :3] += 6
    >>> adata = anndata.AnnData(values)
    >>> annotate(VarSelMixture(2, random_state=0).fit(adata), adata)
    >>> adata.obs["gpuvarsel"].value_counts().tolist(), adata.obsm["X_gpuvarsel"].shape
    ([40, 20], (60, 2))
    """
    _require_annotated(adata)
    if not hasattr(adata, "obs"):
        raise InputError("raw has no obs to write to. Pass the AnnData itself, with layer='raw'.")
    predictor = Predictor.of(model)
    extras = Extras(None, _from_obs(covariates, adata.obs), _from_obs(batch, adata.obs))
    extras = extras.required_by(predictor.result.preparation.covariates, adata.obs, len(adata.obs))
    membership, by_level, chart = _clustered(predictor, adata, layer, extras)
    labels, result = membership.argmax(1), predictor.result
    is_fitted = np.array_equal(labels, result.labels)
    if len(labels) == len(result.labels) and not is_fitted:
        warn(
            "These clusters differ from labels_. If these are the fitted cells in their order, "
            "give annotate the layer that was fitted."
        )
    variables, names = model.variables_, adata.var_names
    power = variables["discriminative_power"].to_numpy()
    facts = pd.DataFrame({"selected": model.support_, "power": power}, variables.index)
    held = stored_matrix(adata, layer)[1].var_names
    is_named = variables.index.isin(held).any()
    if len(facts) == len(names) and (not is_named or variables.index.equals(names)):
        facts.index = pd.RangeIndex(len(facts))
    elif facts.index.is_unique:
        facts = facts.reindex(names)
    else:
        raise InputError("The model's names repeat. Call var_names_make_unique before the fit.")

    clusters = list(map(names_of(result).short, range(result.n_clusters)))
    adata.obs[key] = pd.Categorical.from_codes(labels, clusters).remove_unused_categories()
    for place, nested in enumerate(by_level, 1):
        adata.obs[f"{key}_level_{place}"] = pd.Categorical(nested).rename_categories(
            names_of(result).short
        )
    adata.var[f"{key}_selected"] = facts["selected"].eq(True).to_numpy()
    adata.var[f"{key}_power"] = facts["power"].to_numpy(float)
    adata.obs[f"{key}_probability"] = membership.max(1)
    adata.obsm[f"{key}_probabilities"] = membership
    if result.auto is not None and is_fitted:
        adata.obs[f"{key}_outlier"] = result.auto.outliers.copy()
    elif f"{key}_outlier" in adata.obs.columns:
        # An earlier call's marks would be wrong, and a lazy obs cannot drop a column.
        adata.obs[f"{key}_outlier"] = np.full(len(labels), np.nan)
    adata.obsm.pop(f"X_{key}", None)
    if chart is not None:
        adata.obsm[f"X_{key}"] = chart
    listed = np.array(variables.index if is_named else held, object)
    markers: dict[str, Any] = dict(ranked_markers(result, listed, np.unique(labels)))
    markers["params"] = {"groupby": key, "reference": "rest", "method": METHOD}
    markers["params"] |= {"use_raw": layer == RAW, "corr_method": "benjamini-hochberg"}
    adata.uns[f"{key}_markers"] = markers
    if adata.uns.get("rank_genes_groups", markers).get("params", {}).get("method") == METHOD:
        adata.uns["rank_genes_groups"] = copy.deepcopy(markers)


def _from_obs(given: Any, obs: pd.DataFrame) -> Any:
    """Return the columns that are named, or else the values that are given."""
    is_list = isinstance(given, list | tuple) and len(given) != len(obs)
    if not (isinstance(given, str) or (is_list and all(isinstance(each, str) for each in given))):
        return given
    names = list(given) if is_list else [given]
    if absent := [name for name in names if name not in obs]:
        raise InputError(f"obs has no column {listing(absent)}. It has {listing(list(obs))}.")
    return obs[names]


def _clustered(
    predictor: Predictor, adata: Any, layer: str | None, extras: Extras
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray | None]:
    """Return the rows' probabilities, their labels at each level, and their places on a map."""
    table = open_lazy(adata, predictor.machine, layer) or matrix_of(adata, layer)
    data, auto = predictor.open(table, extras), predictor.result.auto
    places = range(0 if auto is None else max(len(auto.levels), 1))
    chunks = [
        (predictor.at_level(finest), *(predictor.at_level(finest, p).argmax(1) for p in places))
        for finest in checked_chunks(predictor, data, table)
    ]
    membership, *by_level = map(joined, zip(*chunks, strict=True))
    if not isinstance(data, MemoryDataset):
        return membership, by_level, None
    return membership, by_level, embedding(PlotRows.encoded(predictor, data, membership, None))
