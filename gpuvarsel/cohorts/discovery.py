"""What a saved model or panel knows of its discovery cohort, in one form for all three kinds."""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from jaxtyping import Float

from gpuvarsel.core.models.full import JointGaussian
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.table.families import GaussianMarginals
from gpuvarsel.encoding import Schema
from gpuvarsel.errors import InputError
from gpuvarsel.preparation.steps import Step, changes_of
from gpuvarsel.preparation.steps.floor import Floor
from gpuvarsel.preparation.steps.logarithm import Logarithm
from gpuvarsel.results.auto import Division
from gpuvarsel.results.classifier import Classifier, Preparation
from gpuvarsel.results.names import NUMBERS, Names
from gpuvarsel.results.narrowing import on_columns
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import level_probabilities

#: From this many columns, ``auto`` may have shrunk their variances towards each other.
WIDE = 40


@dataclass(frozen=True)
class Discovery:
    """A model, and the profiles of its own level's clusters.

    Attributes:
        preparation: The steps that all of the classifier's splits share.
        first_steps: Those of its first split alone.
        mean, variance: Of the numeric columns once prepared, and NaN for the others.
        loadings: What correlates those within a cluster. ``variance`` is what they leave.
        is_raw: The columns whose moments are known only as they were given, before any step.
        levels: The probabilities of each categorical column's levels.
        places: Where the columns are among the ``width`` of a table without names.
    """

    schema: Schema
    preparation: Preparation
    first_steps: tuple[Step, ...]
    classifier: Classifier
    weights: Float[np.ndarray, " cluster"]
    mean: Float[np.ndarray, "cluster column"]
    variance: Float[np.ndarray, "cluster column"]
    loadings: Float[np.ndarray, "factor column"]
    is_raw: np.ndarray
    levels: dict[int, Float[np.ndarray, "cluster level"]]
    support: np.ndarray
    places: np.ndarray
    width: int
    covariance: str
    divisions: tuple[Division, ...] = ()
    names: Names = NUMBERS


def discovery_of(model: Result | Panel) -> Discovery:
    """Return what a model or panel knows of its discovery cohort, or refuse to transfer it."""
    if isinstance(model, Panel):
        steps = Floor(model.terms.faintest, model.terms.faintest), Logarithm(model.terms.knee)
        needed = model.terms.faintest.isfinite().any(), model.terms.knee.any()
        kept = tuple(step for step, is_needed in zip(steps, needed, strict=True) if is_needed)
        discovery = _of_mixture(model.schema, Preparation(kept), model.profiles, "full")
        return replace(discovery, places=model.columns, width=model.n_columns, names=model.names)
    if model.comparison is not None:
        raise InputError(
            "This model was itself transferred. Give the one that was fitted to the discovery "
            "cohort."
        )
    if not model.has_clusters or not model.support.any():
        raise InputError("The model found no clusters, so it has none to carry to another cohort.")
    if model.auto is None:
        return _of_mixture(model.schema, model.preparation, model.mixture, model.covariance)
    if (columns := model.auto.classifier.columns) is None:
        return _of_auto(model)
    return replace(_of_auto(on_columns(model, columns)), places=columns, width=len(model.support))


def _of_mixture(
    schema: Schema, preparation: Preparation, mixture: Mixture, covariance: str
) -> Discovery:
    width = len(schema.names)
    mean, variance = mixture.moments(width).numpy()
    mean[:, list(schema.levels)] = np.nan
    variance, loadings = _factored(mixture, variance)
    support = np.zeros(width, bool)
    for part in mixture.apart:
        support[part.columns.numpy()] = True
    none = np.zeros(0, np.int64), np.zeros((0, len(mean)))
    return Discovery(
        schema=schema,
        preparation=preparation,
        first_steps=(),
        classifier=Classifier(Mixture(mixture.weights, mixture.apart, ()), 1.0, *none),
        weights=mixture.weights.numpy(),
        mean=mean,
        variance=variance,
        loadings=loadings,
        is_raw=np.zeros(width, bool),
        levels=level_probabilities(mixture),
        support=support,
        places=np.arange(width),
        width=width,
        covariance=covariance,
    )


