"""Everything that one run found. The terminal, the JSON and the page all show this."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from gpuvarsel.report.flags import with_flags

if TYPE_CHECKING:
    from gpuvarsel.checks import Significance, Stability
    from gpuvarsel.estimator import VarSelMixture
    from gpuvarsel.report.truth import Agreement


@dataclass(frozen=True)
class Origin:
    """Where a table came from, and what reading it left out, noted and cautioned against."""

    name: str
    id_column: str | None
    excluded: list[str]
    notes: list[str]
    cautions: list[str]


@dataclass(frozen=True)
class Checks:
    """The results of ``--check``. Each check has either a result or a reason for having none."""

    significance: "Significance | None"
    stability: "Stability | None"
    no_significance: str | None
    no_stability: str | None


@dataclass(frozen=True)
class Run:
    """A model, the table that it was fitted to, and the command that would fit it again."""

    model: "VarSelMixture"
    table: pd.DataFrame
    origin: Origin
    command: str
    agreement: "Agreement | None" = None
    checks: Checks | None = None
    remarks: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return [*self.origin.cautions, *map(with_flags, self.model.warnings_)]

    def variables(self) -> pd.DataFrame:
        """The model's ``variables_``, with their selection frequency if it was measured."""
        variables = self.model.variables_
        if self.checks is not None and self.checks.stability is not None:
            variables["selection_frequency"] = self.checks.stability.selection_frequency.to_numpy()
        return variables
