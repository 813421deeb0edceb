"""What ``AutoMixture`` finds beyond one named model."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuvarsel.core.explore.gap_test import Split, group_of
from gpuvarsel.results.classifier import Classifier
from gpuvarsel.results.names import NUMBERS, Names


@dataclass(frozen=True, eq=False)
class View:
    """One clustering of the rows. Its attributes mean what the estimator's do.

    Attributes:
        splits: The tree that joins its clusters, from the leaves to the root.
        choices: Which model was taken for it, and why.
    """

    labels_: np.ndarray = field(repr=False)
    support_: np.ndarray = field(repr=False)
    discriminative_power_: np.ndarray = field(repr=False)
    splits: tuple[Split, ...] = field(repr=False)
    choices: tuple[str, ...] = field(repr=False)
    n_components_: int

    def __post_init__(self) -> None:
        for array in (self.labels_, self.support_, self.discriminative_power_):
            array.flags.writeable = False

    @property
    def n_separate_(self) -> int:
        return 1 + sum(split.apart for split in self.splits)

    @property
    def separate_labels_(self) -> np.ndarray:
        return group_of(self.splits, self.labels_)

    @property
    def ranked(self) -> np.ndarray:
        """The selected columns, the most discriminative first."""
        selected = np.flatnonzero(self.support_)
        return selected[np.argsort(-self.discriminative_power_[selected], kind="stable")]


@dataclass(frozen=True, eq=False)
class Level:
    """One of the nested clusterings of the rows. Its attributes mean what the estimator's do.

    Its variables and markers are those that part its clusters from their siblings.
    """

    labels_: np.ndarray = field(repr=False)
    support_: np.ndarray = field(repr=False)
    markers_: pd.DataFrame = field(repr=False)
    n_components_: int
    n_separate_: int

    def __post_init__(self) -> None:
        self.labels_.flags.writeable = self.support_.flags.writeable = False


class Division(NamedTuple):
    """A cluster of one level, which the next level divides into these parts."""

    level: int
    cluster: int
    parts: tuple[int, ...]
    apart: bool
    rule: str
    variables: tuple[str, ...]


@dataclass(frozen=True)
class Auto:
    """The result's own mixture then only describes the clusters, in the user's units.

    Attributes:
        covariance: That of the model which was taken.
        gain: Its MICL, less that of one cluster.
        effects: For each cluster and continuous column, its prepared mean less that of the other
            clusters, in standard deviations within clusters.
        views: The model's own clustering, and any further ones.
        levels: Nested clusterings, the coarsest first. Empty if the model's own is the only one.
        presence: If missing values were taken as too faint to see, each cluster's share of observed
            cells in
            the columns where they were, and NaN in the others.
        tests: For each cluster and selected column, the ``TESTED`` of its markers. A model that
            version 0.2.0 stored has none.
        names: The user's own, if the clusters were given and not found.
    """

    classifier: Classifier
    covariance: str
    gain: float
    outliers: np.ndarray
    effects: np.ndarray
    views: tuple[View, ...]
    levels: tuple[Level, ...] = ()
    divisions: tuple[Division, ...] = ()
    presence: np.ndarray | None = None
    tests: np.ndarray | None = None
    names: Names = NUMBERS
