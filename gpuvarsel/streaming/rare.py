"""The rows of a long table that fit its clusters worst: outliers, and groups too rare to draw."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.choosing.mixture import Rows
from gpuvarsel.core.explore.modes import LEAST_GROUP, NEIGHBOURS, far_edge
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.shifted import linear
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.core.table.tally import tally
from gpuvarsel.preparation import outliers
from gpuvarsel.preparation.blocks import spaced
from gpuvarsel.preparation.steps import mapped
from gpuvarsel.streaming import settings

#: A row corrects no cluster from this many times the greatest reach in the excerpt.
_TRUSTED = 4.0


@dataclass(frozen=True)
class Misfit:
    """How prepared rows lie about their own finest clusters' means, in standard deviations.

    Attributes:
        scale: 0 in a column whose gaps say nothing.
        bound: The greatest reach of a row that may correct its cluster.
    """

    means: Float[Tensor, "cluster column"]
    scale: Float[Tensor, " column"]
    bound: float = np.inf

    @classmethod
    def of(cls, rows: Rows, labels: np.ndarray, n_clusters: int) -> "Misfit | None":
        table = rows.table.take(rows.kept)
        everyone = np.arange(table.n_rows)
        if not len(columns := outliers.measured_columns(table, everyone)):
            return None
        own, centre = table.sent(labels[rows.kept]), summarise(table.cells).mean.nan_to_num(0.0)
        found = tally(
            table.cells, one_hot(own[None], n_clusters, torch.float64)[0], centre.cpu().numpy()
        )
        means, scatter = found.moments()
        sd, scale = (
            np.sqrt(scatter.sum(0) / found.seen.sum(0).clip(min=1))[columns],
            np.zeros(len(centre)),
        )
        sd = np.maximum(sd, sd.mean()) if table.one_unit else sd
        scale[columns[sd > 0]] = 1 / sd[sd > 0]
        misfit = cls(torch.from_numpy(means), torch.from_numpy(scale))
        return replace(misfit, bound=_TRUSTED * float(misfit.reach(table.cells, own).max()))

    def _scores(self, block: Tensor, labels: Tensor) -> Tensor:
        means, scale = self.means.to(block.device), self.scale.to(block.device)
        return (block - means[labels]).mul_(scale).nan_to_num_(0.0).clamp_(-1e6, 1e6)

    def points(self, cells: Cells, labels: Tensor) -> Float[Tensor, "row column"]:
        return mapped(cells, lambda x, rows: self._scores(x, labels[rows]).float())

    def reach(self, cells: Cells, labels: Tensor) -> Float[Tensor, " row"]:
        """The squared distance."""
        if not (isinstance(cells, SparseCells) and cells.is_complete):
            return mapped(cells, lambda x, rows: self._scores(x, labels[rows]).square_().sum(1))
        means, weight = self.means.to(cells.device), self.scale.to(cells.device).square()
        squares = replace(cells, values=cells.values.double().square()).times(weight[:, None])[:, 0]
        crossed = cells.times((means * weight).T).gather(1, labels[:, None])[:, 0]
        return squares - 2 * crossed + (means.square() @ weight)[labels]

    def along(
        self, cells: Cells, labels: Tensor, directions: Tensor
    ) -> Float[Tensor, "row direction"]:
        directions = directions.to(cells.device)
        if not (thin := linear(cells)):
            return mapped(
                cells, lambda x, rows: product(self._scores(x, labels[rows]), directions.T)
            )
        slopes = (directions * self.scale.to(cells.device)).T
        return thin.times(slopes) - (self.means.to(cells.device) @ slopes)[labels]


class Probe(NamedTuple):
    """Directions in which a far group may lie.

    Attributes:
        cuts: Only the rows beyond these places along them are reported.
        makers: The rows that gave each one, and so are no evidence along it.
    """

    directions: Float[Tensor, "direction column"]
    cuts: np.ndarray
    makers: np.ndarray

    @classmethod
    def of(
        cls,
        misfit: Misfit,
        cells: Cells,
        labels: np.ndarray,
        rows: np.ndarray,
        far: np.ndarray,
        usual: np.ndarray,
    ) -> "Probe":
        """``rows`` has the cells' places in the table.

        Among them ``far`` are the farthest, in that order, and ``usual`` were drawn at random.
        """
        own, places = send(cells.device, labels, far)
        directions, makers = outliers.far_directions(
            misfit.points(cells.take_rows(places), own[places])
        )
        along = misfit.along(cells, own, directions := directions.double()).cpu().numpy()
        cuts = np.sort(along[usual], 0)[-min(settings.TAIL_ROWS, len(usual))]
        return cls(directions.cpu(), cuts, rows[far[makers]])

    def group(self, tails: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Some rows of each group beyond a wide gap, if too few of them were ``drawn`` to show it.

        ``tails`` has a row, a direction and a place along it for all that passed the cuts.
        """
        found = [np.zeros(0, np.int64)]
        for direction, makers in enumerate(self.makers):
            rows, _, places = tails[tails[:, 1] == direction].T
            others = places[~np.isin(rows, makers)]
            if len(others) <= NEIGHBOURS + LEAST_GROUP:
                continue
            if (edge := far_edge(others, len(others) - NEIGHBOURS, len(self.makers))) is not None:
                group = rows[places > edge].astype(np.int64)
                if np.isin(group, drawn).sum() < settings.TAIL_ROWS / 2:
                    found.append(group[spaced(len(group), settings.GROUP_ROWS)])
        return np.setdiff1d(np.concatenate(found), drawn)
