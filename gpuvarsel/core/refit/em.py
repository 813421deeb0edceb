"""One EM loop for every model, over a batch of starts."""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.models.likelihood import Likelihood
from gpuvarsel.core.models.objective import by_starts, normalise
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.features import Support, Weights


class Runs(NamedTuple):
    """Where each start of EM ended.

    Attributes:
        weights: Membership probabilities under the last parameters.
        gain: Their log-likelihood, less that of one cluster.
        value: What EM maximised: ``gain`` and the bonus.
        settled: False where the iteration limit was hit.
    """

    weights: Weights
    support: Support
    gain: np.ndarray
    value: np.ndarray
    collapsed: np.ndarray
    settled: np.ndarray


class _State(NamedTuple):
    """A batch after an iteration. ``report`` holds each start's value, gain and collapse."""

    weights: Weights
    support: Support
    report: Float[Tensor, "start 3"]


def _iterate(likelihood: Likelihood, weights: Weights, support: Support) -> _State:
    def run(part: Likelihood, starts: slice) -> _State:
        update = part.update(weights[starts], support[starts])
        new_weights, log_density = normalise(update.log_joint)
        gain = part.table.weighed(log_density).sum(1) + update.offset
        report = torch.stack([gain + update.bonus, gain, update.collapsed], 1)
        return _State(new_weights, update.support, report)

    return by_starts(likelihood, support, weights.shape[1], run)


def _leap(likelihood: Likelihood, zeroth: Weights, first: Weights, second: _State) -> _State:
    """Extrapolate two iterations, as Varadhan and Roland's SQUAREM does, where that gains.

    With r = first − zeroth, v = second − first − r and a = ‖r‖ / ‖v‖, it lands at
    zeroth + 2 a r + a² v.
    """
    step = first - zeroth
    bend = (second.weights - first).sub_(step)
    length, curvature = (
        torch.linalg.vector_norm(t, dim=(1, 2), keepdim=True) for t in (step, bend)
    )
    reach = (length / curvature).nan_to_num_(1.0).clamp_(1, settings.LONGEST_LEAP)
    # A weight of zero could never grow again, so none may fall far in one leap.
    guess = step.mul_(2).addcmul_(bend, reach).mul_(reach).add_(zeroth).maximum(second.weights / 16)
    landed = _iterate(likelihood, guess.div_(guess.sum(1, keepdim=True)), second.support)
    # A leap may not be what makes a variance collapse.
    change = landed.report - second.report
    better = (change[:, :1] > 0) & (change[:, 2:] <= 0)
    return _State(
        landed.weights.where(better[..., None], second.weights),
        landed.support.where(better, second.support),
        landed.report.where(better, second.report),
    )


def run_em(
    likelihood: Likelihood,
    weights: Weights,
    support: Support,
    *,
    race: np.ndarray | None = None,
    tolerance: float = settings.EM_TOLERANCE,
    limit: int = settings.EM_LIMIT,
) -> Runs:
    """Run EM from each start's membership weights. Starts leave the batch as they converge.

    A cycle is two iterations and a leap. The host hears from the device once a cycle.

    Args:
        race: A group number for each start. One that falls hopelessly behind the best of its
            group is given up. By default all are one group. On a stack, the groups are its tables.
    """
    n_starts, device = len(weights), weights.device
    race = np.zeros(n_starts, np.int64) if race is None else race
    final_weights, final_support = torch.empty_like(weights), support.clone()
    gain, value = np.zeros(n_starts), np.full(n_starts, -np.inf)
    collapsed, settled = np.zeros(n_starts, bool), np.zeros(n_starts, bool)
    active, likelihood = np.arange(n_starts), likelihood.at(race)
    limit = likelihood.table.effort.em_limit(limit)
    for cycle in range(1, limit + 1):
        first = _iterate(likelihood, weights, support)
        second = _iterate(likelihood, first.weights, first.support)
        before, after = torch.stack([first.report, second.report]).cpu().numpy()
        pace, progress = after[:, 0] - before[:, 0], after[:, 0] - value[active]
        value[active], gain[active], collapsed[active] = after.T
        lead = np.full(race.max() + 1, -np.inf)
        np.maximum.at(lead, race[~collapsed], value[~collapsed])
        behind = lead[race[active]] - value[active]
        # The value falls when a variable is barred as collapsed. An early fall is no end.
        pace = np.abs(pace) if cycle <= 5 else np.minimum(pace, progress)
        done = ~(pace > np.maximum(tolerance * weights.shape[2], behind / settings.EM_PATIENCE))
        # One that creeps up on the leader from just behind is heading for the same optimum.
        follows = (behind > 0) & (np.maximum(behind, pace) < settings.SAME_OPTIMUM)
        # If only rounding sets it behind, it has settled no more than the leader has.
        settled[active] = done | (follows & (behind > 3 * tolerance * weights.shape[2]))
        done |= follows
        path: tuple[Tensor, ...] = (weights, first.weights, *second)
        if done.any() or cycle == limit:
            index, going = send(device, active, np.flatnonzero(~done))
            final_weights.index_copy_(0, index, second.weights)
            final_support.index_copy_(0, index, second.support)
            if done.all() or cycle == limit:
                break
            active = active[~done]
            likelihood = likelihood.at(race[active])
            path = tuple(each.index_select(0, going) for each in path)
        weights, support, _ = _leap(likelihood, path[0], path[1], _State(*path[2:]))
    return Runs(final_weights, final_support, gain, value, collapsed, settled)
