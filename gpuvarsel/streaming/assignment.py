"""One pass that assigns every row to the clusters of some mixtures, and adds the clusters up.

It is the E step of EM, and the sums for its M step.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.data.dataset import ROWS, Chunk, Dataset
from gpuvarsel.results.by_columns import log_joints
from gpuvarsel.streaming import settings
from gpuvarsel.streaming.sums import ClusterSums, WantedSums, sums_by_columns


class Assignment(NamedTuple):
    """What one mixture gave the rows.

    Attributes:
        log_likelihood, entropy: Of the selected columns, and of the probabilities; 0 if it is hard.
        sums: Of its clusters by their labels, and then by their probabilities if those differ.
            None if they are as they were in the last pass.
        weights: On a wide table, each row's share in each of the ``sums``.
    """

    labels: np.ndarray
    log_likelihood: float
    entropy: float
    sums: ClusterSums | None
    weights: np.ndarray | None = None


def assignments(
    data: Dataset,
    mixtures: Sequence[Mixture],
    are_soft: Sequence[bool],
    last_weights: Sequence[np.ndarray | None],
    wanted: WantedSums,
) -> Iterator[Assignment]:
    """Yield each mixture's assignment. A soft one has probabilities as well as labels."""
    if data.is_wide:
        yield from _by_columns(data, mixtures, are_soft, last_weights, wanted)
        return
    assign = partial(_of_rows, tuple(zip(mixtures, are_soft, strict=True)), wanted)
    labels, totals, sums = data.sum("refining", ROWS, assign)
    counts = [len(m.weights) * (1 + soft) for m, soft in zip(mixtures, are_soft, strict=True)]
    groups = np.split(np.eye(sum(counts)), np.cumsum(counts)[:-1])
    for own, total, group in zip(np.hstack(labels), totals.tolist(), groups, strict=True):
        yield Assignment(own, total[0], total[1], sums.regrouped(group))


def _e_step(
    log_joint: Float[Tensor, "row cluster"], is_soft: bool, mass: Tensor | None
) -> tuple[Tensor, ...]:
    """Return the labels, the total log-likelihood and entropy, and the weights of the sums."""
    labels = log_joint.max(1).indices
    weights = one_hot(labels[None], log_joint.shape[1], torch.float64)[0]
    if not is_soft:
        return labels.short(), weights.new_zeros(2), weights
    log_density = log_joint.logsumexp(1, keepdim=True)
    membership = (logs := (log_joint - log_density).clamp_(min=-700)).exp()
    terms = torch.stack([log_density[:, 0], -(membership * logs).sum(1)])
    totals = (terms if mass is None else terms * mass).sum(1)
    # Products of subnormal numbers are slow.
    return labels.short(), totals, torch.cat([weights, membership.where(logs > -100, 0.0).T])


def _of_rows(
    mixtures: tuple[tuple[Mixture, bool], ...], wanted: WantedSums, chunk: Chunk
) -> tuple[list[np.ndarray], np.ndarray, ClusterSums]:
    cells, found = chunk.prepared, []
    for mixture, is_soft in mixtures:
        own = mixture.to(cells.device)
        scores = own.log_joint(cells) if is_soft else own.log_odds(cells)
        found.append(_e_step(scores, is_soft, cells.mass))
    labels, totals, weights = zip(*found, strict=True)
    sums = wanted.of(cells, torch.cat(weights))
    return [torch.stack(labels).cpu().numpy()], torch.stack(totals).cpu().numpy(), sums


def _by_columns(
    data: Dataset,
    mixtures: Sequence[Mixture],
    are_soft: Sequence[bool],
    last_weights: Sequence[np.ndarray | None],
    wanted: WantedSums,
) -> Iterator[Assignment]:
    """Assign the rows, and then add them up. A cluster that mixtures share is added up once."""
    found, mass = [], None if data.mass is None else torch.from_numpy(data.mass)
    for log_joint, is_soft in zip(log_joints(data, mixtures, "refining"), are_soft, strict=True):
        labels, totals, weights = (each.numpy() for each in _e_step(log_joint, is_soft, mass))
        hard, weights = weights[: log_joint.shape[1]], weights.round(12)
        is_certain = np.array_equal(hard, weights[-len(hard) :])
        found.append(
            Assignment(labels, totals[0], totals[1], None, hard if is_certain else weights)
        )
    pairs = enumerate(zip(last_weights, found, strict=True))
    changed = {i: new.weights for i, (old, new) in pairs if not np.array_equal(old, new.weights)}  # type: ignore[arg-type]
    places: dict[bytes, int] = {}
    for i, each in enumerate(found):
        if (new := changed.get(i)) is None:
            yield each
            continue
        if any(group.tobytes() not in places for group in new):
            sums = None
            places, groups = _distinct([own for j, own in changed.items() if j >= i], wanted.width)
            (sums,) = sums_by_columns(data, groups, (wanted,))
        assert sums is not None
        own = np.eye(len(places))[[places[group.tobytes()] for group in new]]
        yield each._replace(sums=sums.regrouped(own))


def _distinct(weights: list, width: int) -> tuple[dict[bytes, int], np.ndarray]:
    """Return the distinct clusters of as many of the first mixtures as one pass may add up."""
    groups: dict[bytes, np.ndarray] = {}
    for each in weights:
        more = groups | {group.tobytes(): group for group in each}
        if groups and len(more) * width > settings.SUMMED_NUMBERS:
            break
        groups = more
    return {key: place for place, key in enumerate(groups)}, np.array([*groups.values()])


def log_likelihood(
    data: Dataset, mixture: Mixture, is_kept: np.ndarray, complete: np.ndarray | None
) -> float:
    """Return that of the selected columns, over the kept rows that have all the ``complete``."""
    mixture = replace(mixture, shared=())
    mass = is_kept if data.mass is None else is_kept * data.mass
    if data.is_wide:
        return float(log_joints(data, [mixture], "scoring")[0].logsumexp(1).numpy() @ mass)
    return data.sum("scoring", ROWS, partial(_log_likelihood, mixture, complete), mass)


def _log_likelihood(
    mixture: Mixture, complete: np.ndarray | None, chunk: Chunk, mass: np.ndarray
) -> float:
    cells = chunk.prepared
    each = mixture.to(cells.device).log_joint(cells).logsumexp(1)
    if complete is not None:
        block = cells.block(slice(0, cells.shape[0]), *send(cells.device, complete))
        each = each * ~block.isnan().any(1)
    return float((each.cpu().numpy() * mass)[mass > 0].sum())
