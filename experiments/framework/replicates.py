"""Run units side by side, so that the tasks of their replicates are done as batches."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager
from itertools import groupby
from typing import Any, NamedTuple

from experiments.framework.experiment import Experiment, Row, Steps, Task, Unit
from gpuvarsel import InputError
from gpuvarsel.errors import naming

#: No more units are started once this many wait, or once their tables have this many cells. That
#: bounds the memory that they hold, and the work that an interruption loses.
MOST_UNITS = 50
MOST_CELLS = 1 << 20

Finished = tuple[Unit, list[Row]]


class _Waiting(NamedTuple):
    unit: Unit
    steps: Steps[list[Row]]
    task: Task


def run_units(experiment: Experiment[Any], units: Iterable[Unit]) -> Iterator[Finished]:
    """Each unit with its rows, as soon as it finishes. One that yields no task waits for none."""
    for _, replicates in groupby(units, _case):
        waiting: list[_Waiting] = []
        for unit in replicates:
            yield from _advance(unit, _steps(experiment, unit), None, waiting)
            if len(waiting) >= MOST_UNITS or sum(w.task.n_cells for w in waiting) >= MOST_CELLS:
                yield from _finish(waiting)
                waiting = []
        yield from _finish(waiting)


def _case(unit: Unit) -> Unit:
    return {key: value for key, value in unit.items() if key != "replicate"}


def _steps(experiment: Experiment[Any], unit: Unit) -> Steps[list[Row]]:
    seed = experiment.seed(dict(unit))
    work = experiment.run(unit, seed)
    rows = (yield from work) if isinstance(work, Generator) else work
    return [{**unit, **row, "seed": experiment.config.seed, "unit_seed": seed} for row in rows]


def _advance(
    unit: Unit, steps: Steps[list[Row]], answer: Any, waiting: list[_Waiting]
) -> Iterator[Finished]:
    """Run a unit to its end, or to its next task, with which it joins ``waiting``."""
    with _naming(unit):
        try:
            waiting.append(_Waiting(unit, steps, steps.send(answer)))
            return
        except StopIteration as end:
            rows = end.value
    yield unit, rows


def _finish(waiting: list[_Waiting]) -> Iterator[Finished]:
    while waiting:
        batch, waiting = waiting, []
        for each, answer in zip(batch, _answers(batch), strict=True):
            yield from _advance(each.unit, each.steps, answer, waiting)


def _answers(batch: list[_Waiting]) -> Iterable[Any]:
    """A batch that is refused is done one by one, which finds the unit at fault."""
    if len(batch) > 1:
        try:
            with _naming(*(each.unit for each in batch)):
                return batch[0].task.together([each.task for each in batch])
        except InputError:
            pass
    return map(_alone, batch)


def _alone(each: _Waiting) -> Any:
    with _naming(each.unit):
        return each.task.together([each.task])[0]


def _naming(*units: Unit) -> AbstractContextManager[None]:
    names = "; ".join(", ".join(f"{key}={value}" for key, value in u.items()) for u in units)
    return naming(names, f"This was raised while running {names}.")
