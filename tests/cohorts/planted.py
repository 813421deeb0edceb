"""Planted cohorts, and a model of each design's discovery cohort."""

import warnings
from functools import cache

import numpy as np

from experiments.after.cohort_tables import CohortDesign, Population
from experiments.after.study import planted_of
from gpuvarsel import AutoMixture, VarSelMixture, panel

DESIGNS = {
    "markers": CohortDesign(150, 120, 60, 3, 2.5, "auto"),
    "named": CohortDesign(150, 60, 40, 3, 1.5, "micl", has_markers=False),
    "counts": CohortDesign(150, 200, 90, 3, 1.5, "auto", kind="counts"),
    "categories": CohortDesign(200, 70, 60, 3, 2.5, "micl", kind="categories"),
    "panel": CohortDesign(150, 30, 24, 3, 5, "panel"),
}
EVEN, SKEWED = np.ones(3), np.array([8, 12, 80])


def population(name, seed=1):
    """The design's clusters, with random numbers of their own for new cohorts."""
    found = Population(DESIGNS[name], np.random.default_rng(0))
    found.random = np.random.default_rng(seed)
    return found


@cache
def discovery(name):
    """A model, which tests must not change, and the planted cluster for each of its own."""
    table, truth = population(name, seed=100).draw(EVEN)
    kind = VarSelMixture if DESIGNS[name].method == "micl" else AutoMixture
    model = kind(3, n_init=6, random_state=0).fit(table)
    planted = planted_of(model.labels_, truth)
    return (panel(model, table, accuracy=1) if name == "panel" else model), planted


def share_right(name, labels, truth):
    return np.mean(discovery(name)[1][labels] == truth)


def warnings_of(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [str(each.message) for each in caught]