def _factored(mixture: Mixture, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return any covariance matrices, pooled, as variances and loadings."""
    for part in (part for part in mixture.apart if isinstance(part, JointGaussian)):
        lower, columns = part.lower.numpy(), part.columns.numpy()
        pooled = (mixture.weights.numpy()[:, None, None] * lower @ lower.swapaxes(1, 2)).sum(0)
        sd = np.sqrt(pooled.diagonal())
        sizes, axes = np.linalg.eigh(pooled / np.outer(sd, sd))
        least, loadings = max(sizes[0], 1e-3), np.zeros((len(sd), variance.shape[1]))
        loadings[:, columns] = (axes * np.sqrt((sizes - least).clip(min=0))).T * sd
        variance = variance.copy()
        variance[:, columns] = least * sd**2
        return variance, loadings
    return variance, np.zeros((0, variance.shape[1]))


def _of_auto(result: Result) -> Discovery:
    assert result.auto is not None
    classifier, steps = result.auto.classifier, result.preparation.steps
    n_shared = len(steps) if classifier.n_shared is None else classifier.n_shared
    n_shared = next((i for i, s in enumerate(steps) if s.is_of_one_split), n_shared)
    # A second scaling of counts has to come before the alignment, so all splits share it.
    shared = (*steps[:n_shared], *(s for s in steps[n_shared:] if not s.is_of_one_split))
    given = _of_mixture(result.schema, result.preparation, result.mixture, result.covariance)
    mean, variance, loadings = _prepared_moments(result)
    is_raw = np.isnan(mean[0]) & np.isfinite(given.mean[0])
    is_raw &= ~changes_of(steps, len(is_raw)).is_count
    branches = tuple(replace(b, steps=_own_steps(b.steps)) for b in classifier.branches)
    return replace(
        given,
        preparation=replace(result.preparation, steps=shared),
        first_steps=_own_steps(steps[n_shared:]),
        classifier=replace(
            classifier,
            branches=branches,
            keys=classifier.keys[:0],
            held_out=classifier.held_out[:0],
        ),
        mean=np.where(is_raw, given.mean, mean),
        variance=np.where(is_raw, given.variance, variance),
        loadings=loadings,
        is_raw=is_raw,
        support=result.support,
        divisions=result.auto.divisions,
        names=Names(result.auto.names.given),
    )


def _own_steps(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    return tuple(step for step in steps if step.is_of_one_split)


def _prepared_moments(result: Result) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the own level's means, variances and loadings, in the prepared units.

    The file has those of the first clusters, and the own level's effect sizes.
    """
    assert result.auto is not None
    classifier, weights = result.auto.classifier, result.mixture.weights.numpy()
    first, width = classifier.mixture, len(result.support)
    mean, variance = first.moments(width).numpy()
    mean[:, list(level_probabilities(first))] = np.nan
    parent = first_cluster_of(classifier)
    contrasts = result.auto.effects * (1 - weights[:, None])
    variance = _unshrunk(first, mean, variance, contrasts, weights, parent)
    if len(weights) == len(mean):
        variance, loadings = _factored(first, variance)
        mean, variance = mean[parent], variance[parent]
    else:
        centre = first.weights.numpy() @ mean
        total = first.weights.numpy() @ (variance + (mean - centre) ** 2)
        within = total / (1 + weights @ contrasts**2)
        mean, variance = centre + contrasts * np.sqrt(within), np.tile(within, (len(weights), 1))
        loadings = np.zeros((0, width))
    if len(subtracted := changes_of(result.preparation.steps, width).loadings):
        # The factors' variances are not saved. Together they are taken to equal the noise.
        loadings = subtracted
        sizes = np.nanmean(loadings**2 / (weights @ variance), 1, keepdims=True)
        loadings = loadings / np.sqrt(sizes * len(loadings)).clip(min=1e-300)
    return mean, variance, loadings


def first_cluster_of(classifier: Classifier) -> np.ndarray:
    """Return, for each cluster of the model's own level, the first cluster that it came from."""
    first = list(range(len(classifier.mixture.weights)))
    if classifier.groups is None:
        return np.array(first)
    for branch in classifier.branches:
        first += [first[branch.cluster]] * (len(branch.mixture.weights) - 1)
    return np.array(first)[np.unique(classifier.groups[classifier.own], return_index=True)[1]]


def _unshrunk(
    first: Mixture,
    mean: np.ndarray,
    variance: np.ndarray,
    contrasts: np.ndarray,
    weights: np.ndarray,
    parent: np.ndarray,
) -> np.ndarray:
    """Return the variances that the rows had, where a prior drew them towards a common one.

    A selected column's difference of means, over its effect size, is its true standard deviation.
    The other columns follow the line that those show.
    """
    parts = [p for p in first.apart if isinstance(p, GaussianMarginals) and p.is_pooled]
    if not parts or np.isfinite(mean[0]).sum() <= WIDE:
        return variance
    inside = (parent == np.arange(len(mean))[:, None]) * weights
    shares = inside.sum(1)
    between = shares @ (inside @ contrasts / shares.clip(min=1e-300)[:, None]) ** 2
    columns = parts[0].columns.numpy()
    if len(columns := columns[between[columns] > 0.02]) < 5:
        return variance
    unit = shares @ (mean - shares @ mean)[:, columns] ** 2 / between[columns]
    true, shrunk = unit * (1 + weights @ contrasts**2 - between)[columns], variance[0, columns]
    slope, intercept = scipy.stats.siegelslopes(shrunk[:500], true[:500])
    found = variance[0].copy()
    if slope > 0.02 and intercept > 0:
        found = np.maximum((found - intercept) / slope, 0.05 * found)
    found[columns] = true
    return np.tile(found, (len(mean), 1))
