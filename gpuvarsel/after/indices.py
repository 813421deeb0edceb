"""Fit indices: one model on one set of variables, with each number of clusters."""

import math
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from gpuvarsel.after import bootstrap
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.after.distinct_rows import distinct_rows
from gpuvarsel.after.indicators import Indicators
from gpuvarsel.after.maxima import Maxima, fits_up_to
from gpuvarsel.arguments import cluster_counts, whole_number
from gpuvarsel.core.models.build import build_model
from gpuvarsel.core.models.full import Collinear
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime import devices
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.encoding.coverage import why_collinear
from gpuvarsel.errors import InputError, warn
from gpuvarsel.preparation.weights import weigh
from gpuvarsel.results.indices import Indices, Line
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.result import Result
from gpuvarsel.wording import indices as say

COUNTS = range(1, 7)


def fit_indices(
    model: Predictor, clustered: Clustered, n_components: Any = COUNTS, n_bootstrap: Any = 0
) -> Indices:
    result, n_bootstrap = model.result, whole_number("n_bootstrap", n_bootstrap, 0)
    indicators = Indicators.of(model, clustered)
    counts = cluster_counts(n_components, len(indicators.values))
    if n_bootstrap and indicators.mass is not None:
        raise InputError(say.NO_BOOTSTRAP)
    total = counts[-1] - 1 + n_bootstrap * sum(count > 1 for count in counts)
    with model.machine.progress(total, "Fitting each number of clusters") as bar:
        try:
            lines = _lines(model, indicators, counts, n_bootstrap, bar)
        except Collinear as found:
            places = indicators.columns[[found.column, *found.parents]].tolist()
            found = Collinear(places[0], places[1:])
            raise InputError(why_collinear(result.schema, found)) from None
    layout = indicators.layout
    is_levels = len(layout.categorical) == len(layout.columns)
    return Indices(
        lines=lines,
        variables=[result.schema.names[j] for j in indicators.columns.tolist()],
        is_selected=_is_selected(result),
        n_columns=len(result.schema.layout.columns),
        covariance=indicators.covariance if len(layout.continuous) else None,
        n_patterns=math.prod(layout.n_levels.tolist()) if is_levels else None,
        n_rows=indicators.total,
        is_survey=indicators.mass is not None,
        n_outliers=clustered.n_outliers,
        n_incomplete=indicators.n_incomplete,
        n_bootstrap=n_bootstrap,
    )


def refuse_survey(weights: Any, meaning: str, X: Any) -> None:
    """Say before a fit that these weights will allow no bootstrap."""
    free = devices.free_bytes(torch.device("cpu"))
    if weigh(weights, meaning, X, (len(weights), 1), free).mass is not None:
        raise InputError(say.NO_BOOTSTRAP)


def _is_selected(result: Result) -> bool:
    return bool(result.support.any() and result.settings.get("support") is None)


def _lines(
    model: Predictor, indicators: Indicators, counts: tuple[int, ...], n_bootstrap: int, bar: tqdm
) -> tuple[Line, ...]:
    values, mass, own = indicators.values, indicators.mass, indicators.membership
    if not len(indicators.layout.continuous):
        rows, mass = distinct_rows(values, mass)
        values, own = values[rows], own[rows]
    own, seed = own[:, np.unique(own.argmax(1))], model.result.seed
    # To pick the best of m sets of variables can add about ln m to a gain.
    n_offered = len(model.result.schema.layout.columns) * _is_selected(model.result)
    handicap = math.log(math.comb(n_offered, values.shape[1]) or 1)

    def work(cells: Cells) -> tuple[Line, ...]:
        bar.update(-bar.n)
        everything = np.ones(values.shape[1], bool)
        core = build_model(cells, indicators.layout, Prior(), indicators.covariance, everything)
        fits = fits_up_to(core, send(cells.device, own.T[None])[0], counts[-1], seed, bar.update)

        def tested(count: int) -> tuple[float, float]:
            if count == 1 or not n_bootstrap:
                return math.nan, math.nan
            if fits[count - 1].gain[0] == fits[count - 2].gain[0]:
                bar.update(n_bootstrap)
                return 1.0, 1.0
            gains = bootstrap.gains(
                core, indicators, fits[count - 2], n_bootstrap, seed, bar.update
            )
            return gains.p_value(), gains.p_value(handicap * (count <= model.result.n_clusters))

        return tuple(_line(core, fits[count - 1], *tested(count)) for count in counts)

    n_rows, n_columns = values.shape
    placement = Placement.choose(model.machine, (n_rows * (1 + n_bootstrap), n_columns), warn)
    needed = devices.working_bytes((n_rows, n_columns), counts[-1], 64 * counts[-1])
    return placement.run(values, work, needed, mass)


def _line(model: Model, fit: Maxima, p_value: float, wary_p_value: float) -> Line:
    table, likelihood, n_clusters = model.table, model.likelihood(False), fit.weights.shape[1]
    support = torch.ones(table.n_variables, dtype=torch.bool, device=table.device)
    # On CUDA, ``entr`` would be compiled at run time.
    entropies = -torch.xlogy(fit.weights, fit.weights)
    sizes, entropy = fetch(table.weighed(fit.weights).sum(2), table.weighed(entropies).sum())
    return Line(
        n_clusters=n_clusters,
        log_likelihood=likelihood.null_log_likelihoods[0] + float(fit.gain[0]),
        n_parameters=likelihood.n_parameters(n_clusters, support),
        entropy=float(entropy),
        smallest_share=float(sizes.min() / sizes.sum()),
        p_value=p_value,
        wary_p_value=wary_p_value,
        collapsed=float(fit.collapsed[0]),
    )
