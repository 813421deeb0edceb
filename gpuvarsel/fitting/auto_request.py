"""A raw table and the arguments of ``AutoMixture``, checked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from gpuvarsel.arguments import cluster_counts, one_of, whole_number
from gpuvarsel.auto import driver, own_groups, settings
from gpuvarsel.auto.mixture import first_of
from gpuvarsel.auto.propose import Options
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.data.extras import Extras
from gpuvarsel.data.fingerprints import fingerprints
from gpuvarsel.encoding import Inference, Matrix, Schema, learn_schema
from gpuvarsel.encoding.kinds import declared_kinds
from gpuvarsel.errors import InputError, warn
from gpuvarsel.fitting.intake import SHARED_DEFAULTS, Intake, kinds_by_position, taken_in
from gpuvarsel.fitting.storage import compress_counts, is_wide_counts, stored
from gpuvarsel.preparation import assays
from gpuvarsel.preparation.batches import batch_of, fixed_terms
from gpuvarsel.preparation.blocks import MANY_COLUMNS
from gpuvarsel.preparation.prepare import Unprepared
from gpuvarsel.results.names import NUMBERS, Names

T = TypeVar("T")

PREPARATIONS = ("auto", "none", "log", "counts")

#: The defaults of ``AutoMixture``, for callers that do without it.
DEFAULTS: dict[str, Any] = SHARED_DEFAULTS | {
    "n_components": None,
    "prepare": "auto",
    "n_views": 1,
    "blocks": None,
}


@dataclass(frozen=True)
class AutoRequest(Intake):
    """Everything that a fit needs, apart from a seed.

    Attributes:
        numbers: The columns that may be read as numbers.
        prepare: The argument, with "counts" for many columns that are all declared as counts.
        labels, names: Each row's group and the groups' names, if the user gave them.
    """

    numbers: np.ndarray
    prepare: str
    counts: tuple[int, ...] | None
    settings: dict[str, Any]
    blocks: assays.Assays | None
    labels: np.ndarray | None = None
    names: Names = NUMBERS

    @classmethod
    def of(
        cls,
        X: Any,
        arguments: dict[str, Any],
        extras: Extras | None = None,
        on_fallback: Callable[[str], object] = warn,
    ) -> "AutoRequest":
        """Check and encode a table, and any arguments of an ``AutoMixture``."""
        given = DEFAULTS | arguments
        prepare = one_of("prepare", given["prepare"], PREPARATIONS)
        sample, placement, machine = taken_in(X, given, extras, on_fallback)
        wanted = _counts(given, sample.table.shape[0])
        infer = Inference(
            True, prepare != "none", lambda cells: prepare == "auto" and is_wide_counts(cells)
        )
        is_inferred = prepare == "auto" and given["kinds"] is None
        table = compress_counts(sample.table) if is_inferred else sample.table
        schema, matrix = learn_schema(table, given["kinds"], infer)
        settings = checked(given, sample.table.shape[0], schema.names) | sample.settings
        patterns: Any = settings.get("blocks")
        blocks = None if patterns is None else assays.declared(patterns, schema.names)
        declared = declared_kinds(given["kinds"], schema.names)
        columns = np.flatnonzero(schema.is_number & ~np.isin(declared, ("categorical", "ordinal")))
        if prepare in ("log", "counts"):
            _require_positive(schema, matrix, columns, prepare)
        elif (
            prepare == "auto"
            and len(columns) >= MANY_COLUMNS
            and (declared[columns] == "count").all()
        ):
            prepare = "counts"
        # In an order of their own, the rows give one result however they were listed.
        matrix = stored(matrix)
        keys = fingerprints(matrix, sample.design)
        # The batch only breaks ties, so that a label that moves nothing changes nothing.
        batch = batch_of(sample.covariates)
        first = keys if batch is None else fingerprints(matrix, fixed_terms(sample.design, batch))
        order = np.lexsort((keys, first))
        rows = matrix[order], sample.take(order)
        request = cls(schema, *rows, placement, machine, columns, prepare, wanted, settings, blocks)
        vars(request)["keys"] = keys[order]
        return request

    @cached_property
    def keys(self) -> np.ndarray:
        """Each row's fingerprint."""
        return fingerprints(self.matrix, self.sample.design)

    def search(self, cells: Cells, seed: Any, tick: Callable[[], object]) -> driver.Outcome:
        """Prepare the request's cells and grow their tree. ``tick`` hears of each candidate."""
        design = self.sample.design
        terms = None if design is None else send(cells.device, design)[0]
        known = terms, self.sample.adjusted, self.blocks, batch_of(self.sample.covariates)
        raw = Unprepared(cells, self.schema, self.numbers, self.prepare, *known)
        options = Options(self.counts, self.settings["n_init"], seed, tick)
        if self.labels is not None:
            return own_groups.run(raw, first_of(self.keys), options, self.labels)
        return driver.run(raw, first_of(self.keys), options, self.settings["n_views"])

    def solve(self, work: Callable[[Cells], T]) -> T:
        """Work on the request's cells on its device, with room for a ``search``."""
        most = settings.MOST_PARTS if self.counts is None else self.counts[-1]
        is_sparse = sparse.issparse(self.matrix) and not self.sample.adjusted
        # The prepared table is a second copy, and a third while a step is taken.
        copies = 3 * (self.matrix.data.nbytes if is_sparse else 8 * int(np.prod(self.matrix.shape)))
        return self.on_device(work, most, self.settings["n_init"], copies)


def _counts(given: dict[str, Any], n_rows: int) -> tuple[int, ...] | None:
    is_free = given["n_components"] is None
    counts = cluster_counts(1 if is_free else given["n_components"], n_rows)
    return None if is_free else counts


def checked(given: dict[str, Any], n_rows: int, names: list[str]) -> dict[str, Any]:
    """Return the arguments as a result keeps them, checked without a look at the cells."""
    counts = _counts(given, n_rows)
    settings: dict[str, Any] = {
        name: whole_number(name, given[name]) for name in ("n_views", "n_init")
    }
    settings |= {
        "n_components": counts[0] if counts and len(counts) == 1 else counts,
        "prepare": one_of("prepare", given["prepare"], PREPARATIONS),
        "kinds": kinds_by_position(given["kinds"], names),
    }
    return settings | (
        {} if given["blocks"] is None else {"blocks": assays.checked(given["blocks"])}
    )


def _require_positive(schema: Schema, matrix: Matrix, columns: np.ndarray, prepare: str) -> None:
    least = 2 if prepare == "counts" else 1
    if len(columns) < least:
        raise InputError(
            f"prepare={prepare!r} needs at least {least} columns of numbers that vary, and the "
            f"table has {len(columns)}. Use prepare='auto'."
        )
    rows, negative = (matrix < 0).nonzero()
    if len(places := np.flatnonzero(np.isin(negative, columns))):
        row, column = rows[places[0]], negative[places[0]]
        raise InputError(
            f"prepare={prepare!r} needs values from 0 up, but column {schema.names[column]!r} has "
            f"{matrix[row, column]:g} in row {row + 1}. If the table is already logged or centred, "
            "use prepare='none'; otherwise correct the column or leave it out."
        )
