"""A pass that gives every row its clusters under some mixtures, and adds the clusters up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.streaming import settings
from gpuvarsel.streaming.memory import give_back
from gpuvarsel.streaming.preparing import OfColumns, OfRows
from gpuvarsel.streaming.stream import Stream
from gpuvarsel.streaming.sums import Asked, Sums
from gpuvarsel.streaming.tasks import COLUMNS, ROWS, Piece

Preparing = OfRows | OfColumns


class Wish(NamedTuple):
    """A mixture, and whether its probabilities are wanted as well as its labels.

    Attributes:
        known: The weights that it gave before. If it gives them again, no sums are needed.
    """

    mixture: Mixture
    is_soft: bool
    known: np.ndarray | None = None


class Swept(NamedTuple):
    """What a mixture gave.

    Attributes:
        fitted, entropy: The totals over rows of ln Σₖ exp(log joint), and of the entropy.
        sums: Of its clusters by their labels, and then by their probabilities, if it is soft and
            those differ.
        weights: Those of the ``sums``, on a wide table.
    """

    labels: np.ndarray
    fitted: float
    entropy: float
    sums: Sums | None
    weights: np.ndarray | None = None


def swept(
    stream: Stream, label: str, preparing: Preparing, wishes: Sequence[Wish], asked: Asked
) -> Iterator[Swept]:
    """For each wish in turn."""
    if isinstance(preparing, OfColumns):
        yield from _of_wide(stream, label, preparing, wishes, asked)
        return
    labels, scores, sums = stream.total(label, ROWS, _Sweeper(tuple(wishes), asked), preparing)
    counts = [len(wish.mixture.weights) * (1 + wish.is_soft) for wish in wishes]
    groups = np.split(np.eye(sum(counts)), np.cumsum(counts)[:-1])
    for own, score, group in zip(np.hstack(labels), scores.tolist(), groups, strict=True):
        yield Swept(own, score[0], score[1], sums.regrouped(group))


def _judged(log_joint: Float[Tensor, "row cluster"], is_soft: bool) -> tuple[Tensor, ...]:
    """The labels, the two totals, and the weights."""
    labels = log_joint.max(1).indices
    weights = one_hot(labels[None], log_joint.shape[1], torch.float64)[0]
    if not is_soft:
        return labels.short(), weights.new_zeros(2), weights
    log_density = log_joint.logsumexp(1, keepdim=True)
    membership = (logs := (log_joint - log_density).clamp_(min=-700)).exp()
    totals = torch.stack([log_density.sum(), -(membership * logs).sum()])
    # Products of subnormal numbers are slow.
    return labels.short(), totals, torch.cat([weights, membership.where(logs > -100, 0.0).T])


@dataclass(frozen=True)
class _Sweeper:
    wishes: tuple[Wish, ...]
    asked: Asked

    def __call__(
        self, piece: Piece, preparing: OfRows
    ) -> tuple[list[np.ndarray], np.ndarray, Sums]:
        def work(_: Cells, cells: Cells) -> tuple[list[np.ndarray], np.ndarray, Sums]:
            found = []
            for wish in self.wishes:
                mixture = wish.mixture.to(cells.device)
                scores = mixture.log_joint(cells) if wish.is_soft else mixture.log_odds(cells)
                found.append(_judged(scores, wish.is_soft))
            labels, totals, weights = zip(*found, strict=True)
            sums = self.asked.of(cells, torch.cat(weights))
            return [torch.stack(labels).cpu().numpy()], torch.stack(totals).cpu().numpy(), sums

        return preparing.run(piece, work)


def _of_wide(
    stream: Stream, label: str, preparing: OfColumns, wishes: Sequence[Wish], asked: Asked
) -> Iterator[Swept]:
    """Mixtures mostly agree on their clusters, and each distinct one is added up once."""
    found = []
    scores = log_joints(stream, label, preparing, [wish.mixture for wish in wishes])
    for wish, log_joint in zip(wishes, scores, strict=True):
        labels, totals, weights = (each.numpy() for each in _judged(log_joint, wish.is_soft))
        hard, weights = weights[: log_joint.shape[1]], weights.round(12)
        is_certain = np.array_equal(hard, weights[-len(hard) :])
        found.append(Swept(labels, totals[0], totals[1], None, hard if is_certain else weights))
    waiting = [i for i, w in enumerate(wishes) if not np.array_equal(w.known, found[i].weights)]  # type: ignore[arg-type]
    places: dict[bytes, int] = {}
    for i, each in enumerate(found):
        if i not in waiting:
            yield each
            continue
        assert each.weights is not None
        if any(group.tobytes() not in places for group in each.weights):
            sums = None
            places, groups = _batch([found[j].weights for j in waiting if j >= i], asked.width)  # type: ignore[misc]
            (sums,) = column_sums(stream, "adding up the clusters", preparing, groups, None, asked)
        assert sums is not None
        own = np.eye(len(places))[[places[group.tobytes()] for group in each.weights]]
        yield each._replace(sums=sums.regrouped(own))


def _batch(weights: list[np.ndarray], width: int) -> tuple[dict[bytes, int], np.ndarray]:
    """The distinct groups of as many of the first mixtures as one pass may add up."""
    groups: dict[bytes, np.ndarray] = {}
    for each in weights:
        more = groups | {group.tobytes(): group for group in each}
        if groups and len(more) * width > settings.TALLIED_NUMBERS:
            break
        groups = more
    return {key: place for place, key in enumerate(groups)}, np.array([*groups.values()])


def column_sums(
    stream: Stream,
    label: str,
    preparing: OfColumns,
    weights: Float[np.ndarray, "group row"],
    given: Asked | None,
    prepared: Asked | None,
) -> list[Sums]:
    """Those that are asked for: of the cells as they were given, and as they are prepared."""
    places = [i for i, each in enumerate((given, prepared)) if each is not None]
    asked = [each for each in (given, prepared) if each is not None]
    parts = stream.total(label, COLUMNS, _Adder(weights, places), preparing, *asked)
    found = [Sums.per_batch(each) for each in parts]
    del parts
    give_back()
    return found


@dataclass(frozen=True)
class _Adder:
    weights: np.ndarray
    places: list[int]

    def __call__(self, piece: Piece, preparing: OfColumns, *asked: Asked) -> tuple[list[Sums], ...]:
        def work(*both: Cells) -> tuple[list[Sums], ...]:
            (weights,) = send(both[0].device, self.weights)
            return tuple([a.of(both[i], weights)] for i, a in zip(self.places, asked, strict=True))

        return preparing.run(piece, work)


@dataclass(frozen=True)
class Mixtures:
    """They are sliced as their table's columns are."""

    each: tuple[Mixture, ...]

    def __getitem__(self, part: slice) -> Self:
        return type(self)(tuple(m.on(np.arange(part.start, part.stop)) for m in self.each))


