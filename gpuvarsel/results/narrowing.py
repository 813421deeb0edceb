"""A result, cut down to some of its table's rows or columns."""

from dataclasses import replace

import numpy as np

from gpuvarsel.results.result import Result


def on_columns(result: Result, columns: np.ndarray) -> Result:
    """Return the result on these columns, ascending. A classifier must read just those.

    Its scores, and the markers of its levels, still describe the whole table.
    """
    steps = tuple(step.take(columns) for step in result.preparation.steps)
    if (auto := result.auto) is not None:
        assert np.array_equal(auto.classifier.columns, columns)  # type: ignore[arg-type]
        views = (
            replace(
                v,
                support_=v.support_[columns],
                discriminative_power_=v.discriminative_power_[columns],
            )
            for v in auto.views
        )
        is_kept = np.isin(np.flatnonzero(result.support), columns)
        auto = replace(
            auto,
            classifier=replace(auto.classifier, columns=None),
            effects=auto.effects[:, columns],
            views=tuple(views),
            levels=tuple(replace(each, support_=each.support_[columns]) for each in auto.levels),
            presence=None if auto.presence is None else auto.presence[:, columns],
            tests=None if auto.tests is None else auto.tests[..., is_kept],
        )
    return replace(
        result,
        schema=result.schema.take(columns),
        mixture=result.mixture.on(columns),
        support=result.support[columns],
        power=result.power[columns],
        differences=None if result.differences is None else result.differences[:, columns],
        preparation=replace(result.preparation, steps=steps),
        auto=auto,
    )


def on_rows(result: Result, rows: np.ndarray) -> Result:
    """Return the result with the labels of these rows alone."""
    if (auto := result.auto) is not None:
        auto = replace(
            auto,
            outliers=auto.outliers[rows],
            views=tuple(replace(each, labels_=each.labels_[rows]) for each in auto.views),
            levels=tuple(replace(each, labels_=each.labels_[rows]) for each in auto.levels),
        )
    return replace(result, labels=result.labels[rows], partition=result.partition[rows], auto=auto)
