"""A user's table and arguments, checked: all that a fit of a named model needs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import torch

from gpuvarsel.arguments import cluster_counts, one_of, whole_number
from gpuvarsel.auto.batch_effects import without_batch_effects
from gpuvarsel.core.fit import Plan
from gpuvarsel.core.models.build import COVARIANCES, JOINT, build_model
from gpuvarsel.core.models.full import Collinear
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.prior import NAMED_PRIORS, Prior
from gpuvarsel.core.runtime import devices
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.data.extras import Extras
from gpuvarsel.data.fingerprints import fingerprints
from gpuvarsel.encoding import Matrix, learn_schema
from gpuvarsel.encoding.coverage import why_collinear, why_not_full
from gpuvarsel.encoding.names import support_mask
from gpuvarsel.errors import InputError, listing, warn
from gpuvarsel.fitting.intake import SHARED_DEFAULTS, Intake, taken_in
from gpuvarsel.preparation.batches import batch_of, note_on, require_columns_left
from gpuvarsel.preparation.blocks import mapped
from gpuvarsel.preparation.covariates import WHOLLY, Covariate, adjustment
from gpuvarsel.preparation.notes import adjusted
from gpuvarsel.preparation.prepare import Unprepared
from gpuvarsel.preparation.steps import Step
from gpuvarsel.preparation.steps.batch_effects import BatchEffects
from gpuvarsel.results.classifier import Preparation

T = TypeVar("T")

#: The most cells of a table that is sorted before its fit.
SORTED_CELLS = 2000

#: The defaults of ``VarSelMixture``, for callers that do without it.
DEFAULTS: dict[str, Any] = SHARED_DEFAULTS | {
    "n_components": (1, 2, 3, 4, 5, 6),
    "criterion": "micl",
    "prior": "adaptive",
    "support": None,
    "covariance": "diag",
    "estimate": "mle",
}


@dataclass(frozen=True)
class Request(Intake):
    """Everything that a fit needs, apart from a seed.

    Attributes:
        matrix: The sample's rows, less what any covariates and batches explain.
        explained: That part, as a mean share of the continuous columns' variance.
        notes, left_out: What was done about those, and the columns that could not be corrected.
    """

    prior: Prior
    covariance: str
    support: np.ndarray | None
    plan: Plan
    arguments: dict[str, Any]
    preparation: Preparation = field(default_factory=Preparation)
    explained: float = 0.0
    notes: tuple[str, ...] = ()
    left_out: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        X: Any,
        arguments: dict[str, Any],
        extras: Extras | None = None,
        on_fallback: Callable[[str], object] = warn,
    ) -> "Request":
        """Check a table, and any arguments of a ``VarSelMixture``."""
        settings = DEFAULTS | arguments
        sample, placement, machine = taken_in(X, settings, extras, on_fallback)
        table, covariance = sample.table, settings["covariance"]
        plan, prior = checked(settings, table.shape)
        devices.require_memory(
            devices.working_bytes(table.shape, plan.cluster_counts[-1], plan.n_starts),
            devices.free_bytes(torch.device("cpu")),
            torch.device("cpu"),
        )

        schema, matrix = learn_schema(table, settings["kinds"])
        support = None
        if settings["support"] is not None:
            support = support_mask(settings["support"], schema.names)
        if covariance in JOINT and (reason := why_not_full(schema, matrix, covariance)):
            raise InputError(reason)
        request = cls(
            schema, matrix, sample, placement, machine, prior, covariance, support, plan, settings
        )
        request = request._adjusted() if sample.adjusted else request
        batch = batch_of(sample.covariates)
        return request if batch is None else request._across(batch)

    def _adjusted(self) -> "Request":
        columns, design = self.schema.layout.continuous, self.sample.design
        assert design is not None
        batch = batch_of(self.sample.covariates)
        if not len(columns):
            raise InputError(
                "Only continuous columns can be adjusted for covariates, and the table has none. "
                "Declare them continuous (kinds, --kind), or use AutoMixture (gpuvarsel auto)."
            )

        def work(cells: Cells) -> tuple[Step, np.ndarray, np.ndarray]:
            (terms,) = send(cells.device, design)
            step, shares = adjustment(cells, columns, terms, len(batch.centre) if batch else 0)
            return step.to("cpu"), shares, step.values(cells, terms).cpu().numpy()

        needed = 8 * self.matrix.shape[0] * self.matrix.shape[1]
        step, shares, matrix = self.placement.run(self.matrix, work, needed, self.sample.mass)
        refuse_explained(self.schema.names, columns, shares)
        preparation, explained = Preparation((step,), self.sample.covariates), float(shares.mean())
        notes = (adjusted(self.sample.adjusted, explained, []),)
        return replace(
            self, matrix=matrix, preparation=preparation, explained=explained, notes=notes
        )

    def _across(self, batch: Covariate) -> "Request":
        """Return the request with the batch effects subtracted from its matrix.

        They do not depend on the fit's seed.
        """
        schema, n_rows = self.schema, self.matrix.shape[0]

        def work(cells: Cells) -> tuple[BatchEffects, list[int], Matrix]:
            assert self.sample.design is not None
            (terms,) = send(cells.device, self.sample.design)
            table = Unprepared(
                cells, schema, np.flatnonzero(schema.is_number), "none", terms, []
            ).table
            table = replace(table, design=terms, n_batches=len(batch.centre))
            _, step, left_out = without_batch_effects(
                table, np.arange(n_rows), 0, schema.layout.counts
            )
            if not len(step.loadings):
                return step.to("cpu"), left_out.tolist(), self.matrix
            values = mapped(step.apply(cells, terms), lambda x, _: x)
            return step.to("cpu"), left_out.tolist(), values.cpu().numpy()

        needed = 8 * n_rows * self.matrix.shape[1]
        step, left_out, matrix = self.placement.run(self.matrix, work, needed, self.sample.mass)
        require_columns_left(len(schema.layout.columns) - len(left_out), batch)
        return replace(
            self,
            schema=schema.without(left_out),
            matrix=matrix,
            preparation=Preparation((*self.preparation.steps, step), self.sample.covariates),
            notes=(*self.notes, note_on(batch, step, [schema.names[j] for j in left_out])),
            left_out=tuple(left_out),
        )

    def in_its_own_order(self) -> "Request":
        """Return the request sorted, if its table is small and has repeated rows.

        Its starts are drawn by position, and EM has many optima on few distinct rows. Sorted, rows
        that are counted by weights give what the same rows give when repeated in any order.
        """
        if self.matrix.shape[0] * self.matrix.shape[1] > SORTED_CELLS:
            return self
        keys = fingerprints(self.matrix, self.sample.design)
        if len(np.unique(keys)) == len(keys):
            return self
        order = np.argsort(keys, kind="stable")
        return replace(self, matrix=self.matrix[order], sample=self.sample.take(order))

    def solve(self, work: Callable[[Model], T], matrix: Matrix | None = None) -> T:
        """Work on the model of this table, or of another with the same columns."""
        request = self if matrix is None else replace(self, matrix=matrix)

        def on_cells(cells: Cells) -> T:
            layout = self.schema.layout
            return work(build_model(cells, layout, self.prior, self.covariance, self.support))

        try:
            return request.on_device(on_cells, self.plan.cluster_counts[-1], self.plan.n_starts)
        except Collinear as found:
            raise InputError(why_collinear(self.schema, found)) from None


def refuse_explained(names: list[str], columns: np.ndarray, shares: np.ndarray) -> None:
    """Refuse any of these columns of which the covariates explain all the variance."""
    if spent := [names[j] for j in columns[shares > WHOLLY]]:
        raise InputError(
            f"The covariates explain {listing(spent)} entirely, which leaves nothing to cluster "
            "there. Leave those columns out."
        )


def checked(settings: dict[str, Any], shape: tuple[int, int]) -> tuple[Plan, Prior]:
    """Return the plan and the prior, having refused what needs no look at the cells."""
    covariance = one_of("covariance", settings["covariance"], COVARIANCES)
    plan = Plan(
        cluster_counts=cluster_counts(settings["n_components"], shape[0]),
        criterion=one_of("criterion", settings["criterion"], ("micl", "icl", "bic", "aic")),
        mode=one_of("estimate", settings["estimate"], ("mle", "map")) == "map",
        n_starts=whole_number("n_init", settings["n_init"]),
    )
    if covariance in JOINT and plan.criterion in ("bic", "aic") and settings["support"] is None:
        raise InputError(
            f"With {covariance} covariances, variables are selected by MICL only. Use the "
            "criterion 'micl' or 'icl', or fix the support."
        )
    return plan, _prior(settings["prior"], shape[1])


def _prior(prior: Any, n_columns: int) -> Prior:
    if isinstance(prior, Prior):
        prior.check_width(n_columns)
        return prior
    if not isinstance(prior, str) or prior not in NAMED_PRIORS:
        raise InputError(f"Unknown prior {prior!r}. Use 'adaptive', 'paper' or a gpuvarsel.Prior.")
    return NAMED_PRIORS[prior]
