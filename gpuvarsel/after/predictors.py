"""The predictors of cluster membership, as the terms of a regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from gpuvarsel.after.outcomes import AuxiliaryVariable
from gpuvarsel.errors import InputError
from gpuvarsel.wording import odds as say

#: A term is collinear if the earlier ones leave less than this share of its length.
COLLINEAR = 1e-6


@dataclass(frozen=True)
class PredictorTerms:
    """An intercept, each number in standard deviations, and each category but the first.

    Attributes:
        terms: They are 0 in a row that is not complete.
        lines, units: For each term but the intercept, its ``predictor`` and ``category``, and what
            it was divided by.
        baselines: The category of each predictor with which its others are compared.
        incomplete: The predictors that have missing values.
    """

    terms: Float[np.ndarray, "row term"]
    is_complete: np.ndarray
    lines: pd.DataFrame
    units: np.ndarray
    baselines: dict[str, object]
    incomplete: list[str]
    notes: list[str]

    @classmethod
    def of(cls, predictors: list[AuxiliaryVariable], rows: np.ndarray) -> "PredictorTerms":
        """Return the terms in these rows, and refuse a predictor that is constant or collinear."""
        is_missing = np.isnan([each.values[rows] for each in predictors])
        is_complete = ~np.asarray(is_missing.any(0))
        incomplete = [each.name for each, m in zip(predictors, is_missing, strict=True) if m.any()]
        lines, columns, units, baselines = list[tuple[str, object]](), [], [], {}
        for each in predictors:
            values = each.values[rows[is_complete]]
            if len(present := np.unique(values)) < 2:
                raise InputError(say.constant(each.name, len(values)))
            if each.categories is None:
                lines.append((each.name, None))
                largest = np.abs(values).max()
                units.append((values / largest).std() * largest)
                columns.append((values - values.mean()) / units[-1])
                continue
            baselines[each.name] = each.categories[int(present[0])]
            for code in present[1:]:
                lines.append((each.name, each.categories[int(code)]))
                units.append(1.0)
                columns.append(values == code)
        terms = np.zeros((len(rows), 1 + len(columns)))
        terms[is_complete] = np.column_stack([np.ones(is_complete.sum()), *columns])
        _refuse_collinear(terms, [name for name, _ in lines])
        n_left_out = len(np.unique(rows[~is_complete]))
        notes = [say.missing(incomplete, n_left_out)] if incomplete else []
        table = pd.DataFrame(lines, columns=["predictor", "category"], dtype=object)
        return cls(terms, is_complete, table, np.array(units), baselines, incomplete, notes)


def _refuse_collinear(terms: np.ndarray, owners: list[str]) -> None:
    triangle = np.asarray(np.linalg.qr(terms / np.linalg.norm(terms, axis=0), mode="r"))
    lengths = np.append(np.abs(triangle.diagonal()), np.zeros(terms.shape[1] - len(triangle)))
    if len(spent := np.flatnonzero(lengths < COLLINEAR)):
        j = spent[0]
        slopes = np.linalg.solve(triangle[:j, :j], triangle[:j, j])[1:]
        others = dict.fromkeys(owners[i] for i in np.flatnonzero(np.abs(slopes) > 1e-4))
        raise InputError(say.collinear(owners[j - 1], [n for n in others if n != owners[j - 1]]))
