"""The steps and the classifier that label a cohort, from the EM's estimates."""

from dataclasses import replace

import numpy as np
import torch

from gpuvarsel.cohorts.discovery import Discovery
from gpuvarsel.cohorts.em import Aligned, align, starting_shares
from gpuvarsel.cohorts.features import Features, strength
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.preparation.steps import Step
from gpuvarsel.preparation.steps.alignment import Alignment
from gpuvarsel.results.classifier import Classifier

#: A cohort, or a batch of it, needs this many rows to estimate its columns' scales from.
LEAST_ROWS = 10
#: The starts are compared on this many rows and variables.
SEARCHED_ROWS, SEARCHED_COLUMNS = 600, 400
#: The best is then run on about this many cells, and at least the searched rows.
CELLS = 1 << 21


def estimated(
    discovery: Discovery,
    features: Features,
    given: Cells,
    cells: Cells,
    batch: np.ndarray,
    is_kept: np.ndarray,
) -> list[Aligned]:
    """Return each batch's alignment, from the rows that are kept.

    The cohort is aligned as a whole, and then each batch is shrunk towards that.
    """
    gains = strength(discovery)
    strongest = np.argsort(-gains, kind="stable")[: min(SEARCHED_COLUMNS, np.count_nonzero(gains))]
    searched = Features.of(discovery, np.sort(strongest))
    among = np.flatnonzero(np.isin(features.columns, strongest))
    temperature = discovery.classifier.temperature

    def of_rows(rows: np.ndarray, before: Aligned | None) -> Aligned:
        rows = rows[
            subsample_indices(len(rows), max(CELLS // len(features.columns), SEARCHED_ROWS))
        ]
        places, some, columns = send(
            cells.device, rows, subsample_indices(len(rows), SEARCHED_ROWS), among
        )
        block = features.block(given, cells, places)
        if before is not None:
            gain, shift = send(cells.device, before.gain, before.shift)
            block[:, : len(gain)] = block[:, : len(gain)] * gain + shift
        heat = max(temperature * gains[strongest].sum() / gains.sum(), 1)
        best = align(searched, block[some][:, columns], starting_shares(discovery.weights), heat)
        found = align(features, block, best.shares[None], temperature)
        if before is None:
            return found
        return found._replace(
            gain=found.gain * before.gain, shift=found.gain * before.shift + found.shift
        )

    whole = of_rows(np.flatnonzero(is_kept), None)
    members = [np.flatnonzero(is_kept & (batch == b)) for b in range(batch.max() + 1)]
    if len(members) == 1:
        return [whole]
    return [
        of_rows(rows, whole) if size >= LEAST_ROWS and len(rows) > 2 else whole
        for rows, size in zip(members, np.bincount(batch), strict=True)
    ]


def with_alignment(
    steps: tuple[Step, ...], features: Features, found: list[Aligned], width: int
) -> tuple[Step, ...]:
    """Return the steps, between an alignment of the raw columns and one of the others."""
    n = features.n_numbers
    centre, unit, is_raw = features.centre[:n], features.unit[:n], features.is_raw[:n]
    gains = np.array([each.gain for each in found])
    shifts = np.array([each.shift for each in found]) * unit + (1 - gains) * centre

    def of(mask: np.ndarray) -> list[Step]:
        gain, shift = np.ones((len(found), width)), np.zeros((len(found), width))
        columns = features.columns[:n][mask]
        gain[:, columns], shift[:, columns] = gains[:, mask], shifts[:, mask]
        return [Alignment(torch.from_numpy(gain), torch.from_numpy(shift))] * bool(mask.any())

    return *of(is_raw), *steps, *of(~is_raw)


def reweighted(classifier: Classifier, ratios: np.ndarray, noise: float) -> Classifier:
    """Return the classifier with each own cluster's share times its ratio, for noisier rows."""
    shares, parts = classifier.mixture.weights.numpy(), []
    for branch in classifier.branches:
        new = shares[branch.cluster] * branch.mixture.weights.numpy()
        parts.append(np.array([branch.cluster, *range(len(shares), len(shares) + len(new) - 1)]))
        shares = np.append(shares, new[1:])
        shares[branch.cluster] = new[0]
    own = slice(None) if classifier.groups is None else classifier.groups[classifier.own]
    shares, branches, heat = (shares * ratios[own]).clip(min=1e-300), [], max(noise, 1.0)
    for branch, places in reversed(list(zip(classifier.branches, parts, strict=True))):
        weights = torch.from_numpy(shares[places] / shares[places].sum())
        mixture = replace(branch.mixture, weights=weights)
        branches.append(replace(branch, mixture=mixture, temperature=branch.temperature * heat))
        shares[branch.cluster] = shares[places].sum()
    shares = shares[: len(classifier.mixture.weights)]
    return replace(
        classifier,
        mixture=replace(classifier.mixture, weights=torch.from_numpy(shares / shares.sum())),
        temperature=classifier.temperature * heat,
        branches=tuple(reversed(branches)),
    )
