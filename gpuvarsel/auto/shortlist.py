"""The columns worth testing in a long table that has too many to test them all."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.auto import settings
from gpuvarsel.auto.subtables import Subtable
from gpuvarsel.core.explore.components import STRONGEST
from gpuvarsel.core.explore.modes import unit_scores
from gpuvarsel.core.explore.scores import FEW_COLUMNS
from gpuvarsel.core.runtime.kernels import add_product_, product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.core.table.families.base import two_modes
from gpuvarsel.preparation.blocks import subsample_indices

#: A standard score counts for no more than this, so that no single cell makes a component.
FARTHEST = 4.0
#: All the columns of a cluster are tested if it has up to this many cells.
MOST_CELLS = 1 << 23


def needs_shortlist(table: Subtable, is_cluster: bool) -> bool:
    """Return whether a dense table has very many columns, and rows to spare from the tests.

    A cluster spares half of its rows if it is very large.
    """
    n_rows, n_columns = np.count_nonzero(~table.is_copy), len(table.columns)
    has_rows = n_rows >= 2 * settings.TESTED_ROWS or (
        is_cluster and n_rows * n_columns > MOST_CELLS
    )
    is_plain = isinstance(table.table.cells, DenseCells) and table.table.depth is None
    return bool(has_rows and is_plain and n_columns > 2 * settings.EXPLORED_COLUMNS)


def shortlisted(table: Subtable) -> Subtable:
    """Return the columns that load most on the leading components, or look most like mixtures.

    Those are measured on some rows and returned in the others, which leaves the tests their level.
    """
    cells, rows = table.table.cells, table.rows[~table.is_copy]
    assert isinstance(cells, DenseCells)
    tested = rows[subsample_indices(len(rows), min(settings.TESTED_ROWS, len(rows) // 2))]
    spare, is_used = send(
        cells.device, np.setdiff1d(rows, tested), table.table.among(table.columns)
    )
    parts = cells.budget.blocks(cells.shape[1], 8 * len(spare), at_least=512)

    def scores(some: slice) -> Tensor:
        block = cells.values[:, some].index_select(0, spare)
        return unit_scores(block).clamp_(-FARTHEST, FARTHEST).mul_(is_used[some])

    gram = torch.zeros(len(spare), len(spare), device=cells.device)
    for block in map(scores, parts):
        add_product_(gram, block, block.T)
    vectors = torch.linalg.eigh(gram.double()).eigenvectors[:, -STRONGEST:].T.float()
    signs = [
        torch.stack([product(vectors, block).abs().amax(0), two_modes(block)])
        for block in map(scores, parts)
    ]
    both = torch.cat(signs, 1).cpu().numpy()[:, table.columns]
    best = np.argsort(-both.round(3), kind="stable")[:, : settings.EXPLORED_COLUMNS // 2]
    columns = np.union1d(table.columns[best], table.most_variable(FEW_COLUMNS).columns)
    return replace(table.on(columns), rows=tested)
