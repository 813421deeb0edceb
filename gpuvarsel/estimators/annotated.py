"""AnnData in, and the clusters and the selection back into it."""

from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.encoding.annotated import is_annotated, matrix_of
from gpuvarsel.errors import InputError, warn
from gpuvarsel.results.prediction import Predictor


def from_anndata(adata: Any, layer: str | None = None) -> Any:
    """One matrix of an AnnData with its names, for ``fit``, ``predict`` and the like.

    Parameters
    ----------
    adata : AnnData
    layer : str, optional
        The name of a layer, or ``"raw"``. The default is ``X``, which ``fit(adata)`` also takes.

    Returns
    -------
    DataFrame or sparse matrix
    """
    if not is_annotated(adata):
        raise InputError(f"adata must be an AnnData; got {type(adata).__name__}.")
    return matrix_of(adata, layer)


def annotate(model: Any, adata: Any, *, layer: str | None = None, key: str = "gpuvarsel") -> None:
    """Write each row's cluster to ``adata.obs``, and the selection to ``adata.var``.

    Parameters
    ----------
    model : fitted estimator
    adata : AnnData
        The fitted cells or others, which is changed in place.
    layer : str, optional
        The matrix that holds the model's variables, as for ``from_anndata``.
    key : str, default "gpuvarsel"
        ``obs[key]`` gets the clusters, as categories "0", "1", ... ``var[key + "_selected"]`` gets
        the selection, and ``var[key + "_power"]`` the discriminative power. An ``AutoMixture``
        also writes each of its levels, to ``obs[key + "_level_1"]`` and so on.
    """
    table = from_anndata(adata, layer)
    if not hasattr(adata, "obs"):
        raise InputError("raw has no obs to write to. Pass the AnnData itself, with layer='raw'.")
    labels = model.predict(table)
    if len(labels) == len(model.labels_) and not np.array_equal(labels, model.labels_):
        warn(
            "These clusters differ from labels_. If these are the fitted cells in their order, "
            "give annotate the layer that was fitted."
        )
    variables, names = model.variables_, adata.var_names
    power = variables["discriminative_power"].to_numpy()
    facts = pd.DataFrame({"selected": model.support_, "power": power}, variables.index)
    is_named = variables.index.isin(getattr(table, "names", None) or names).any()
    if len(facts) == len(names) and (not is_named or variables.index.equals(names)):
        facts.index = pd.RangeIndex(len(facts))
    elif facts.index.is_unique:
        facts = facts.reindex(names)
    else:
        raise InputError("The model's names repeat. Call var_names_make_unique before the fit.")

    clusters = np.arange(max(labels.max(), model.labels_.max()) + 1).astype(str)
    adata.obs[key] = pd.Categorical.from_codes(labels, clusters).remove_unused_categories()
    for place, nested in enumerate(_labels_by_level(model, table), 1):
        adata.obs[f"{key}_level_{place}"] = pd.Categorical(nested).rename_categories(str)
    adata.var[f"{key}_selected"] = facts["selected"].eq(True).to_numpy()
    adata.var[f"{key}_power"] = facts["power"].to_numpy(float)


def _labels_by_level(model: Any, table: Any) -> list[np.ndarray]:
    predictor = Predictor.of(model)
    if (auto := predictor.result.auto) is None:
        return []
    finest = predictor.finest(predictor.encode(table))
    return [auto.classifier.at_level(finest, i).argmax(1) for i in range(max(len(auto.levels), 1))]
