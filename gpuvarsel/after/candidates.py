"""The variables that a panel may take, as terms, and each fold's own shortlist of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.kernels import largest
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.steps import changes_of
from gpuvarsel.preparation.steps.logarithm import logged
from gpuvarsel.results.result import Result
from gpuvarsel.results.terms import Terms

#: About how many variables each fold shortlists, in equal parts for the clusters.
SHORTLIST = 400
#: Among counts, so many of the fullest columns are added. They can stand in for a row's total.
REFERENCES = 20
#: A square's spread beside its number's. It is less often needed, so the ridge holds it tighter.
SQUARE_GAIN = 0.4


class PanelCandidates(NamedTuple):
    """The variables that a panel may take: their ``columns``, and each fold's shortlist."""

    columns: np.ndarray
    terms: Terms
    values: Float[Tensor, "row variable term"]
    allowed: Bool[Tensor, "fold variable"]


def candidates(
    result: Result,
    cells: Cells,
    inside: Float[Tensor, "cluster row"],
    training: Float[Tensor, "fold row"],
) -> PanelCandidates:
    """Return the variables that a panel may take.

    Every column stands, selected or not, since the model's selection saw the held-out rows.
    """
    columns = np.flatnonzero(~np.isin(result.schema.kinds, ("constant", "empty")))
    allowed = torch.ones(len(training), len(columns), dtype=torch.bool, device=cells.device)
    if len(columns) > SHORTLIST:
        allowed = _shortlists(result, cells, columns, inside, training)
        kept = allowed.any(0)
        columns, allowed = columns[kept.cpu().numpy()], allowed[:, kept]
    terms, values = _learnt(result, cells, columns)
    return PanelCandidates(columns, terms, values, allowed)


def _shortlists(
    result: Result, cells: Cells, columns: np.ndarray, inside: Tensor, training: Tensor
) -> Tensor:
    """Return each fold's variables in which a cluster's mean lies farthest from the others'."""
    shares = (training @ inside.T / training.sum(1, keepdim=True))[..., None]
    contrasts = (training[:, None] * (inside - shares)).flatten(0, 1)

    def measured(some: slice) -> tuple[Tensor, Tensor]:
        terms, values = _learnt(result, cells, columns[some])
        sums = (contrasts @ values.flatten(1)).unflatten(1, values.shape[1:])
        return sums.square().sum(-1).T, terms.mean

    width = max([2, *map(len, result.schema.levels.values())])
    blocks = cells.budget.blocks(len(columns), 48 * width * cells.shape[0], at_least=512)
    scores, means = in_chunks(measured, blocks)
    scores = scores.T.double() / scores.amax(0).clamp(min=1e-30)[:, None]
    best = largest(scores, max(SHORTLIST // len(inside), 10), 1e-6).reshape(len(training), -1)
    allowed = torch.zeros(len(training), len(columns), dtype=torch.bool, device=cells.device)
    allowed.scatter_(1, best, True)
    if any(step.measures_depth for step in result.preparation.steps):
        allowed.index_fill_(1, largest(means, REFERENCES, 1e-6), True)
    return allowed


def _learnt(result: Result, cells: Cells, columns: np.ndarray) -> tuple[Terms, Tensor]:
    """Return these columns' terms, and every row's values of them.

    No label is used. The model's logarithms and floors stay, but no step that needs a row.
    """
    known = [result.schema.levels.get(j, ()) for j in columns.tolist()]
    levels = np.full((len(columns), max(2, *map(len, known))), np.nan)
    for place, each in enumerate(known):
        levels[place, : len(each)] = each
    changes = changes_of(result.preparation.steps, len(result.support))
    places, faintest, knee, sent = send(
        cells.device, columns, changes.faintest[columns], changes.knee[columns], levels
    )

    block = cells.block(slice(0, cells.shape[0]), places).double()
    block = block.where(~block.isnan(), faintest)
    numbers, n_seen = logged(block, knee), (~block.isnan()).sum(0).clamp(min=1)[:, None]
    low, high = numbers.nan_to_num(torch.inf).amin(0), numbers.nan_to_num(-torch.inf).amax(0)
    mean, span = numbers.nanmean(0).nan_to_num_(0.0), (high - low).where(high > low, 1.0)
    # The span comes out first, so that no square overflows.
    sd = (((numbers - mean) / span).square_().nanmean(0).sqrt_() * span).where(high > low, 1.0)
    zeros = torch.zeros_like(sent)
    terms = Terms(faintest, knee, low, high, mean, sd, sent, zeros, zeros + 1)
    plain = terms.of(block)
    centre = plain.sum(0) / n_seen
    spread = (plain.square().sum(0) / n_seen - centre.square())[:, 1].clamp(min=1).sqrt()
    gain = zeros + 1
    gain[:, 1] = (SQUARE_GAIN / spread).where(sent[:, 0].isnan(), 1.0)
    values = plain.sub_(centre).mul_(gain).masked_fill_(block.isnan()[..., None], 0.0)
    return replace(terms, centre=centre, gain=gain), values.float()
