"""What a panel makes of its variables. Each term depends on one cell, and on no other column."""

from dataclasses import dataclass, fields
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.preparation.steps.logarithm import logged

PerVariable = Float[Tensor, " variable"]
PerTerm = Float[Tensor, "variable term"]


@dataclass(frozen=True)
class Terms:
    """A number gives itself and its square, and a categorical variable marks each of its levels.

    Attributes:
        faintest: What a missing value stands for if it is below detection, and else NaN.
        knee: Where it is not 0, a number first becomes sign(x) · ln(1 + |x| / knee).
        low, high: It is then kept within these, the range of the fitted rows.
        mean, sd: It is then standardised by these.
        levels: The values of a categorical variable. Spare places, and all of a number's, are NaN.
        centre, gain: Each term is less its centre, times its gain. Any other missing value gives 0.
    """

    faintest: PerVariable
    knee: PerVariable
    low: PerVariable
    high: PerVariable
    mean: PerVariable
    sd: PerVariable
    levels: PerTerm
    centre: PerTerm
    gain: PerTerm

    def take(self, variables: Tensor) -> Self:
        return type(self)(*(getattr(self, each.name)[variables] for each in fields(self)))

    def numbers(self, cells: Float[Tensor, "row variable"]) -> Float[Tensor, "row variable"]:
        """Return the cells with their faint missing values filled, and logged."""
        return logged(cells.where(~cells.isnan(), self.faintest), self.knee)

    def of(self, cells: Float[Tensor, "row variable"]) -> Float[Tensor, "row variable term"]:
        """Return the centred and scaled terms of some cells."""
        cells = cells.where(~cells.isnan(), self.faintest)
        is_number, marks = self.levels[:, 0].isnan(), cells[..., None] == self.levels
        score = (logged(cells, self.knee).clamp(self.low, self.high) - self.mean) / self.sd
        powers = torch.stack([score, score.square()], -1)
        powers = torch.nn.functional.pad(powers, (0, self.levels.shape[1] - 2))
        terms = powers.where(is_number[:, None], marks)
        is_seen = (~cells.isnan()).where(is_number, marks.any(-1))
        return ((terms - self.centre) * self.gain).where(is_seen[..., None], 0.0)
