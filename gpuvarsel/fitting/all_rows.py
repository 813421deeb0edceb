"""From a result over the rows that a fit saw to one over all the user's rows, in their order."""

from dataclasses import replace

import numpy as np

from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.data.extras import Extras
from gpuvarsel.fitting.sample import Sample, rows_of
from gpuvarsel.results.prediction import Predictor, joined
from gpuvarsel.results.result import Result


def over_all_rows(result: Result, sample: Sample, machine: Machine) -> Result:
    """Undo the sample's choice of rows. One of weight 0 is labelled as a new row would be."""
    if sample.is_whole:
        return result
    auto, n_rows = result.auto, sample.whole.shape[0]
    places, first = np.unique(sample.rows, return_index=True)
    levels = [None, *range(len(auto.levels) if auto else 0)]
    predicted = np.zeros((len(levels), n_rows), np.int64)
    if len(absent := np.setdiff1d(np.arange(n_rows), places)):
        model = Predictor(result, machine)
        extras = Extras(None, None if sample.frame is None else sample.frame.iloc[absent])
        predicted[:, absent] = joined(
            np.column_stack([model.at_level(finest, level).argmax(1) for level in levels])
            for finest in model.finest_by_chunks(model.open(rows_of(sample.whole, absent), extras))
        ).T

    def spread(values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        whole = otherwise.copy()
        whole[places] = values[first]
        return whole

    labels = spread(result.labels, predicted[0])
    if auto is not None:
        # A further view has no model to label a row with, so it gives such a row −1.
        further = (
            replace(v, labels_=spread(v.labels_, np.full(n_rows, -1))) for v in auto.views[1:]
        )
        nested = zip(auto.levels, predicted[1:], strict=True)
        auto = replace(
            auto,
            views=(replace(auto.views[0], labels_=labels), *further),
            levels=tuple(replace(each, labels_=spread(each.labels_, new)) for each, new in nested),
            outliers=spread(auto.outliers, np.zeros(n_rows, bool)),
        )
    return replace(result, labels=labels, partition=spread(result.partition, labels), auto=auto)
