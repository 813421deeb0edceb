"""What the requests of both estimators share: the rows, the machine, and the way onto it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from gpuvarsel.core.runtime import devices
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding import Matrix, Schema
from gpuvarsel.encoding.kinds import declared_kinds
from gpuvarsel.fitting.sample import Sample

T = TypeVar("T")

#: The defaults that the estimators share.
SHARED_DEFAULTS: dict[str, Any] = {
    "kinds": None,
    "n_init": 48,
    "device": "auto",
    "memory_budget": None,
    "random_state": None,
    "verbose": False,
    "weighting": "auto",
}


@dataclass(frozen=True)
class Intake:
    """A checked table as a matrix of its sample's rows, and where to work on it."""

    schema: Schema
    matrix: Matrix
    sample: Sample
    placement: Placement
    machine: Machine

    def on_device(
        self, work: Callable[[Cells], T], n_clusters: int, n_starts: int, copy_bytes: int = 0
    ) -> T:
        """Work on the matrix, with room for so many starts, and for copies of this size."""
        needed = devices.working_bytes(self.matrix.shape[-2:], n_clusters, n_starts) + copy_bytes
        return self.placement.run(self.matrix, work, needed, self.sample.mass)


def taken_in(
    X: Any, given: dict[str, Any], extras: Extras | None, on_fallback: Callable[[str], object]
) -> tuple[Sample, Placement, Machine]:
    """Return a table's rows, where to work on them, and the machine."""
    machine = machine_of(given)
    sample = Sample.of(X, extras or Extras(), given["weighting"])
    return sample, Placement.choose(machine, sample.table.shape, on_fallback), machine


def machine_of(given: dict[str, Any]) -> Machine:
    """Return the machine that an estimator's arguments name."""
    return Machine(given["device"], given["memory_budget"], given["verbose"])


def kinds_by_position(kinds: Any, names: list[str]) -> Any:
    """Return the argument ``kinds`` with any columns given by their positions."""
    if kinds is None or isinstance(kinds, str):
        return kinds
    return {j: kind for j, kind in enumerate(declared_kinds(kinds, names).tolist()) if kind}
