"""A cohort's gains, shifts and shares of the clusters, by EM from a batch of starts.

In cluster k, gain · (x − the cohort's mean) + centre has the model's mean, and its covariance times
one factor for all columns, the noise. The log gains and the shifts are random effects. Their
variances are learnt from all the columns, and are near 0 for a cohort on the model's own scale.
"""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.cohorts.features import Features
from gpuvarsel.core.runtime.kernels import largest, product
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.preparation.blocks import centred, winsorised

#: After each round of iterations the worse half of the starts is dropped, down to this many.
N_ROUNDS, ROUND, N_KEPT = 8, 5, 4
#: It ends once a round moves no share and no log gain by this much.
TOLERANCE = 0.01
#: At most this many clusters get a start of their own, and half as many starts are random.
N_STARTS = 24
#: Each cluster has a start in which it holds this share of the rows.
DOMINANT = 0.8
#: The bounds of the noise's variance.
NOISE = (0.5, 9.0)
#: A cell counts as at most this many of the standard deviations of its column's bulk.
WILD = 8.0


class Aligned(NamedTuple):
    """A numeric feature x is on the model's scale as gain · x + shift."""

    gain: np.ndarray
    shift: np.ndarray
    shares: np.ndarray
    noise: float


class _Estimates(NamedTuple):
    """The parameters of every start."""

    gain: Float[Tensor, "start number"]
    centre: Float[Tensor, "start number"]
    shares: Float[Tensor, "start cluster"]
    noise: Float[Tensor, "start 1"]


