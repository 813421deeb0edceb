"""One pass over a cohort: align it on some of its rows, and then label and judge all of them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from gpuvarsel.cohorts import aligning
from gpuvarsel.cohorts.discovery import Discovery
from gpuvarsel.cohorts.em import Aligned
from gpuvarsel.cohorts.features import Features
from gpuvarsel.cohorts.outliers import outliers
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.steps import prepared


class LabelledCohort(NamedTuple):
    """A cohort once it is aligned, with its rows' clusters.

    Attributes:
        discovery: The model, with the cohort's steps and shares.
        raw, cells: The cells after the alignment of the raw columns, and after all shared steps.
    """

    discovery: Discovery
    raw: Cells
    cells: Cells
    by_level: list[np.ndarray]
    is_outlier: np.ndarray
    found: list[Aligned]

    @property
    def labels(self) -> np.ndarray:
        """Each row's cluster at the model's own level."""
        return self.by_level[self.discovery.classifier.own]


@dataclass(frozen=True)
class Cohort:
    """A cohort on its device, and the model that is carried to it.

    Attributes:
        features, selected: All that are aligned, and those of the selected variables.
        design, batch: The terms of any covariates and batches; and each row's batch, from 0.
    """

    discovery: Discovery
    features: Features
    selected: Features
    given: Cells
    design: np.ndarray | None
    batch: np.ndarray

    def block(self, labelled: LabelledCohort, rows: np.ndarray) -> Tensor:
        """Return some rows' selected features, once aligned."""
        return self.selected.block(labelled.raw, labelled.cells, send(self.given.device, rows)[0])

    def labelled(self, is_left_out: np.ndarray) -> LabelledCohort:
        """Align the cohort without these rows, and then label all rows and find the outliers."""
        discovery, given, batch = self.discovery, self.given, self.batch
        steps, classifier = discovery.preparation.steps, discovery.classifier
        design = None if self.design is None else send(given.device, self.design)[0]
        cells = prepared(given, steps, design)
        found = aligning.estimated(discovery, self.features, given, cells, batch, ~is_left_out)
        steps = aligning.with_alignment(steps, self.features, found, given.shape[1])
        n_first = int(self.features.is_raw.any())
        raw = prepared(given, steps[:n_first], design)
        cells = prepared(raw, steps[n_first:], design)

        sizes = np.bincount(batch) / len(batch)
        shares, noise = sizes @ [a.shares for a in found], float(sizes @ [a.noise for a in found])
        classifier = aligning.reweighted(
            classifier, shares / discovery.weights.clip(min=1e-6), noise
        )
        first = tuple(step.after_alignment(cells, batch) for step in discovery.first_steps)
        branches = tuple(
            replace(each, steps=tuple(step.after_alignment(cells, batch) for step in each.steps))
            for each in classifier.branches
        )
        n_shared = None if classifier.groups is None else len(steps)
        classifier = replace(classifier, branches=branches, n_shared=n_shared)
        finest = classifier.finest(cells, prepared(cells, first, None)).numpy()
        n_levels = 1 if classifier.groups is None else len(classifier.groups)
        by_level = [classifier.at_level(finest, place).argmax(1) for place in range(n_levels)]

        own = by_level[classifier.own]
        is_outlier = outliers(self.features, discovery.support, raw, cells, own)
        preparation = replace(discovery.preparation, steps=(*steps, *first))
        discovery = replace(discovery, preparation=preparation, classifier=classifier)
        return LabelledCohort(discovery, raw, cells, by_level, is_outlier, found)
