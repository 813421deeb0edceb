"""The choice by MICL as a task, so that the tables of several replicates are searched as stacks."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from experiments.framework.experiment import Task
from experiments.paper.model_space import Choice, choose_by_micl
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.errors import warn
from gpuvarsel.fitting.request import Request
from gpuvarsel.fitting.stacks import alike_tables, placed, stacked


@dataclass(frozen=True)
class MiclSearch(Task):
    """Its answer is the choice, and this table's share of the seconds."""

    request: Request
    seed: int

    @property
    def n_cells(self) -> int:
        return int(np.prod(self.request.matrix.shape))

    @classmethod
    def together(cls, tasks: Sequence[Self]) -> list[tuple[dict[str, Choice], float]]:
        started, found = time.perf_counter(), dict[int, dict[str, Choice]]()
        for places in alike_tables([task.request for task in tasks]):
            found |= zip(places, _search([tasks[place] for place in places]), strict=True)
        seconds = (time.perf_counter() - started) / len(tasks)
        return [(found[place], seconds) for place in range(len(tasks))]


def _search(tasks: Sequence[MiclSearch]) -> list[dict[str, Choice]]:
    request = placed(tasks[0].request, len(tasks), warn)

    def work(model: Model) -> list[dict[str, Choice]]:
        generators = Generators.of([np.random.default_rng(task.seed) for task in tasks])
        return choose_by_micl(model, request.plan, generators)

    return request.solve(work, stacked([task.request.matrix for task in tasks]))
