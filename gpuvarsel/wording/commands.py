"""What the commands say about their own work."""

from pathlib import Path

from gpuvarsel.errors import listing
from gpuvarsel.wording.phrases import counted

CHECKING = "Checking the result, which repeats the search many times..."
NOT_SAVED = "For a report with plots, the labels and the model, add --out DIR."


def saved(folder: Path) -> str:
    return f"Saved the results. Open {folder / 'report.html'} in a browser."


def not_replaced(path: Path) -> str:
    return f"{path} is yours or was edited, so it was kept, and this run's table was not written."


def no_estimates(reason: str) -> str:
    return f"The standard errors or the residuals were left out. {reason}"


def outliers(ids: list[object]) -> str:
    return f"Outliers, which fit no cluster: {listing(ids, 100)}."


def filled(n_filled: int, n_left: int) -> str:
    left = f" Left {n_left:,} empty, in columns that were empty in the fit." if n_left else ""
    return f"Filled {counted(n_filled, 'missing cell')}.{left}"


def demo_table(n_real: int, n_copies: int) -> str:
    return (
        f"The {n_real} real measurements of wines from 3 cultivars are hidden among {n_copies} "
        "shuffled copies, which have the same values but carry no information. The fit is told "
        "neither which columns are real nor the cultivars."
    )


def demo_outcome(selected: set[str], real: list[str], n_copies: int) -> str:
    found = [name for name in real if name in selected]
    return (
        f"Selected {len(found)} of the {len(real)} real columns, and {len(selected) - len(found)} "
        f"of the {n_copies} shuffled copies."
        + (f" The real columns found: {', '.join(found)}." if found else "")
    )
