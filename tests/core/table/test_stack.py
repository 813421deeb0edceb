"""Tables as a batch axis."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from gpuvarsel.core.brief_search import brief_search
from gpuvarsel.core.fit import Plan
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.table.stack import Stack
from gpuvarsel.core.table.table_index import StackIndex
from tests.core.cases import model_of, random_state, table


def copies_of(X):
    return np.stack([X, *(np.random.default_rng(s).permuted(X, axis=0) for s in range(2))])


@given(st.lists(st.integers(0, 4), min_size=1, max_size=40))
def test_each_start_is_multiplied_by_its_own_table_in_any_order_and_number(owner):
    random = torch.Generator().manual_seed(0)
    left, right = (torch.randn(*s, generator=random) for s in ((len(owner), 2, 3), (5, 3, 4)))
    table_index = StackIndex(np.array(owner), 5, left.device)
    torch.testing.assert_close(table_index.times(left, right), left @ right[owner])


@pytest.mark.parametrize("case", ["continuous", "mixed with holes", "pooled mixed with holes"])
def test_a_stack_steps_and_moves_as_each_of_its_tables_does(case):
    X, settings = table(case)
    core, copies = model_of(X, **settings), copies_of(X)
    owner = np.array([2, 0, 2, 1, 2, 0])
    stacked = core.on(Stack.of_copies(core.table, torch.from_numpy(copies))).at(owner)
    labels, support = random_state(core, 6, 3)
    weights = one_hot(labels, 3, torch.float64)
    together = stacked.step(weights, support, "best")
    moves = stacked.move_gains(labels, together, len(X))[1]
    for number, copy in enumerate(copies):
        own, single = owner == number, model_of(copy, **settings)
        alone = single.step(weights[own], support[own], "best")
        torch.testing.assert_close(together.score[own], alone.score)
        torch.testing.assert_close(together.affinity[own], alone.affinity)
        torch.testing.assert_close(moves[own], single.move_gains(labels[own], alone, len(X))[1])


def test_a_glance_at_a_table_does_not_depend_on_its_batch():
    X, settings = table("continuous", 100)
    core, copies, seeds = model_of(X, **settings), copies_of(X), np.random.SeedSequence(0).spawn(3)
    plan = Plan((1, 2, 3), "micl", False, 4)
    alone = [brief_search(core, plan, copies[i : i + 1], seeds[i : i + 1])[0] for i in range(3)]
    assert brief_search(core, plan, copies, seeds) == pytest.approx(alone, abs=1e-2)
    assert alone[0] > 20 > max(alone[1:])
