"""The tied model's short way for all its variables, against its general one."""

import numpy as np
import pytest
import torch

from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.models.tied import WholeTied
from gpuvarsel.data.extras import Extras
from gpuvarsel.fitting.request import Request
from tests.core.cases import OWN_PRIOR, random_state, table


@pytest.mark.parametrize("prior", ["adaptive", OWN_PRIOR], ids=["adaptive", "own"])
@pytest.mark.parametrize("weights", [None, np.linspace(0.5, 2, 40)], ids=["plain", "weighted"])
@pytest.mark.parametrize("n_columns", [1, 6])
def test_scores_affinities_and_moves_agree(prior, weights, n_columns):
    X, settings = table("tied", n_columns=n_columns)
    arguments = settings | {"prior": prior, "support": "all", "device": "cpu"}
    general = Request.of(X, arguments, Extras(weights)).solve(lambda model: model)
    short, (labels, support) = WholeTied.of(general), random_state(general, 5, 3)
    own = one_hot(labels, 4, torch.float64)
    expected, found = (model.step(own, support, "best") for model in (general, short))
    torch.testing.assert_close(found[:4], expected[:4])
    torch.testing.assert_close(short.assess(own, support, "best")[0], expected.score)
    torch.testing.assert_close(
        short.move_gains(labels, found, 40), general.move_gains(labels, expected, 40)
    )
