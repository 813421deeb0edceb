"""How far to trust a fit: a test against shuffled columns, and refits on subsamples."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gpuvarsel.arguments import resolve_seed, whole_number
from gpuvarsel.core.fit import fit_each
from gpuvarsel.core.models.diagonal import Diagonal
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.stack import Stack
from gpuvarsel.data.extras import Extras
from gpuvarsel.errors import InputError, warn
from gpuvarsel.fitting.auto_request import AutoRequest
from gpuvarsel.fitting.auto_tree import searched_tree
from gpuvarsel.fitting.request import Request
from gpuvarsel.fitting.stacks import placed, size_of_batches
from gpuvarsel.judging.permutations import permutation_test
from gpuvarsel.results.judgements import SUBSAMPLE, Checks, Significance, Stability
from gpuvarsel.results.overlap import overlap
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import checks as say

T = TypeVar("T")

#: The refits before stability may be called settled.
LEAST_REFITS = 10

#: The numbers of permutations and of resamples that the user asked for.
Counts = tuple[int | None, int | None]
#: A subsample's rows, and the generator that drew them.
_Draw = tuple[np.ndarray, np.random.Generator]
#: Its support over the user's columns, and its labels.
_Refit = tuple[np.ndarray, np.ndarray]


def significance(
    model: Predictor,
    X: Any,
    n_permutations: int,
    random_state: Any = None,
    extras: Extras | None = None,
    stop_early: bool = False,
) -> Significance:
    """Test the table's gain against those of copies in which each column is shuffled."""
    n_permutations = whole_number("n_permutations", n_permutations)
    if model.result.is_full:
        raise InputError(say.NO_NULL)
    seeds = _seeds(model, random_state, n_permutations + 1)
    return permutation_test(_request(model, X, extras, len(seeds)), seeds, stop_early)


def stability(
    model: Predictor,
    X: Any,
    n_resamples: int,
    random_state: Any = None,
    extras: Extras | None = None,
    stop_early: bool = False,
) -> Stability:
    """Refit on random subsamples of the rows, with the same number of clusters."""
    n_resamples = whole_number("n_resamples", n_resamples)
    request, seeds = (
        _request(model, X, extras, n_resamples),
        _seeds(model, random_state, n_resamples),
    )
    labels = model.labels(model.encode(X, Extras(None, request.sample.frame)))[request.sample.rows]
    n_clusters, size = model.result.n_clusters, round(SUBSAMPLE * len(labels))
    columns = request.schema.layout.columns
    if model.result.is_full and size <= len(columns):
        raise InputError(
            f"A subsample has {size} rows, and {model.result.covariance} covariances need more "
            f"than the {len(columns)} columns. Keep fewer columns."
        )
    supports, overlaps = list[np.ndarray](), list[np.ndarray]()

    def refit_all(refit: Callable[[list[_Draw]], Iterator[_Refit]], at_once: int) -> None:
        # Work that was restarted, as for lack of memory, goes on where it stopped.
        for first in range(len(overlaps), n_resamples, at_once):
            randoms = map(np.random.default_rng, seeds[first : first + at_once])
            draws = [(np.sort(r.choice(len(labels), size, replace=False)), r) for r in randoms]
            for (rows, _), (support, found) in zip(draws, refit(draws), strict=True):
                supports.append(support)
                overlaps.append(_jaccard(overlap(labels[rows], found, n_clusters)))
                bar.update()
                if stop_early and _is_settled(
                    np.array(supports)[:, model.result.support], overlaps
                ):
                    return

    with model.machine.progress(n_resamples, "Resampling") as bar:
        if isinstance(request, AutoRequest):
            refit_all(partial(_refit_auto, replace(request, counts=(n_clusters,))), 1)
        else:
            named = replace(request, plan=replace(request.plan, cluster_counts=(n_clusters,)))
            at_once = size_of_batches(named, LEAST_REFITS if stop_early else n_resamples)
            request.solve(lambda core: refit_all(partial(_refit_named, named, core), at_once))
    names = pd.Index(model.result.schema.names, name="variable")
    clusters = pd.DataFrame(overlaps).mean().fillna(0.0).rename_axis("cluster")
    return Stability(
        pd.Series(np.mean(supports, 0), names, name="selection_frequency"),
        clusters.rename("stability"),
        len(overlaps),
    )