def starting_shares(weights: np.ndarray) -> Float[np.ndarray, "start cluster"]:
    """Return the model's shares, each cluster dominant in turn, and some at random."""
    count = len(weights)
    dominant = DOMINANT * np.eye(count)[:N_STARTS] + (1 - DOMINANT) * weights
    drawn = np.random.default_rng(0).dirichlet(np.full(count, 0.7), min(2 * count, N_STARTS // 2))
    return np.vstack([weights, dominant, 0.98 * drawn + 0.02 / count])


def align(
    features: Features,
    block: Float[Tensor, "row feature"],
    shares: Float[np.ndarray, "start cluster"],
    temperature: float,
) -> Aligned:
    """Return the best of these starts, and of one more that leaves the columns as they are."""
    loaded = np.flatnonzero(features.loadings.any(0))
    if len(loaded) and bool(block[:, send(block.device, loaded)[0]].isnan().any()):
        features = features.for_missing()
    problem = _Problem(features, block, temperature)
    state = problem.start(send(block.device, shares)[0])
    for _ in range(N_ROUNDS):
        before = state
        for _ in range(ROUND):
            membership, likelihood, distances = problem.expect(state)
            state, log_prior = problem.maximise(state, membership, distances)
        moves = [(state.gain / before.gain).log(), state.shares - before.shares]
        is_done = bool(torch.cat(moves, 1).abs().amax() < TOLERANCE)
        scores = (likelihood + log_prior).nan_to_num(-torch.inf)
        best = largest(scores, min(max(len(scores) // 2, N_KEPT), len(scores)), 1e-6)
        state = _Estimates(*(each.index_select(0, best) for each in state))
        if is_done:
            break
    state = _Estimates(*(each[0] for each in state))
    factor = state.gain / problem.sd
    gain, shift, found, noise = fetch(
        factor, state.centre - factor * problem.usual, state.shares, state.noise
    )
    return Aligned(gain, shift, found, float(noise[0]))


class _Problem:
    """EM for one cohort. ``x`` has its standardised numeric features, with 0 where missing."""

    def __init__(self, features: Features, block: Tensor, temperature: float) -> None:
        n, (axes, explained) = features.n_numbers, features.factors
        spread = features.variance + (features.loadings**2).sum(0)
        numeric = (features.mean, features.variance, spread, axes)
        self.mean, self.variance, self.spread, self.axes, self.explained, log_chance, cut = send(
            block.device,
            *(each[:, :n] for each in numeric),
            explained[:, None],
            features.log_chance,
            ((0.5 - features.centre) / features.unit)[n:],
        )
        self.temperature, self.seen = temperature, (~block[:, :n].isnan()).double()
        self.count = self.seen.sum(0).clamp(min=1)
        _, usual, sd = centred(winsorised(block[:, :n]))
        reach = (WILD * sd).where(sd > 1e-9 * usual.abs(), torch.inf)
        offsets, usual, sd = centred(block[:, :n].clamp(usual - reach, usual + reach))
        self.varies = sd > 1e-9 * usual.abs()
        self.usual, self.sd = usual.nan_to_num(0.0), sd.where(self.varies, 1.0)
        self.x = (offsets / self.sd).where(self.varies, 0.0)
        self.squares = self.x.square()
        kurtosis = self.squares.square().sum(0) / self.count
        self.gain_error = ((kurtosis - 1).clamp(min=2) / 4 / self.count).where(self.varies, 1e9)
        self.fixed = product(log_chance, (block[:, n:] > cut).double().T)
        self.fixed -= product(self.variance.log(), self.seen.T) / 2

    def start(self, shares: Tensor) -> _Estimates:
        """Give each column the mean and the variance that the model has with these shares."""
        centre = shares @ self.mean
        gain = (shares @ (self.spread + self.mean.square()) - centre.square()).sqrt()
        return _Estimates(
            torch.cat([self.sd[None], gain]),
            torch.cat([self.usual[None], centre]),
            torch.cat([shares[:1], shares]),
            shares.new_ones(len(shares) + 1, 1),
        )

    def expect(self, state: _Estimates) -> tuple[Tensor, Tensor, Tensor]:
        """Return the rows' probabilities, each start's log likelihood, and the distances."""
        gain, offset = state.gain[:, None], self.mean - state.centre[:, None]
        distances = (
            product(gain.square() / self.variance, self.squares.T)
            - product(2 * gain * offset / self.variance, self.x.T)
            + product(offset.square() / self.variance, self.seen.T)
        )
        if len(self.axes):
            rows, clusters = product(gain * self.axes, self.x.T), product(offset, self.axes.T)
            along = (
                (self.explained * rows.square()).sum(1, keepdim=True)
                - product(2 * clusters, self.explained * rows)
                + product(clusters.square(), self.explained)
            )
            distances = distances - along
        log_joint = (self.fixed - distances / (2 * state.noise[..., None])) / self.temperature
        log_joint = log_joint + state.shares.log()[..., None]
        jacobian = ((state.gain.log() - state.noise.log() / 2) * self.count * self.varies).sum(1)
        likelihood = self.temperature * log_joint.logsumexp(1).sum(1) + jacobian
        return log_joint.softmax(1), likelihood, distances

    def maximise(
        self, state: _Estimates, membership: Tensor, distances: Tensor
    ) -> tuple[_Estimates, Tensor]:
        """Return the next state, and the log prior of its gains and shifts."""
        sizes, sums = product(membership, self.seen), product(membership, self.x)
        n_cells = (self.count * self.varies).sum().clamp(min=1)
        noise = ((membership * distances).sum((1, 2))[:, None] / n_cells).clamp(*NOISE)
        offset = self.mean - state.centre[:, None]

        # The gain solves a·g² − b·g = count · noise.
        a = (product(membership, self.squares) / self.variance).sum(1).clamp(min=1e-9)
        b = (sums * offset / self.variance).sum(1)
        if len(self.axes):
            rows = product(state.gain[:, None] * self.axes, self.x.T)
            scores = rows - product(product(offset, self.axes.T).mT, membership)
            b = b + (product(self.explained * scores, self.x) * self.axes).sum(1)
        gain = (b + (b.square() + 4 * a * self.count * noise).sqrt()) / (2 * a)
        log_gain = (gain / self.sd).log().where(self.varies, 0.0)
        log_gain, gain_prior = _shrunk(log_gain, self.gain_error.expand_as(gain))
        gain = log_gain.exp() * self.sd

        precision = (sizes / self.variance).sum(1).clamp(min=1e-9)
        centre = ((sizes * self.mean - gain[:, None] * sums) / self.variance).sum(1) / precision
        error = noise / precision * (self.spread / self.variance).mean(0)
        shift, shift_prior = _shrunk(centre - self.usual, error)
        shares = (membership.sum(2) + 0.1) / (membership.shape[2] + 0.1 * membership.shape[1])
        return _Estimates(gain, self.usual + shift, shares, noise), gain_prior + shift_prior


def _shrunk(estimates: Tensor, errors: Tensor) -> tuple[Tensor, Tensor]:
    """Return the posterior means of random effects, and the log density that they are charged.

    ``errors`` are the estimates' variances. The effects' mean and variance are found by moments,
    and their mean is itself shrunk towards 0.
    """
    weights = 1 / (errors + errors.median(1, keepdim=True).values) if errors.numel() else errors
    weights = weights / weights.sum(1, keepdim=True)
    mean = (weights * estimates).sum(1, keepdim=True)
    doubt = (weights.square() * (estimates - mean).square().maximum(errors)).sum(1, keepdim=True)
    evidence = (mean.square() / doubt.clamp(min=1e-300)).clamp(min=1)
    mean = mean * (1 - 1 / evidence)
    offsets = estimates - mean
    variance = (weights * (offsets.square() - errors)).sum(1, keepdim=True).clamp(min=0)
    total = variance + errors
    charge = (offsets.square() * variance / total.square() + (total / errors).log()).sum(1)
    return mean + offsets * variance / total, -(charge + evidence[:, 0].log()) / 2
