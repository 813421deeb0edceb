"""A user's table and options, checked, and their way onto the device."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from scipy import sparse
from tqdm.auto import tqdm

from gpuvarsel import options
from gpuvarsel.core import runtime
from gpuvarsel.core.budget import Budget
from gpuvarsel.core.build import build_model
from gpuvarsel.core.cells import Cells, DenseCells, SparseCells
from gpuvarsel.core.fit import Plan
from gpuvarsel.core.full import Collinear
from gpuvarsel.core.model import Model
from gpuvarsel.core.prior import Prior
from gpuvarsel.encoding import Matrix, Schema, learn_schema
from gpuvarsel.encoding.matrix import as_table
from gpuvarsel.errors import InputError
from gpuvarsel.full_limits import why_collinear, why_not_full

T = TypeVar("T")


@dataclass(frozen=True)
class Placement:
    """Where work runs, and within how many bytes; None takes them from the free memory."""

    device: torch.device
    memory_budget: int | None

    @classmethod
    def choose(cls, device: Any, memory_budget: Any, shape: tuple[int, int]) -> "Placement":
        if memory_budget is not None:
            memory_budget = options.whole_number("memory_budget, in bytes,", memory_budget)
        return cls(runtime.choose_device(device, shape[0] * shape[1]), memory_budget)

    def run(self, matrix: Matrix, work: Callable[[Cells], T], needed: int = 0) -> T:
        """Move the matrix to the device, once, and work on it there."""
        is_sparse = sparse.issparse(matrix)
        arrays = [matrix.indptr, matrix.indices, matrix.data] if is_sparse else [matrix]
        n_bytes = sum(array.nbytes for array in arrays)
        total = runtime.plan_memory(self.device, n_bytes, needed, self.memory_budget)
        tensors: list[torch.Tensor] = []

        def attempt(budget: Budget) -> T:
            if not tensors:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "The given NumPy array is not writable")
                    tensors.extend([torch.from_numpy(array).to(self.device) for array in arrays])
            if is_sparse:
                offsets, indices, values = tensors
                return work(SparseCells(offsets.long(), indices, values, matrix.shape[1], budget))
            return work(DenseCells(tensors[0], budget))

        with runtime.numerics(self.device, matrix.shape[0] * matrix.shape[1]):
            return runtime.run_within(total, self.device, attempt)


@dataclass(frozen=True)
class Problem:
    """Everything that a fit needs, apart from a seed."""

    schema: Schema
    matrix: Matrix
    prior: Prior
    covariance: str
    support: np.ndarray | None
    plan: Plan
    placement: Placement

    @classmethod
    def of(cls, X: Any, settings: dict[str, Any]) -> "Problem":
        """Check a table, and the arguments of a ``VarSelMixture``."""
        covariance = options.one_of("covariance", settings["covariance"], ("diag", "full"))
        table = as_table(X)
        plan = Plan(
            cluster_counts=options.cluster_counts(settings["n_components"], table.shape[0]),
            criterion=options.one_of(
                "criterion", settings["criterion"], ("micl", "icl", "bic", "aic")
            ),
            mode=options.one_of("estimate", settings["estimate"], ("mle", "map")) == "map",
            n_starts=options.whole_number("n_init", settings["n_init"]),
        )
        prior = options.resolve_prior(settings["prior"], table.shape[1])
        placement = Placement.choose(settings["device"], settings["memory_budget"], table.shape)
        copy_bytes = 0 if sparse.issparse(table) or _is_float(table) else _cell_bytes(table)
        runtime.require_memory(
            copy_bytes + runtime.working_bytes(table.shape, plan.cluster_counts[-1], plan.n_starts),
            runtime.free_bytes(torch.device("cpu")),
            "on the host",
        )

        schema, matrix = learn_schema(table, settings["kinds"])
        support = None
        if settings["support"] is not None:
            support = options.support_mask(settings["support"], schema.names)
        if covariance == "full":
            if plan.criterion in ("bic", "aic") and support is None:
                raise InputError(
                    "With full covariances, variables are selected by MICL only. Use the "
                    "criterion 'micl' or 'icl', or fix the support."
                )
            if reason := why_not_full(schema, matrix):
                raise InputError(reason)
        return cls(schema, matrix, prior, covariance, support, plan, placement)

    def solve(self, work: Callable[[Model], T], matrix: Matrix | None = None) -> T:
        """Work on the model of this table, or of another with the same columns."""
        matrix = self.matrix if matrix is None else matrix
        needed = runtime.working_bytes(
            matrix.shape, self.plan.cluster_counts[-1], self.plan.n_starts
        )

        def on_cells(cells: Cells) -> T:
            layout = self.schema.layout
            return work(build_model(cells, layout, self.prior, self.covariance, self.support))

        try:
            return self.placement.run(matrix, on_cells, needed)
        except Collinear as found:
            raise InputError(why_collinear(self.schema, found)) from None


def _is_float(table: Any) -> bool:
    """Whether the table can be used where it lies. A DataFrame counts if it is sparse."""
    if isinstance(table, np.ndarray):
        return table.dtype in (np.float32, np.float64)
    return hasattr(table.dtypes.iloc[0], "fill_value")


def _cell_bytes(table: Any) -> int:
    return 8 * int(table.shape[0]) * int(table.shape[1])


def progress_bar(verbose: Any, total: int, label: str) -> tqdm:
    """A bar on standard error, which appears only if the work takes a while."""
    return tqdm(total=total, desc=label, disable=not verbose, delay=1.0, leave=False, unit="fit")
