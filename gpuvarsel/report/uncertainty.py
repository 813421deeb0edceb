"""What the page shows of the standard errors, the residuals and the odds of membership."""

from typing import Any

from gpuvarsel.plots.profile_lines import profile_figure
from gpuvarsel.report.rendering import Image
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import odds, profiles
from gpuvarsel.wording.flags import all_choices

#: The most lines of estimates, and the most pairs, that the page lists.
LINES, PAIRS = 200, 10


def shown(run: Run) -> dict[str, Any]:
    """Return the values for ``uncertainty.html``. A part that the run lacks is None."""
    found: dict[str, Any] = dict.fromkeys(("estimates", "pairs", "odds"))
    if (table := run.profiles) is not None:
        found["estimates"] = {
            "image": Image.of(profile_figure(table, run.result)),
            "cells": profiles.cells(table).head(LINES).replace("-(?=\\d)", "−", regex=True),
            "n_variables": table["column"].nunique(),
        }
    if (table := run.residuals) is not None:
        worst = table.head(PAIRS).assign(p=lambda each: each["p_value"].map(odds.p_value))
        found["pairs"] = {
            "lines": worst.to_dict("records"),
            "notes": all_choices(table.attrs["notes"]),
        }
    if run.odds is not None:
        found["odds"] = odds.cells(run.odds, names_of(run.result))
    return found | {"on_disk": profiles.ON_DISK if run.on_disk else ""}
