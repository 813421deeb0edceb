"""What a model knows of its table's columns, and the encoding of tables by it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpuvarsel.core.models.build import Layout
from gpuvarsel.encoding import kinds as rules
from gpuvarsel.encoding.codes import Codes, without
from gpuvarsel.encoding.matrix import Matrix, as_table, names_of, to_numbers
from gpuvarsel.errors import InputError, listing, warn
from gpuvarsel.io.common.names import as_model_names

#: The code of a level that the model has not seen. It matches no level, so it counts as missing.
UNSEEN = -1.0
#: The kinds of the columns that do not vary, and so stay outside a model.
UNMODELLED = ("constant", "empty")


@dataclass(frozen=True)
class Schema:
    """The columns of a fitted table.

    Attributes:
        named: Whether the table came with its names.
        kinds: For each column, a numeric kind, "categorical", "constant" or "empty".
        levels: The cell values of each categorical or constant column, ascending.
        labels: For text, category and boolean columns, what the values 0, 1, ... stand for.
        ordered: The categorical columns that are ordinal.
        codes: The values that stand for a missing value, each with its columns.
    """

    names: list[str]
    named: bool
    kinds: np.ndarray
    levels: dict[int, np.ndarray]
    labels: dict[int, list[Any]]
    ordered: tuple[int, ...] = ()
    codes: Codes | None = None

    @property
    def is_number(self) -> np.ndarray:
        """The columns that vary and hold numbers, whatever their kind."""
        found = ~np.isin(self.kinds, UNMODELLED)
        found[list(self.labels)] = False
        return found

    @cached_property
    def shown_kinds(self) -> np.ndarray:
        """The kinds as the user names them."""
        kinds = self.kinds.astype("U11")
        kinds[[j for j in self.ordered if kinds[j] == "categorical"]] = "ordinal"
        return kinds

    @cached_property
    def layout(self) -> Layout:
        """The columns of each family. Constant ones are among them only if there are no others."""
        layout = Layout.of_kinds(self.kinds, self.levels)
        if len(layout.columns):
            return layout
        constant = np.flatnonzero(self.kinds == "constant")
        return Layout.of(constant[:0], constant[:0], constant, self.levels)

    def take(self, columns: np.ndarray) -> "Schema":
        """Return the schema of these columns alone, in this order."""
        place = {j: i for i, j in enumerate(columns.tolist())}
        levels = {i: self.levels[j] for j, i in place.items() if j in self.levels}
        labels = {i: self.labels[j] for j, i in place.items() if j in self.labels}
        ordered = tuple(sorted(place[j] for j in self.ordered if j in place))
        codes = {
            v: sorted(place[j] for j in own if j in place) for v, own in (self.codes or {}).items()
        }
        names, codes = [self.names[j] for j in place], {v: c for v, c in codes.items() if c}
        return Schema(
            names, self.named, self.kinds[columns], levels, labels, ordered, codes or None
        )

    def aligned(self, X: Any) -> Any:
        """Return the model's columns of a table, in its order: by name, if both have names."""
        table = as_table(X)
        names = names_of(table)
        if self.named and names is not None and names != self.names:
            places = self.places(names)
            return table[:, places] if sparse.issparse(table) else table.iloc[:, places]
        if table.shape[1] != len(self.names):
            raise InputError(
                f"X has {table.shape[1]} features, but VarSelMixture is expecting "
                f"{len(self.names)} features as input."
            )
        return table

    def places(self, names: list[str] | None) -> list[int]:
        """Return where each of the model's columns is in a table with these names."""
        if not self.named or names is None or names == self.names:
            return list(range(len(self.names)))
        place = {name: j for j, name in enumerate(as_model_names(names, self.names))}
        if missing := [name for name in self.names if name not in place]:
            raise InputError(
                f"The table lacks {len(missing)} of the model's columns: {listing(missing)}. "
                "Add them; a column may be left empty."
            )
        if len(place) < len(names) or len(set(self.names)) < len(self.names):
            raise InputError("Column names repeat, so give the columns in the order of the fit.")
        return [place[name] for name in self.names]

    def encode(self, X: Any) -> Matrix:
        """Return new rows as the model's numbers. An unknown level gets a warning."""
        matrix, _, labels = to_numbers(self.aligned(X))
        matrix, unseen = self.encoded(matrix, labels)
        self.warn_of(unseen)
        return matrix

    def encoded(
        self, matrix: Matrix, labels: dict[int, list[Any]], first_row: int = 0
    ) -> tuple[Matrix, dict[int, list[Any]]]:
        """Recode what ``to_numbers`` gives for the model, and return any unseen levels too."""
        unseen: dict[int, list[Any]] = {}
        if recode := sorted({*labels, *self.labels}):
            matrix = matrix.toarray() if sparse.issparse(matrix) else matrix.astype(float)
        for j in recode:
            if j in self.labels:
                matrix[:, j], unseen[j] = self._codes(j, matrix[:, j], labels.get(j))
            elif self.kinds[j] not in UNMODELLED:
                matrix[:, j] = rules.numbers_from_text(matrix[:, j], labels[j], self.names[j])
        matrix, layout = without(matrix, self.codes or {}), self.layout
        rules.check_domains(matrix, self.kinds, self.names, first_row)
        numeric = np.setdiff1d(layout.categorical, list(self.labels)).astype(np.int64)
        rounded = []
        for j, (values, _) in rules.distinct_values(matrix, numeric).items():
            if new := set(values.tolist()).difference(self.levels[j].tolist()):
                twins = _rounded_levels(new, self.levels[j])
                rounded += [(j, value, level) for value, level in twins.items()]
                unseen[j] = sorted(new - set(twins))
        return _replaced(matrix, rounded) if rounded else matrix, unseen

    def _codes(
        self, j: int, cells: np.ndarray, labels: list[Any] | None
    ) -> tuple[np.ndarray, list]:
        if labels is None:
            codes, values = pd.factorize(cells)
            cells, labels = np.where(codes < 0, np.nan, codes), values.tolist()
        known = {spelling(label): code for code, label in enumerate(self.labels[j])}
        exact = {label: code for code, label in enumerate(self.labels[j])}
        new = [exact.get(label, known.get(spelling(label), UNSEEN)) for label in labels]
        unseen = [label for label, code in zip(labels, new, strict=True) if code == UNSEEN]
        return rules.recoded(cells, new), unseen

    def warn_of(self, unseen: dict[int, list[Any]]) -> None:
        """Warn of the levels, by column, that the model has not seen."""
        found = [
            f"{listing(levels, 5)} in column {self.names[j]!r}"
            for j, levels in sorted(unseen.items())
            if levels and self.kinds[j] == "categorical"
        ]
        if found:
            more = f"; and more in {len(found) - 10} other columns" if len(found) > 10 else ""
            message = "Levels that the model has not seen are treated as missing: "
            warn(f"{message}{'; '.join(found[:10])}{more}.")

    def decode(self, j: int, cells: np.ndarray) -> np.ndarray:
        """Return one column's numbers as the user's values."""
        if j not in self.labels:
            return cells
        labels = np.array([*self.labels[j], None], dtype=object)
        return labels[np.nan_to_num(cells, nan=-1).astype(np.int64)]

    def without(self, columns: Sequence[int]) -> "Schema":
        """Return the schema with these columns taken as empty, so that no model reads them."""
        if not len(columns):
            return self
        kinds = self.kinds.copy()
        kinds[list(columns)] = "empty"
        return replace(
            self,
            kinds=kinds,
            levels={j: own for j, own in self.levels.items() if j not in columns},
            ordered=tuple(j for j in self.ordered if j not in columns),
        )

    def with_constants(self, cells: np.ndarray) -> np.ndarray:
        """Write each constant column's value down the last axis of ``cells``, in place."""
        constant = np.flatnonzero(self.kinds == "constant")
        cells[..., constant] = [self.levels[j][0] for j in constant.tolist()]
        return cells


def _rounded_levels(values: set[float], levels: np.ndarray) -> dict[float, float]:
    """Map each value that is a fractional level in another precision to that level."""
    given, levels = np.array(list(values)), levels[levels % 1 != 0]
    which, level = np.isclose(given[:, None], levels, rtol=1e-7, atol=0).nonzero()
    return dict(zip(given[which].tolist(), levels[level].tolist(), strict=True))


def _replaced(matrix: Matrix, changes: list[tuple[int, float, float]]) -> Matrix:
    """Return a copy in float64, in which each (column, old, new) is applied."""
    matrix = matrix.astype(float)
    for j, old, new in changes:
        if sparse.issparse(matrix):
            matrix.data[(matrix.indices == j) & (matrix.data == old)] = new
        else:
            matrix[matrix[:, j] == old, j] = new
    return matrix


def spelling(label: Any) -> Any:
    """Return the form by which a level is matched.

    A file does not keep types, so 1, 1.0 and "1" are one level, and so are True and "TRUE".
    """
    text = str(label).strip()
    if text.lower() in ("true", "false"):
        return float(text.lower() == "true")
    try:
        return float(text)
    except ValueError:
        return text
