"""The scikit-learn estimator. It checks, calls the core, and labels what comes back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.validation import check_is_fitted

from gpuvarsel import model_file, options, summaries
from gpuvarsel.cautions import cautions
from gpuvarsel.core.cells import Cells
from gpuvarsel.core.fit import fit
from gpuvarsel.core.mixture import Mixture
from gpuvarsel.core.prior import Prior
from gpuvarsel.encoding import Matrix, restore
from gpuvarsel.errors import InputError, warn
from gpuvarsel.full_limits import why_incomplete
from gpuvarsel.problem import Placement, Problem, progress_bar
from gpuvarsel.result import Result, arguments_of, gather


class VarSelMixture(ClusterMixin, SelectorMixin, BaseEstimator):
    """Find clusters, how many there are, and the variables that define them.

    Parameters
    ----------
    n_components : int or sequence of int
        One number of clusters, or several to choose from.
    criterion : {"micl", "icl", "bic", "aic"}
        "icl" chooses among each number's MICL model. "bic" and "aic" select inside EM.
    prior : {"adaptive", "paper"} or Prior
        "adaptive" does not depend on units, and charges for the choice of variables.
    support : None, "all", or names, positions or a mask of columns
        None selects the variables. Anything else fixes them.
    kinds : None, str or dict
        "continuous", "count" or "categorical": one for all columns, or a dict by column.
    covariance : {"diag", "full"}
        "full" lets variables correlate, in a complete, continuous table.
    estimate : {"mle", "map"}
        Whether the refit maximises the likelihood or the posterior.
    n_init : int
        Starts for each number of clusters.
    device : str or torch.device
        "auto" takes CUDA where there is one, unless the table is small.
    memory_budget : int or None
        Bytes of working memory beside the table. None takes a share of what is free.
    random_state : None, int, RandomState or Generator
        The seed.
    verbose : bool
        Whether long work shows a progress bar on standard error.

    Attributes
    ----------
    n_components_ : int
        The chosen number of clusters.
    support_ : bool array (column,)
        The selected variables.
    labels_ : int array (row,)
        Clusters from the EM refit, 0 the largest. It equals ``predict(X)``.
    partition_ : int array (row,)
        The partition that maximises the integrated likelihood, numbered like ``labels_``.
    micl_, icl_, bic_, aic_, log_likelihood_ : float
        In the data's own units, on the log-likelihood scale. Larger is better.
    n_parameters_, occurrence_ : int
        Free parameters; and how many starts ended at the best result.
    entropy_ : float
        The entropy of the membership probabilities, summed over rows. 0 is certainty.
    discriminative_power_ : array (column,)
        Each column's gain in log evidence from being selected, at ``labels_``.
    weights_ : array (cluster,)
        The clusters' proportions.
    means_, variances_ : array (cluster, column)
        NaN for text and empty columns.
    models_ : DataFrame
        One row for each number of clusters tried.
    warnings_ : list of str
        Reasons to doubt the result. Each was also raised as a ``FitWarning``.
    device_, seed_ : str, int
        Where the fit ran, and the ``random_state`` that repeats it.
    """

    def __init__(
        self,
        n_components: int | Iterable[int] = (1, 2, 3, 4, 5, 6),
        *,
        criterion: str = "micl",
        prior: str | Prior = "adaptive",
        support: Any = None,
        kinds: str | Mapping[Any, str] | None = None,
        covariance: str = "diag",
        estimate: str = "mle",
        n_init: int = 48,
        device: str | torch.device = "auto",
        memory_budget: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.criterion = criterion
        self.prior = prior
        self.support = support
        self.kinds = kinds
        self.covariance = covariance
        self.estimate = estimate
        self.n_init = n_init
        self.device = device
        self.memory_budget = memory_budget
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit an array, DataFrame, tensor or sparse matrix with one row for each individual."""
        problem = Problem.of(X, self.get_params())
        seed, plan = options.resolve_seed(self.random_state), problem.plan
        with progress_bar(self.verbose, len(plan.cluster_counts), "Searching") as bar:
            best, candidates = problem.solve(
                lambda model: fit(model, plan, np.random.default_rng(seed), bar.update)
            )
        result = gather(best, candidates, problem.schema, self.get_params(), seed)
        self._show(replace(result, warnings=list(cautions(problem, best, result))))
        for message in self.warnings_:
            warn(message)
        return self

    def _show(self, result: Result) -> None:
        self._result = result
        schema, scores = result.schema, result.scores
        self.n_features_in_ = len(schema.names)
        self.__dict__.pop("feature_names_in_", None)
        if schema.named:
            self.feature_names_in_ = np.array(schema.names, dtype=object)
        self.n_components_ = len(result.mixture.weights)
        self.support_, self.discriminative_power_ = result.support, result.power
        self.labels_, self.partition_ = result.labels, result.partition
        self.micl_, self.icl_ = scores["micl"], scores["icl"]
        self.bic_, self.aic_ = scores["bic"], scores["aic"]
        self.log_likelihood_, self.entropy_ = scores["log_likelihood"], scores["entropy"]
        self.n_parameters_, self.occurrence_ = (
            int(scores["n_parameters"]),
            int(scores["occurrence"]),
        )
        self.weights_ = result.mixture.weights.numpy().copy()
        self.means_, self.variances_ = summaries.moments(result)
        self.models_ = pd.DataFrame(result.models)
        self.warnings_, self.device_, self.seed_ = result.warnings, result.device, result.seed

    @property
    def _fitted(self) -> Result:
        check_is_fitted(self)
        return self._result

    @property
    def variables_(self) -> pd.DataFrame:
        """One row for each column: kind, selected, discriminative_power, role and follows."""
        return summaries.variable_table(self._fitted)

    @property
    def roles_(self) -> np.ndarray:
        """Each column's role: "relevant", "redundant" or "independent"."""
        return summaries.roles(self._fitted)

    @property
    def parameters_(self) -> dict[str, pd.DataFrame]:
        """A long table of parameters for each kind of column that the model has."""
        return summaries.parameter_tables(self._fitted)

    @property
    def covariances_(self) -> np.ndarray:
        """With full covariances, those of the selected variables: (cluster, selected, selected)."""
        return summaries.covariances(self._fitted)

    def _evaluate(self, matrix: Matrix, function: Callable[[Mixture, Cells], Any]) -> np.ndarray:
        result = self._fitted
        if summaries.is_full(result) and (reason := why_incomplete(result.schema, matrix)):
            raise InputError(reason)
        placement = Placement.choose(self.device, self.memory_budget, matrix.shape)
        mixture = result.mixture.to(placement.device)
        return placement.run(matrix, lambda cells: function(mixture, cells).cpu().numpy())

    def predict(self, X: Any) -> np.ndarray:
        """Each row's most probable cluster. Columns are matched by name, and may have holes."""
        matrix = self._fitted.schema.encode(X)
        return self._evaluate(matrix, lambda mixture, cells: mixture.log_joint(cells).max(1)[1])

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each row's probability of each cluster."""
        return self._evaluate(self._fitted.schema.encode(X), Mixture.membership)

    def score_samples(self, X: Any) -> np.ndarray:
        """The log density of each row's observed cells, in all columns."""
        matrix = self._fitted.schema.encode(X)
        return self._evaluate(matrix, lambda mixture, cells: mixture.log_density(cells))

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log density of the rows."""
        return float(self.score_samples(X).mean())

    def transform(self, X: Any) -> Any:
        """The selected columns of X."""
        # scikit-learn has no public way to read what ``set_output`` chose.
        chosen = getattr(self, "_sklearn_output_config", {})
        output = chosen.get("transform", get_config()["transform_output"])
        return restore.selected_columns(X, self._fitted.schema, self.support_, output == "pandas")

    def inverse_transform(self, X: Any) -> Any:
        """The selected columns in their places, with zeros for the others."""
        if sparse.issparse(X):
            return super().inverse_transform(X)
        return restore.in_their_places(X, self._fitted.support)

    def _get_support_mask(self) -> np.ndarray:
        return self._fitted.support.copy()

    def impute(self, X: Any, *, method: str = "mean", random_state: Any = None) -> Any:
        """A copy of X with its missing cells filled in.

        ``method="mean"`` gives the posterior mean, rounded for a count, and the posterior mode of
        a categorical cell. ``"sample"`` draws from the posterior. Without a ``random_state`` it
        uses the estimator's.
        """
        options.one_of("method", method, ("mean", "sample"))
        schema, mixture = self._fitted.schema, self._result.mixture
        matrix, random = schema.encode(X), self._random(random_state)
        membership = self._evaluate(matrix, Mixture.membership)
        rows, columns = restore.missing_cells(matrix)
        holed, place = np.unique(rows, return_inverse=True)
        values, step = np.empty(len(rows)), max(2**22 // self.n_features_in_, 1)
        for first in range(0, len(holed), step):
            probabilities = membership[holed[first : first + step]]
            if method == "mean":
                whole = mixture.guess(torch.from_numpy(probabilities), self.n_features_in_).numpy()
            else:
                clusters = random.multinomial(1, probabilities).argmax(1)
                whole = mixture.draw(clusters, self.n_features_in_, random)
            cells = slice(*np.searchsorted(place, [first, first + step]))
            values[cells] = schema.with_constants(whole)[place[cells] - first, columns[cells]]
        return restore.filled(X, schema, rows, columns, values)

    def sample(self, n_samples: int = 1, *, random_state: Any = None) -> tuple[Any, np.ndarray]:
        """New rows from the fitted model, and the cluster of each."""
        result, random = self._fitted, self._random(random_state)
        size = options.whole_number("n_samples", n_samples)
        clusters = random.choice(self.n_components_, size, p=self.weights_)
        cells = result.mixture.draw(clusters, self.n_features_in_, random)
        return restore.new_table(result.schema, result.schema.with_constants(cells)), clusters

    def _random(self, random_state: Any) -> np.random.Generator:
        given = self.random_state if random_state is None else random_state
        return np.random.default_rng(options.resolve_seed(given))

    def summary(self) -> str:
        """The finding, the scores, the clusters' profiles and any warnings, as plain text."""
        return summaries.text(self._fitted)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to a safetensors file, for ``gpuvarsel.load``."""
        model_file.write(path, self._fitted)

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """The finding once fitted, and scikit-learn's diagram before. Both obey its ``display``."""
        diagram = super()._repr_html_
        if not hasattr(self, "_result"):
            return diagram
        from gpuvarsel.report.notebook import card

        return lambda: card(self)

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        html = getattr(self, "_repr_html_", None)
        return {"text/plain": repr(self)} | ({"text/html": html()} if html else {})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.covariance != "full"
        tags.input_tags.sparse = True
        is_binary = np.isscalar(self.n_components) and self.n_components == 2
        # scikit-learn's checks read this tag of anything with ``predict_proba``, classifier or not.
        tags.classifier_tags = ClassifierTags(multi_class=not is_binary)
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def load(path: str | PathLike[str], *, device: str | torch.device = "auto") -> VarSelMixture:
    """Open a model that ``VarSelMixture.save`` wrote, on whichever device it was fitted."""
    result = model_file.read(path)
    Placement.choose(device, None, (0, 0))  # Refuse a bad device now, not at the first prediction.
    model = VarSelMixture(**arguments_of(result), device=device)
    model._show(result)
    return model
