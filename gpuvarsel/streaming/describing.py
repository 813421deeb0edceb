"""From the sums of ``auto``'s finest clusters over a whole table to its result."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from gpuvarsel.auto.levels import by_size, gaps_among
from gpuvarsel.core.prior import Prior
from gpuvarsel.fitting.auto_levels import gather_levels
from gpuvarsel.fitting.contrasts import Contrast, Describer, contrast
from gpuvarsel.fitting.gather import packed_mixture
from gpuvarsel.fitting.marker_tests import apart, marker_tests
from gpuvarsel.fitting.sample import ids_of
from gpuvarsel.fitting.variable_tests import tests_across_gaps
from gpuvarsel.preparation.notes import codes
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.results.auto import Auto, View
from gpuvarsel.results.classifier import Classifier
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import markers
from gpuvarsel.streaming.memory import give_back, lean
from gpuvarsel.streaming.sums import Asked, Grouped, Sums
from gpuvarsel.streaming.sweeps import Preparing, log_likelihood
from gpuvarsel.streaming.widening import Widening
from gpuvarsel.wording import choices as say


@dataclass(frozen=True)
class Found:
    """What the passes found.

    Attributes:
        labels, views: Each row's finest cluster, and its cluster in each further view.
        sums: What was ``asked`` of the finest clusters: as given, and last as prepared.
    """

    classifier: Classifier
    labels: np.ndarray
    is_outlier: np.ndarray
    views: list[np.ndarray]
    entropy: float
    sums: tuple[Sums, ...] = ()
    asked: tuple[Asked, ...] = ()
    preparing: Preparing | None = None


def described(found: Found, whole: Widening, settings: dict[str, Any]) -> Result:
    """Each finest cluster stands in as one row. The warnings are still to be added."""
    sketch, schema, stream = whole.sketch, whole.schema, whole.excerpt.stream
    small, sizes = sketch.result, found.sums[0].group_sums.size[:, 0]
    levels = sketch.levels._replace(
        groups=np.array([by_size(g, sizes) for g in sketch.levels.groups])
    )
    given, table = found.asked[0].cells(found.sums[0]), whole.table
    table = replace(
        table, cells=found.asked[-1].cells(found.sums[-1]) if found.asked[1:] else given
    )

    own, finest, count = levels.groups[levels.own], np.arange(len(sizes)), small.n_clusters
    between, gaps = lean(contrast, table, own, count), gaps_among(levels.gaps, own)
    between, scores = lean(_scored, found, whole, table, own, between)
    tests = lean(marker_tests, table, given, finest, own, apart(gaps, count), between.support)
    describe = Describer(given, schema, whole.steps)
    view = View(
        own[found.labels], between.support, between.power, gaps, sketch.auto.views[0].choices, count
    )
    auto = Auto(
        _renumbered(found.classifier, levels.groups, whole),
        sketch.auto.covariance,
        scores.pop("gain"),
        found.is_outlier,
        between.effects,
        (
            view,
            *(
                _further(*pair, whole)
                for pair in zip(sketch.auto.views[1:], found.views, strict=True)
            ),
        ),
        presence=describe.presence(finest, own, count),
        tests=tests,
    )
    before, after = sketch.notes
    lone = ids_of(stream.table, np.flatnonzero(found.is_outlier))
    notes = [say.streamed(stream.shape, whole.excerpt.matrix.shape), *codes(schema), *before]
    pairs = zip(small.models["n_selected"], small.models["chosen"], strict=True)
    result = replace(
        small,
        schema=schema,
        mixture=packed_mixture(lean(describe, finest, own, count, between.support)),
        labels=view.labels_,
        partition=view.labels_,
        support=view.support_,
        power=between.power,
        scores=small.scores | scores | {"entropy": found.entropy},
        models=small.models
        | {"n_selected": [int(view.support_.sum()) if c else n for n, c in pairs]},
        settings=settings,
        choices=(*notes, *[say.outliers(lone)] * bool(lone), *after),
        preparation=replace(small.preparation, steps=whole.steps),
        auto=auto,
        differences=lean(tests_across_gaps, table, own, gaps, auto.covariance),
    )
    if len(levels.groups) == 1:
        return result

    def facts(place: int, is_inside: np.ndarray) -> dict[str, Any]:
        key = place - 1, sketch.levels.groups[place - 1][is_inside][0]
        division = next(each for each in sketch.auto.divisions if each[:2] == key)
        return {"apart": division.apart, "rule": division.rule}

    groups = list(levels.groups.copy())
    nested, divisions = gather_levels(facts, levels, groups, table, finest, schema, describe)
    for place, (level, group) in enumerate(zip(nested, groups, strict=True)):
        nested[place] = replace(
            level, labels_=view.labels_ if place == levels.own else group[found.labels]
        )
    if levels.own == 0:
        nested[0] = replace(nested[0], support_=view.support_, markers_=markers(result))
    return replace(result, auto=replace(auto, levels=tuple(nested), divisions=tuple(divisions)))


def _scored(
    found: Found, whole: Widening, table: PreparedTable, own: np.ndarray, between: Contrast
) -> tuple[Contrast, dict[str, float]]:
    """By one mixture of the prepared table, with the parameters of the clusters' own rows."""
    sketch, asked, count = whole.sketch, found.asked[-1], len(between.effects)
    varying = table.varying() if sketch.joint is None else table.on(sketch.joint)
    table = varying if len(varying.columns) else table
    sums = found.sums[-1].regrouped(np.eye(count)[:, own])
    grouped = Grouped.of(
        asked.cells(sums), sums, asked, table.layout, Prior(), sketch.covariance, None
    )
    (model, weights), columns = grouped, table.layout.columns
    support = table.support(np.flatnonzero(between.support))
    if sketch.covariance != "pooled" and count > 1:
        begun = table.support(np.flatnonzero(sketch.result.support))
        support = chosen if (chosen := grouped.selected(begun)).any() else begun
    gain, (power,) = model.power(weights, support)
    if sketch.covariance != "pooled":
        selected, powers = np.zeros_like(between.support), between.power.copy()
        selected[columns], powers[columns] = support[0].numpy() > 0, power.nan_to_num().numpy()
        between = between._replace(
            support=table.with_dummies(selected), power=table.with_dummies(powers)
        )

    give_back()
    likelihood, mask = model.likelihood(True), support[0] > 0
    assert found.preparing is not None
    fitted = likelihood.shared_log_likelihood(mask)
    if mask.any():
        mixture = replace(likelihood.mixture(weights, mask), shared=())
        rows = found.preparing, mixture, ~found.is_outlier, sketch.joint
        fitted += log_likelihood(whole.excerpt.stream, *rows)
    give_back()
    n_parameters, micl = likelihood.n_parameters(count, mask), model.null_score + float(gain)
    bic = fitted - n_parameters * math.log(model.table.total_mass) / 2
    scores = {
        "micl": micl,
        "icl": micl,
        "bic": bic,
        "aic": fitted - n_parameters,
        "gain": float(gain),
    }
    return between, scores | {"log_likelihood": fitted, "n_parameters": n_parameters}


def _renumbered(classifier: Classifier, groups: np.ndarray, whole: Widening) -> Classifier:
    columns = whole.excerpt.columns if whole.excerpt.stream.is_wide else None
    if len(groups) > 1:
        return replace(classifier, groups=groups, columns=columns)
    order = np.argsort(groups[0])
    mixture = packed_mixture(classifier.mixture.reordered(torch.from_numpy(order)))
    return replace(
        classifier, mixture=mixture, held_out=classifier.held_out[:, order], columns=columns
    )


def _further(view: View, labels: np.ndarray, whole: Widening) -> View:
    """Its variables, and the order of its clusters, are the excerpt's."""
    support, power = whole.spread(view.support_), whole.spread(view.discriminative_power_)
    return replace(
        view, labels_=labels.astype(np.int64), support_=support, discriminative_power_=power
    )