def log_joints(
    stream: Stream, label: str, preparing: OfColumns, mixtures: Sequence[Mixture]
) -> list[Float[Tensor, "row cluster"]]:
    """A wide table's log densities add over its selected columns, and no others are read."""
    used = [part.columns.numpy() for mixture in mixtures for part in mixture.apart]
    columns = np.unique(np.concatenate([np.zeros(0, np.int64), *used]))
    totals = [np.zeros((stream.shape[0], len(each.weights))) for each in mixtures]
    if len(columns):
        own = Mixtures(tuple(replace(each, shared=()).on(columns) for each in mixtures))
        totals = stream.on(None, columns).total(label, COLUMNS, _log_pdfs, preparing[columns], own)
    return [torch.from_numpy(t) + m.weights.log() for t, m in zip(totals, mixtures, strict=True)]


def _log_pdfs(piece: Piece, preparing: OfColumns, mixtures: Mixtures) -> tuple[np.ndarray, ...]:
    def work(_: Cells, cells: Cells) -> tuple[np.ndarray, ...]:
        even = (replace(each, weights=torch.ones_like(each.weights)) for each in mixtures.each)
        return tuple(each.to(cells.device).log_joint(cells).cpu().numpy() for each in even)

    return preparing.run(piece, work)


def log_likelihood(
    stream: Stream,
    preparing: Preparing,
    mixture: Mixture,
    is_kept: np.ndarray,
    complete: np.ndarray | None,
) -> float:
    """Of the selected columns, over the kept rows that have no missing value in the ``complete``
    ones.
    """
    mixture, label = replace(mixture, shared=()), "scoring"
    if isinstance(preparing, OfColumns):
        return float(
            log_joints(stream, label, preparing, [mixture])[0].logsumexp(1).numpy() @ is_kept
        )
    return stream.total(label, ROWS, _Scorer(mixture, complete), preparing, is_kept)


@dataclass(frozen=True)
class _Scorer:
    mixture: Mixture
    complete: np.ndarray | None

    def __call__(self, piece: Piece, preparing: OfRows, is_kept: np.ndarray) -> float:
        def work(_: Cells, cells: Cells) -> float:
            each = self.mixture.to(cells.device).log_joint(cells).logsumexp(1)
            if self.complete is not None:
                block = cells.block(slice(0, cells.shape[0]), *send(cells.device, self.complete))
                each = each * ~block.isnan().any(1)
            return float(each.cpu().numpy()[is_kept].sum())

        return preparing.run(piece, work)
