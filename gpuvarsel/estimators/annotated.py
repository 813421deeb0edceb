"""AnnData in, and the clusters and the selection back into it."""

from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.encoding.annotated import is_annotated, matrix_of, stored_matrix
from gpuvarsel.errors import InputError, warn
from gpuvarsel.io.common.lazy_table import largest_loaded
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.tables import names_of
from gpuvarsel.streaming import opening, predicting, settings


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
        Or, for a matrix on disk that is large for the free memory, a table that stays there.
    """
    _require_annotated(adata)
    if (stream := opening.streamed(adata, Machine(), layer)) is not None:
        stream = (
            stream
            if stream.table.n_bytes or stream.table.size <= settings.EXCERPT_CELLS
            else opening.probed(stream)
        )
        if opening.bytes_of(stream) > largest_loaded():
            return stream.table
    return matrix_of(adata, layer)


def _require_annotated(adata: Any) -> None:
    if not is_annotated(adata):
        raise InputError(f"adata must be an AnnData; got {type(adata).__name__}.")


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
    _require_annotated(adata)
    if not hasattr(adata, "obs"):
        raise InputError("raw has no obs to write to. Pass the AnnData itself, with layer='raw'.")
    labels, by_level = _labels(model, adata, layer)
    result = Predictor.of(model).result
    if len(labels) == len(result.labels) and not np.array_equal(labels, result.labels):
        warn(
            "These clusters differ from labels_. If these are the fitted cells in their order, "
            "give annotate the layer that was fitted."
        )
    variables, names = model.variables_, adata.var_names
    power = variables["discriminative_power"].to_numpy()
    facts = pd.DataFrame({"selected": model.support_, "power": power}, variables.index)
    is_named = variables.index.isin(stored_matrix(adata, layer)[1].var_names).any()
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


def _labels(model: Any, adata: Any, layer: str | None) -> tuple[np.ndarray, list[np.ndarray]]:
    """The model's own, and those of each of its levels."""
    predictor = Predictor.of(model)
    auto = predictor.result.auto
    places = [] if auto is None else list(range(max(len(auto.levels), 1)))
    if (stream := opening.streamed(adata, predictor.machine, layer)) is not None:
        own, *by_level = predicting.labels(predictor, stream, None, [None, *places]).T
        return own, by_level
    table = matrix_of(adata, layer)
    if auto is None:
        return model.predict(table), []
    own, finest = model.predict_proba(table).argmax(1), predictor.finest(predictor.encode(table))
    return own, [auto.classifier.at_level(finest, place).argmax(1) for place in places]
