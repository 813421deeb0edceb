"""The clusters that a named model would give its own rows, if they were new to it.

A fitted row shaped the parameters of its cluster, so it lies more clearly in it than a new row
would, and a panel would match it more easily. An automatic model's labels are held out already.
"""

import numpy as np
from torch import Tensor

from gpuvarsel.after.clustered import Clustered
from gpuvarsel.core.models.build import build_model
from gpuvarsel.core.prior import NAMED_PRIORS, Prior
from gpuvarsel.core.refit.held_out import folds_of
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.errors import warn
from gpuvarsel.preparation.steps import prepared
from gpuvarsel.results.prediction import Predictor

#: Each fold's refit starts from the model itself, and takes this many steps.
EM_STEPS = 8


def held_out_labels(model: Predictor, clustered: Clustered, some: np.ndarray) -> np.ndarray:
    """Return the clusters of ``some`` fitted rows, under the other folds' parameters."""
    result, encoded, rows = model.result, clustered.encoded, clustered.rows[some]
    labels, settings, layout = clustered.labels[some], result.settings, result.schema.layout
    fold, prior = folds_of(labels, np.arange(len(rows))), settings["prior"]
    prior = prior if isinstance(prior, Prior) else NAMED_PRIORS[prior]

    sample = encoded.sample(rows)

    def work(cells: Cells) -> np.ndarray:
        cells = prepared(cells, result.preparation.steps, sample.terms(cells.device))
        built = build_model(cells, layout, prior, result.covariance, None)
        likelihood = built.likelihood(settings["estimate"] == "map")
        membership, support, is_held = send(
            cells.device,
            clustered.membership[some].T,
            result.support[None, layout.columns].astype(float),
            fold == np.arange(fold.max() + 1)[:, None, None],
        )

        def refitted(folds: slice) -> Tensor:
            held, chances = is_held[folds], membership
            for _ in range(EM_STEPS):
                update = likelihood.update(chances * ~held, support.expand(len(held), -1))
                chances = update.log_joint.softmax(1)
            return (chances * held).sum(0, keepdim=True)

        fold_bytes = likelihood.start_bytes(len(membership), support)
        chances = in_chunks(refitted, cells.budget.batches(len(is_held), fold_bytes))
        return chances.sum(0).max(0)[1].cpu().numpy()

    matrix, mass = sample.matrix, clustered.weights[some]
    placement = Placement.choose(model.machine, matrix.shape, warn)
    return placement.run(matrix, work, mass=None if (mass == 1).all() else mass)
