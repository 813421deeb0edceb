"""What the page shows of the outcomes."""

from dataclasses import dataclass

import pandas as pd

from gpuvarsel.plots.outcomes import intervals, kaplan_meier
from gpuvarsel.report.rendering import Image
from gpuvarsel.results.relations import Relation
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import relations as say


@dataclass(frozen=True)
class Shown:
    """One outcome. ``cells`` has a line for each cluster."""

    relation: Relation
    sentence: str
    cells: pd.DataFrame
    intervals: Image
    curves: Image | None


def shown(run: Run) -> list[Shown]:
    return [
        Shown(
            each,
            f"{say.measure(each).capitalize()}; {say.p_value(each)}.",
            say.cells(each).T.replace("-", "−", regex=True),
            Image.of(intervals(each, names_of(run.result))),
            None if each.horizon is None else Image.of(kaplan_meier(each, names_of(run.result))),
        )
        for each in (() if run.relations is None else run.relations.outcomes)
    ]
