"""What the search needs from a model: its criterion, and the steps that raise it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeGuard, TypeVar

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.transfer import Later, Parcel
from gpuvarsel.core.settings import ModelStep
from gpuvarsel.core.table.features import Support, Table, Weights

T = TypeVar("T")
Labels = Int[Tensor, "start row"]


#: Rows whose margins differ by less than this, in nats, are taken in their own order.
MARGIN_GRAIN = 2.0**-12


class SearchStep(NamedTuple):
    """A batch of partitions after the model step.

    Attributes:
        score: ln p(x, z, ω | g), less its value for one cluster and no variables.
        affinity: Each row's expected log density in each cluster, under the posterior.
        pull: About how far a row raises its affinity to a cluster by belonging to it.
        pending: Where another model step may change the support; None if it never does.
        state: Whatever the model wants back in ``move_gains``.
    """

    score: Float[Tensor, " start"]
    support: Support
    affinity: Float[Tensor, "start cluster row"]
    pull: Float[Tensor, "start cluster 1"]
    pending: Bool[Tensor, " start"] | None
    state: Any


class Objective(Protocol):
    """The integrated complete-data likelihood of one table, or of each in a stack."""

    #: Whether the criterion is a sum over variables, so that one model step finds the best support.
    factors: ClassVar[bool]

    @property
    def table(self) -> Table: ...

    @property
    def fixed(self) -> Float[Tensor, "#table variable"] | None:
        """The one support allowed, if there is no choice."""
        ...

    def at(self, owner: np.ndarray) -> Self:
        """Return the objective for a batch of starts, given the table that each is on."""
        ...

    def take_tables(self, tables: np.ndarray) -> Self: ...

    @property
    def null_score(self) -> float:
        """ln p(x) for one cluster, in the data's own units."""
        ...

    @property
    def null_scores(self) -> list[float]:
        """ln p(x) for one cluster, of each table, in the data's own units."""
        ...

    @property
    def rough(self) -> Self:
        """A cheaper, less exact copy, on all the variables."""
        ...

    def on_some_variables(
        self, needed: Support, random: np.random.Generator
    ) -> tuple[Self, Int[Tensor, " kept"] | None]:
        """Itself on fewer variables, if it has very many, but with these; and which they are."""
        ...

    def take_rows(self, rows: Int[Tensor, " row"]) -> Self: ...

    def focus(self, support: Support) -> tuple[Self, Int[Tensor, " kept"] | None]:
        """Itself on the variables that some start selects, if that saves work; and which."""
        ...

    def start_bytes(self, n_clusters: int, support: Support) -> int:
        """The working memory of one start's step, from any of these supports."""
        ...

    def assess_bytes(self, n_clusters: int, support: Support) -> int:
        """The working memory of one start's ``assess``."""
        ...

    def draw_supports(self, generators: Generators, parcel: Parcel) -> Later[Support]: ...

    def closeness(
        self, centres: Int[Tensor, "start centre"], support: Support
    ) -> Float[Tensor, "start centre row"]:
        """−½ the squared distance from some rows to all, up to a term for each of the latter."""
        ...

    def assess(
        self, weights: Weights, support: Support, rule: ModelStep
    ) -> tuple[Float[Tensor, " start"], Support]:
        """The score and the support after a model step."""
        ...

    def step(self, weights: Weights, support: Support, rule: ModelStep) -> SearchStep:
        """Take the model step, and return with it what the next partition step needs."""
        ...

    def move_gains(
        self, labels: Labels, step: SearchStep, n_doubtful: int
    ) -> tuple[Int[Tensor, "start doubtful"], Float[Tensor, "start cluster doubtful"]]:
        """The rows likeliest to move, and the exact gain of moving each one alone."""
        ...


class Sweeper(Objective, Protocol):
    """An objective that a sample of its selected variables can stand for."""

    def on_variables(self, used: np.ndarray) -> tuple[Self, Int[Tensor, " kept"]]: ...

    def sweep(
        self, labels: Labels, n_clusters: int, rows: Int[Tensor, " some"]
    ) -> Float[Tensor, "start cluster some"]:
        """The gain of moving each of these rows alone, on the variables that gain at all."""
        ...


def can_sweep(objective: Objective) -> TypeGuard[Sweeper]:
    # ``isinstance`` would work out every property of the protocol.
    return hasattr(objective, "sweep")


class Worker(Protocol):
    """What objectives and likelihoods share."""

    @property
    def table(self) -> Table: ...

    def at(self, owner: np.ndarray) -> Self: ...

    def start_bytes(self, n_clusters: int, support: Support) -> int: ...


AnyWorker = TypeVar("AnyWorker", bound=Worker)


def by_starts(
    worker: AnyWorker,
    support: Support,
    n_clusters: int,
    run: Callable[[AnyWorker, slice], T],
    start_bytes: int | None = None,
) -> T:
    """Run a step on a batch of starts, in chunks if the budget cannot hold them all.

    ``run`` gets each chunk, and the objective or likelihood for that chunk's starts.
    """
    table = worker.table
    start_bytes = start_bytes or worker.start_bytes(n_clusters, support)
    if len(chunks := table.budget.batches(support.shape[0], start_bytes)) == 1:
        return run(worker, chunks[0])
    return in_chunks(lambda starts: run(worker.at(table.owner_of(starts)), starts), chunks)


@lru_cache(maxsize=64)
def _numbers(
    n_clusters: int, dtype: torch.dtype, device: torch.device
) -> Float[Tensor, "cluster 1"]:
    return torch.arange(n_clusters, dtype=dtype, device=device)[:, None]


def one_hot(labels: Labels, n_clusters: int, dtype: torch.dtype) -> Weights:
    clusters, (n_starts, n_rows) = _numbers(n_clusters, dtype, labels.device), labels.shape
    result = clusters.new_empty(n_starts, n_clusters, n_rows)
    return torch.eq(labels.to(dtype).unsqueeze(1), clusters, out=result)


def best_cluster(scores: Float[Tensor, "start cluster row"]) -> Labels:
    """The argmax over clusters, the last on a tie. ``argmax`` is many times slower on this axis."""
    clusters = _numbers(scores.shape[1], scores.dtype, scores.device)
    top = torch.eq(scores, scores.amax(1, keepdim=True), out=torch.empty_like(scores))
    return top.mul_(clusters).amax(1).long()


def normalise(scores: Float[Tensor, "start cluster row"]) -> tuple[Weights, Tensor]:
    """Softmax and log-sum-exp over clusters, in place. The clamp avoids slow subnormal numbers."""
    top = scores.amax(1, keepdim=True)
    weights = scores.sub_(top).clamp_(min=-30 if scores.dtype == torch.float32 else -200).exp_()
    total = weights.sum(1, keepdim=True)
    return weights.div_(total), total.log_().add_(top)[:, 0]


def unbiased(step: SearchStep, weights: Weights, strength: float = 1.0) -> Tensor:
    """Affinities with each row's own pull taken out: a cheap likeness of the exact gains.

    That is affinity + strength · pull · (1 − 2 · weight).
    """
    return step.affinity.add(step.pull, alpha=strength).addcmul_(
        step.pull, weights, value=-2 * strength
    )


def net_gains(change: Tensor, own: Tensor) -> Float[Tensor, "start cluster row"]:
    """Add each row's change from leaving its own cluster to its change from joining each other."""
    return (change + (change * own).sum(1, keepdim=True)) * (1 - own)