def _is_settled(selected: np.ndarray, overlaps: list[np.ndarray]) -> bool:
    """Return whether the refits agree on the variables, and leave no cluster's verdict open."""
    if len(overlaps) < LEAST_REFITS or (selected != selected[0]).any():
        return False
    found = pd.DataFrame(overlaps).dropna(axis=1, how="all")
    return bool(((found.mean() - say.STABLE_OVERLAP).abs() > 4 * found.sem()).all())


def _refit_named(request: Request, core: Model, draws: list[_Draw]) -> Iterator[_Refit]:
    """Yield each subsample's support and labels, under the whole table's prior."""
    table, (subsamples, randoms) = core.table, zip(*draws, strict=True)
    (rows,) = send(table.device, np.stack(subsamples))
    if len(draws) == 1:
        core = core.take_rows(rows[0])
    else:
        assert isinstance(core, Diagonal)
        core = core.on(Stack.of_rows(table, rows))
    for best, _ in fit_each(core, request.plan, Generators.of(randoms)):
        support = np.zeros(len(request.schema.names))
        support[request.schema.layout.columns] = best.optimum.support.numpy()
        yield support, best.labels.numpy()


def _refit_auto(request: AutoRequest, draws: list[_Draw]) -> Iterator[_Refit]:
    for rows, random in draws:
        some = replace(request, matrix=request.matrix[rows], sample=request.sample.take(rows))
        tree = searched_tree(some, resolve_seed(random))
        yield tree.support, tree.labels[tree.levels.own]


def _jaccard(shared: np.ndarray) -> np.ndarray:
    """Return each cluster's best overlap with one of another partition; NaN if it is empty."""
    size = shared.sum(1)
    union = size[:, None] + shared.sum(0) - shared
    return np.where(size > 0, (shared / union.clip(min=1)).max(1), np.nan)


def _request(model: Predictor, X: Any, extras: Extras | None, n_fits: int) -> Request | AutoRequest:
    result, extras = model.result, extras or Extras()
    if names_of(result):
        raise InputError(say.GIVEN_GROUPS)
    if ("weighting" in result.settings) != (extras.sample_weight is not None):
        raise InputError("Give sample_weight to a check if, and only if, the fit had it.")
    table = result.schema.aligned(X)
    extras = extras.required_by(result.preparation.covariates, X, table.shape[0])
    kind = Request if result.auto is None else AutoRequest
    request = kind.of(table, vars(model.machine) | result.settings, extras)
    if isinstance(request, AutoRequest):
        return request
    return placed(request, size_of_batches(request, n_fits), warn)


def _seeds(model: Predictor, random_state: Any, count: int) -> list[np.random.SeedSequence]:
    seed = model.result.seed if random_state is None else resolve_seed(random_state)
    return np.random.SeedSequence(seed).spawn(count)


def both(
    model: Predictor, X: Any, counts: Counts, defaults: tuple[int, int], extras: Extras
) -> Checks:
    """Run both checks, with the user's numbers of rounds. One at its default may stop early.

    A check that does not apply gives its reason, and does not stop the other.
    """

    def tried(check: Callable[..., T], which: int) -> tuple[T | None, str | None]:
        try:
            most = counts[which] or defaults[which]
            return check(model, X, most, None, extras, not counts[which]), None
        except InputError as error:
            return None, str(error)

    has_choice = model.result.settings["n_components"] != 1
    test = tried(significance, 0) if has_choice else (None, say.NOTHING_TRIED)
    has_clusters = model.result.has_clusters
    refits = tried(stability, 1) if has_clusters else (None, say.NOTHING_FOUND)
    return Checks(test[0], refits[0], test[1], refits[1])
