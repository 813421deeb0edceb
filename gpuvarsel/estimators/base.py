"""What the estimators share: a result, shown as scikit-learn's attributes and methods."""

from collections.abc import Callable
from inspect import signature
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.validation import check_is_fitted

from gpuvarsel import pickles
from gpuvarsel.after.local_independence import with_warning
from gpuvarsel.arguments import resolve_seed
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.data.extras import Extras
from gpuvarsel.data.opening import lazy_table
from gpuvarsel.encoding import restore
from gpuvarsel.errors import warn
from gpuvarsel.judging.out_of_distribution import checked_labels, checked_membership
from gpuvarsel.pipeline import raise_warnings
from gpuvarsel.results import model_file, tables
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.result import Result
from gpuvarsel.wording import cautions, summary


class MixtureEstimator(ClusterMixin, SelectorMixin, BaseEstimator):
    """A subclass sets ``__module__`` to the package, since a pickle names its class by that."""

    def _keep(self, result: Result) -> Self:
        self._show(result)
        raise_warnings(result)
        return self

    def _keep_checked(self, result: Result, X: Any, extras: Extras) -> Self:
        """Keep a fit of X, once any items of a table in memory have been checked in pairs."""
        is_loaded = lazy_table(X) is None
        machine = Machine(self.device, self.memory_budget)
        return self._keep(with_warning(result, X, extras, machine) if is_loaded else result)

    def _show(self, result: Result) -> None:
        self._result = result
        schema, scores = result.schema, result.scores
        self.n_features_in_ = len(schema.names)
        self.__dict__.pop("feature_names_in_", None)
        if schema.named:
            self.feature_names_in_ = np.array(schema.names, dtype=object)
        self.n_components_ = result.n_clusters
        self.support_, self.discriminative_power_ = result.support.copy(), result.power.copy()
        self.labels_, self.partition_ = result.labels.copy(), result.partition.copy()
        self.micl_, self.icl_ = scores["micl"], scores["icl"]
        self.bic_, self.aic_ = scores["bic"], scores["aic"]
        self.log_likelihood_, self.entropy_ = scores["log_likelihood"], scores["entropy"]
        self.n_parameters_, self.occurrence_ = (
            int(scores["n_parameters"]),
            int(scores["occurrence"]),
        )
        self.weights_ = result.mixture.weights.numpy().copy()
        self.means_, self.variances_ = tables.moments(result)
        self.models_ = pd.DataFrame(result.models)
        self.warnings_, self.choices_ = list(result.warnings), list(result.choices)
        self.device_, self.seed_ = result.device, result.seed

    @property
    def _fitted(self) -> Result:
        check_is_fitted(self)
        return self._result

    @property
    def _predictor(self) -> Predictor:
        return Predictor(self._fitted, Machine(self.device, self.memory_budget, self.verbose))

    @property
    def variables_(self) -> pd.DataFrame:
        """One row for each column: its kind, selection, power, role and inclusion probability."""
        return tables.variable_table(self._fitted)

    @property
    def roles_(self) -> np.ndarray:
        """Each column's role: "relevant", "redundant" or "independent"."""
        return tables.roles(self._fitted)

    @property
    def parameters_(self) -> dict[str, pd.DataFrame]:
        """A long table of parameters for each kind of column that the model has."""
        names, found = tables.names_of(self._fitted), tables.parameter_tables(self._fitted)
        return {kind: names.in_table(table) for kind, table in found.items()}

    def predict(self, X: Any, *, covariates: Any = None, batch: Any = None) -> np.ndarray:
        """Assign each row to its most probable cluster.

        Parameters
        ----------
        X : table
            The fitted rows, or new ones. Columns are matched by name, and may have missing values.
        covariates, batch : optional
            The rows' values of those that the fit had. A DataFrame ``X`` may hold them by name.

        Returns
        -------
        int array (row,)

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, random_state=0).fit(X)
        >>> model.predict(X.iloc[[0, 149]]).tolist()
        [1, 0]
        """
        return checked_labels(self._predictor, X, Extras(None, covariates, batch))

    def predict_proba(self, X: Any, *, covariates: Any = None, batch: Any = None) -> np.ndarray:
        """Compute each row's probability of each cluster.

        Parameters
        ----------
        X : table
            The fitted rows, or new ones. Columns are matched by name, and may have missing values.
        covariates, batch : optional
            The rows' values of those that the fit had. A DataFrame ``X`` may hold them by name.

        Returns
        -------
        array (row, cluster)

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, random_state=0).fit(X)
        >>> model.predict_proba(X.iloc[:1]).round(2).tolist()
        [[0.0, 1.0]]
        """
        return checked_membership(self._predictor, X, Extras(None, covariates, batch))

    def score_samples(self, X: Any, *, covariates: Any = None, batch: Any = None) -> np.ndarray:
        """Compute the log density of each row's observed values, in all columns.

        Parameters
        ----------
        X : table
            The fitted rows, or new ones. Columns are matched by name, and may have missing values.
        covariates, batch : optional
            The rows' values of those that the fit had. A DataFrame ``X`` may hold them by name.

        Returns
        -------
        array (row,)

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, random_state=0).fit(X)
        >>> round(float(model.score_samples(X).sum())) == round(model.log_likelihood_)
        True
        """
        data = self._predictor.open(X, Extras(None, covariates, batch))
        return self._predictor.log_density(data)

    def score(self, X: Any, y: Any = None, *, covariates: Any = None, batch: Any = None) -> float:
        """Compute the mean log density of the rows.

        It warns if an ``AutoMixture`` changed the values, since a density of the raw values is then
        no ground to choose a model.

        Parameters
        ----------
        X : table
            The fitted rows, or new ones. Columns are matched by name, and may have missing values.
        y : ignored
        covariates, batch : optional
            The rows' values of those that the fit had. A DataFrame ``X`` may hold them by name.

        Returns
        -------
        float
            Larger is better.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, random_state=0).fit(X)
        >>> round(model.score(X), 1)
        -2.6
        """
        if self._fitted.auto is not None and self._fitted.preparation.steps:
            warn(cautions.SCORE_OF_RAW_VALUES)
        return float(self.score_samples(X, covariates=covariates, batch=batch).mean())

    def transform(self, X: Any) -> Any:
        """Keep the selected columns.

        Parameters
        ----------
        X : table
            With the columns of the fitted one.

        Returns
        -------
        table (row, selected)
            A DataFrame of plain numbers becomes an array, unless you have called
            ``set_output(transform="pandas")``.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, support=[2, 3], random_state=0).fit(X)
        >>> model.transform(X).shape
        (150, 2)
        """
        # scikit-learn has no public way to read what ``set_output`` chose.
        chosen = getattr(self, "_sklearn_output_config", {})
        output = chosen.get("transform", get_config()["transform_output"])
        return restore.selected_columns(X, self._fitted.schema, self.support_, output == "pandas")

    def inverse_transform(self, X: Any) -> Any:
        """Put the selected columns back in their places, with zeros for the others.

        Parameters
        ----------
        X : table (row, selected)
            As ``transform`` returns it.

        Returns
        -------
        array or sparse matrix (row, column)

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, support=[2, 3], random_state=0).fit(X)
        >>> model.inverse_transform([[1.4, 0.2]]).tolist()
        [[0.0, 0.0, 1.4, 0.2]]
        """
        if sparse.issparse(X):
            return super().inverse_transform(X)
        return restore.in_their_places(X, self._fitted.support)

    def _get_support_mask(self) -> np.ndarray:
        return self._fitted.support.copy()

    def impute(
        self,
        X: Any,
        *,
        method: str = "mean",
        random_state: Any = None,
        covariates: Any = None,
        batch: Any = None,
    ) -> Any:
        """Fill in missing values from the fitted model.

        Parameters
        ----------
        X : table
            The fitted rows, or new ones. Columns are matched by name, and may have missing values.
        method : {"mean", "sample"}, default "mean"
            "mean" gives a number its posterior mean, rounded for a count, and a category its most
            probable level. "sample" draws a cluster for each row and then its values, so that
            several seeds give several imputations.
        random_state : None, int, RandomState or Generator
            The default is the estimator's. With an integer, every call gives the same draw.
        covariates, batch : optional
            The rows' values of those that the fit had. A DataFrame ``X`` may hold them by name.

        Returns
        -------
        table
            A copy of ``X``. A column that was empty in the fit stays empty.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, random_state=0).fit(X)
        >>> flower = X.iloc[:1].assign(**{"petal length (cm)": float("nan")})
        >>> model.impute(flower).round(1).to_numpy().tolist()
        [[5.1, 3.5, 1.5, 0.2]]
        """
        extras = Extras(None, covariates, batch)
        return self._predictor.impute(X, method, self._random(random_state), extras)

    def sample(self, n_samples: int = 1, *, random_state: Any = None) -> tuple[Any, np.ndarray]:
        """Draw new rows from the fitted model.

        Parameters
        ----------
        n_samples : int, default 1
        random_state : None, int, RandomState or Generator
            The default is the estimator's. With an integer, every call gives the same draw.

        Returns
        -------
        rows : table (n_samples, column)
        clusters : array (n_samples,)
            The cluster that each row was drawn from.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, random_state=0).fit(X)
        >>> rows, clusters = model.sample(5)
        >>> rows.shape, clusters.shape
        ((5, 4), (5,))
        """
        rows, clusters = self._predictor.sample(n_samples, self._random(random_state))
        return rows, tables.names_of(self._fitted).labels(clusters)

    def _random(self, random_state: Any) -> np.random.Generator:
        given = self.random_state if random_state is None else random_state
        return np.random.default_rng(resolve_seed(given))

    def summary(self) -> str:
        """Describe the fit in words.

        Returns
        -------
        str
            The clusters and their markers, how sure they are, any warnings and what to do next, and
            then the leading variables and what was done.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, random_state=0).fit(X)
        >>> "2 clusters" in model.summary()
        True
        """
        return summary.text(self._fitted)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to a safetensors file, which ``gpuvarsel.load`` opens.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture, load
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, random_state=0).fit(X)
        >>> model.save("iris.safetensors")
        >>> load("iris.safetensors").predict(X.iloc[[0, 149]]).tolist()
        [1, 0]
        """
        model_file.write(path, self._fitted)

    def __getstate__(self) -> dict[str, Any]:
        """The arguments, and the fit as a model file, which every later version reads."""
        state = dict(vars(self))
        if "_result" in state:
            shown = object.__new__(type(self))
            shown._show(self._result)
            state = {name: value for name, value in state.items() if name not in vars(shown)}
            state["model_file"] = model_file.dumps(self._result)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An argument that is newer than the pickle takes its default."""
        state = dict(state)
        content = state.pop("model_file", None)
        # Version 0.1.0 pickled the result itself, and scikit-learn added its own version.
        record = state.pop("_result", None)
        state.pop("_sklearn_version", None)
        for name, argument in signature(type(self)).parameters.items():
            if argument.default is not argument.empty:
                state.setdefault(name, argument.default)
        self.__dict__.update(state)
        if content is not None:
            self._show(model_file.loads(content, "The pickle"))
        elif record is not None:
            self._show(model_file.decode(*pickles.unpacked(record)))

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """The finding once fitted, and scikit-learn's diagram before. Both obey its ``display``."""
        diagram = super()._repr_html_
        if not hasattr(self, "_result"):
            return diagram
        from gpuvarsel.report.notebook import card

        return lambda: card(self._result, repr(self))

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        html = getattr(self, "_repr_html_", None)
        return {"text/plain": repr(self)} | ({"text/html": html()} if html else {})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        is_binary = np.isscalar(self.n_components) and self.n_components == 2
        # scikit-learn's checks read this tag of anything with ``predict_proba``, classifier or not.
        tags.classifier_tags = ClassifierTags(multi_class=not is_binary)
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
