"""The estimator that prepares a raw table, and chooses its model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from gpuvarsel.data.extras import Extras
from gpuvarsel.estimators.base import MixtureEstimator
from gpuvarsel.judging.strangers import judged_membership
from gpuvarsel.pipeline import fit_auto
from gpuvarsel.results import tables
from gpuvarsel.results.auto import Level
from gpuvarsel.results.result import Result
from gpuvarsel.streaming import predicting


class AutoMixture(MixtureEstimator):
    """Find the clusters of a raw table, how many there are, and the variables that define them.

    Parameters
    ----------
    n_components : None, int or sequence of int
        None chooses.
    prepare : {"auto", "none", "log", "counts"}
        "auto" decides from the values. "counts" scales each row to one total and takes logarithms.
    n_views : int
        The most clusterings of the same rows to look for.
    blocks : None or dict
        Sets of columns that are prepared apart, as in ``{"rna": "rna:*"}``: for each a pattern, or
        a list of patterns, names or positions. None finds them, and ``{}`` keeps the table whole.
    kinds, n_init, device, memory_budget, random_state, verbose, weighting
        As in ``VarSelMixture``.

    Attributes
    ----------
    labels_, n_components_, support_, discriminative_power_, variables_, models_, warnings_
        As in ``VarSelMixture``, over the table's own rows and columns. So are the other attributes
        of that class. ``means_`` and ``variances_`` are in the table's own units, and the criteria
        are those of the prepared table.
    choices_ : list of str
        What was done to the table, which model was taken, and why.
    outliers_ : bool array (row,)
        The rows that fit no cluster. They get the nearest label, and shape nothing.
    markers_ : DataFrame
        For each cluster, the variables that set it apart, with direction and effect size.
    n_separate_, separate_labels_ : int, int array (row,)
        The groups that remain when clusters with no gap between them are merged.
    levels_, level_ : list, int
        At most four nested clusterings, the coarsest first, and the place of the model's own. Each
        has ``labels_``, ``n_components_``, ``n_separate_``, ``support_`` and ``markers_``. Its
        variables and markers are those that part its clusters from their siblings.
    splits_ : DataFrame
        One row for each cluster that the next level divides: its size, its parts, whether they are
        apart, the rule that chose them, and its leading variables.
    views_ : list
        One result for each clustering found, the model's own first. Each has ``labels_``,
        ``n_components_``, ``support_``, ``discriminative_power_``, ``n_separate_`` and
        ``separate_labels_``.
    replication_ : DataFrame
        Only after ``transfer``: whether the cohort has each of the clusters.
    """

    __module__ = "gpuvarsel"
    # For the pickles of versions that lacked this argument.
    blocks: Mapping[str, Any] | None = None

    def __init__(
        self,
        n_components: int | Iterable[int] | None = None,
        *,
        prepare: str = "auto",
        n_views: int = 1,
        kinds: str | Mapping[Any, str] | None = None,
        n_init: int = 48,
        device: str | torch.device = "auto",
        memory_budget: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
        weighting: str = "auto",
        blocks: Mapping[str, Any] | None = None,
    ) -> None:
        self.n_components = n_components
        self.prepare = prepare
        self.n_views = n_views
        self.kinds = kinds
        self.n_init = n_init
        self.device = device
        self.memory_budget = memory_budget
        self.random_state = random_state
        self.verbose = verbose
        self.weighting = weighting
        self.blocks = blocks

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        covariates: Any = None,
        batch: Any = None,
    ) -> Self:
        """Fit a raw table with one row for each individual.

        ``sample_weight`` has a weight for each row. ``covariates`` has a value, or a row of them,
        for each: known effects, such as an age, which are subtracted first. ``batch`` has a label
        for each. Its effects are estimated with the clusters, so batches may hold them in any
        proportions.
        """
        extras = Extras(sample_weight, covariates, batch)
        return self._keep_checked(fit_auto(X, self.get_params(), extras), X, extras)

    def _show(self, result: Result) -> None:
        super()._show(result)
        assert result.auto is not None
        self.outliers_, self.views_ = result.auto.outliers.copy(), list(result.auto.views)
        self.n_separate_ = self.views_[0].n_separate_
        self.separate_labels_ = self.views_[0].separate_labels_
        self.level_ = result.auto.classifier.own
        self.__dict__.pop("replication_", None)
        if result.comparison is not None:
            self.replication_ = result.comparison.table(result.sizes, result.auto.names)
        if names := result.auto.names:
            self.labels_, self.partition_ = names.labels(result.labels), names.labels(result.labels)

    @property
    def classes_(self) -> np.ndarray:
        """The labels that were given to ``from_labels``, in the order of the clusters."""
        if not (names := tables.names_of(self._fitted)):
            raise AttributeError("Only a model from from_labels has classes_.")
        return names.labels(np.arange(self.n_components_))

    @property
    def levels_(self) -> list[Level]:
        names = tables.names_of(self._fitted)
        return [
            replace(v, labels_=names.labels(v.labels_), markers_=names.in_table(v.markers_.copy()))
            for v in tables.levels(self._fitted)
        ]

    @property
    def splits_(self) -> pd.DataFrame:
        return tables.split_table(self._fitted)

    def predict(
        self, X: Any, *, covariates: Any = None, batch: Any = None, level: int | None = None
    ) -> np.ndarray:
        """Each row's likeliest cluster, at the model's own level or at a place in ``levels_``."""
        if (stream := self._stream(X)) is not None:
            place = tables.level_place(self._fitted, level)
            extras = Extras(None, covariates, batch)
            clusters = predicting.labels(self._predictor, stream, extras, [place])[:, 0]
        else:
            chances = self.predict_proba(X, covariates=covariates, batch=batch, level=level)
            clusters = chances.argmax(1)
        return tables.names_of(self._fitted).labels(clusters)

    def predict_proba(
        self, X: Any, *, covariates: Any = None, batch: Any = None, level: int | None = None
    ) -> np.ndarray:
        """Each row's probability of each cluster of a level. It is the sum of its parts'."""
        place, extras = tables.level_place(self._fitted, level), Extras(None, covariates, batch)
        if (stream := self._stream(X)) is not None:
            parts = predicting.memberships(self._predictor, stream, extras, place)
            return np.concatenate(list(parts))
        return judged_membership(self._predictor, self._predictor.encode(X, extras), X, place)

    @property
    def markers_(self) -> pd.DataFrame:
        return tables.names_of(self._fitted).in_table(tables.markers(self._fitted))
