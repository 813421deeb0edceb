"""The estimator that prepares a raw table, and chooses its model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from gpuvarsel.data.extras import Extras
from gpuvarsel.estimators.base import MixtureEstimator
from gpuvarsel.judging.out_of_distribution import checked_labels, checked_membership
from gpuvarsel.pipeline import fit_auto
from gpuvarsel.results import tables
from gpuvarsel.results.auto import Level
from gpuvarsel.results.result import Result


class AutoMixture(MixtureEstimator):
    """Find the clusters of a raw table, how many there are, and the variables that define them.

    It prepares the table, chooses the model, and tests whether the clusters are really apart.

    Parameters
    ----------
    n_components : None, int or sequence of int
        None chooses the number of clusters.
    prepare : {"auto", "none", "log", "counts"}, default "auto"
        "auto" decides from the values. "counts" scales each row to one total and takes logarithms.
        "log" and "counts" refuse negative values.
    n_views : int, default 1
        The most clusterings of the same rows to look for.
    blocks : None or dict
        Sets of columns that are prepared apart, as in ``{"rna": "rna:*", "clinic": ["age"]}``: by
        patterns, names or positions. The other columns are one more block. None finds the blocks,
        and ``{}`` keeps the table whole.
    kinds, n_init, device, memory_budget, random_state, verbose, weighting
        As in ``VarSelMixture``.

    Attributes
    ----------
    labels_, n_components_, support_, variables_, warnings_
        As in ``VarSelMixture``, like its other attributes but ``covariances_``.
    choices_ : list of str
        What was done to the table, which model was taken, and why.
    markers_ : DataFrame
        For each cluster, the variables that set it apart, with direction, effect size and q-value.
    outliers_ : bool array (row,)
        The rows that fit no cluster. They get the nearest label, and shape nothing.
    n_separate_ : int
        How many groups remain when clusters with no gap between them are merged.
    separate_labels_ : int array (row,)
        Each row's such group.
    levels_ : list
        At most four nested clusterings, the coarsest first. Each has ``labels_``,
        ``n_components_``, ``n_separate_``, ``support_`` and ``markers_``. Its variables and markers
        are those that part its clusters from their siblings.
    level_ : int
        The position of ``labels_`` in ``levels_``.
    splits_ : DataFrame
        A line for each cluster that the next level divides: ``level``, ``cluster``, ``size``, its
        ``parts``, whether they are ``apart``, the ``rule`` that chose them, and leading
        ``variables``.
    views_ : list
        One result for each clustering found, the model's own first. Each has ``labels_``,
        ``n_components_``, ``support_``, ``discriminative_power_``, ``n_separate_`` and
        ``separate_labels_``. Only the first labels new rows.
    classes_ : array
        Only after ``from_labels``: your labels, in the order of the clusters.
    replication_ : DataFrame
        Only after ``transfer``: whether the cohort has each of the clusters.

    Notes
    -----
    ``means_``, ``variances_`` and ``parameters_`` describe the clusters in the table's own units.
    ``score_samples``, ``sample`` and ``impute`` use that description, with independent variables.
    Columns that were taken for counts have the kind "count", though their scaled logarithms are
    what is fitted.

    The criteria are those of the prepared table and of the columns that the model was given, so
    they cannot be compared with another fit's. ``models_`` holds the first step's candidates as
    they were explored, often on fewer rows or columns, so their MICL differs from ``micl_``. It has
    their ``silhouette`` and ``separation`` where those were measured, and the chosen one need not
    have the best MICL.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from gpuvarsel import AutoMixture
    >>> X, _ = make_blobs([40, 20], n_features=5, random_state=0)
    >>> model = AutoMixture(random_state=0).fit(X)
    >>> model.n_components_, model.n_separate_
    (2, 2)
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
        """Prepare a raw table with one row for each individual, and find its clusters.

        Parameters
        ----------
        X : table
            A DataFrame, array, tensor, sparse matrix, AnnData or Dask array. It is never changed.
        y : ignored
        sample_weight : array (row,), optional
            A weight of 0 or more for each row. See ``weighting``.
        covariates : array, Series or DataFrame, optional
            Known effects, such as an age, which are subtracted first by least squares.
        batch : array (row,), optional
            A label for each row. The batches' effects are estimated with the clusters, so batches
            may hold the clusters in any proportions.

        Returns
        -------
        self

        Examples
        --------
        >>> from sklearn.datasets import make_blobs
        >>> from gpuvarsel import AutoMixture
        >>> X, _ = make_blobs([40, 20], n_features=5, random_state=0)
        >>> model = AutoMixture(random_state=0).fit(X)
        >>> model.weights_.round(2).tolist()
        [0.67, 0.33]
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
        """Assign each row to its most probable cluster.

        New rows are prepared as the fitted ones were. A warning names any that are unlike those.

        Parameters
        ----------
        X : table
            The fitted rows, or new ones. Columns are matched by name, and may have missing values.
        covariates, batch : optional
            The rows' values of those that the fit had. A DataFrame ``X`` may hold them by name.
        level : int, optional
            A position in ``levels_``, which may count from the end. The default is ``level_``.

        Returns
        -------
        array (row,)

        Examples
        --------
        >>> from sklearn.datasets import make_blobs
        >>> from gpuvarsel import AutoMixture
        >>> X, _ = make_blobs([40, 20], n_features=5, random_state=0)
        >>> model = AutoMixture(random_state=0).fit(X)
        >>> bool((model.predict(X) == model.labels_).all())
        True
        """
        place = tables.level_place(self._fitted, level)
        clusters = checked_labels(self._predictor, X, Extras(None, covariates, batch), place)
        return tables.names_of(self._fitted).labels(clusters)

    def predict_proba(
        self, X: Any, *, covariates: Any = None, batch: Any = None, level: int | None = None
    ) -> np.ndarray:
        """Compute each row's probability of each cluster.

        A fitted row keeps the probabilities that it got when held out of the fit. A changed copy of
        it, even a rounded one, is a new row.

        Parameters
        ----------
        X : table
            The fitted rows, or new ones. Columns are matched by name, and may have missing values.
        covariates, batch : optional
            The rows' values of those that the fit had. A DataFrame ``X`` may hold them by name.
        level : int, optional
            A position in ``levels_``, which may count from the end. The default is ``level_``.

        Returns
        -------
        array (row, cluster)
            A cluster's probability is the sum of its parts' at the finer levels.

        Examples
        --------
        >>> from sklearn.datasets import make_blobs
        >>> from gpuvarsel import AutoMixture
        >>> X, _ = make_blobs([40, 20], n_features=5, random_state=0)
        >>> model = AutoMixture(random_state=0).fit(X)
        >>> model.predict_proba(X, level=0).shape
        (60, 2)
        """
        place = tables.level_place(self._fitted, level)
        return checked_membership(self._predictor, X, Extras(None, covariates, batch), place)

    @property
    def markers_(self) -> pd.DataFrame:
        return tables.names_of(self._fitted).in_table(tables.markers(self._fitted))
