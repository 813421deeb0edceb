"""Dependence within clusters, in words."""

import pandas as pd

from gpuvarsel.results.result import Result
from gpuvarsel.wording.phrases import counted


def about(n_tested: int, n_selected: int, is_joint: bool) -> str:
    """Return what was tested. ``n_selected`` is 0 if all the selected variables were."""
    which = f"the leading {n_tested} of {n_selected:,}" if n_selected else f"the {n_tested}"
    meaning = "The model takes them as independent there, so a small p-value shows a misfit."
    if is_joint:
        meaning = "The model has a covariance matrix, so it allows for that."
    return (
        f"Each pair of {which} variables has a score test of dependence within clusters. "
        f"{meaning} The p-values are not adjusted for the number of pairs."
    )


def sampled(n_rows: int) -> str:
    return f" The tests saw a random {n_rows:,} rows; gpuvarsel.residuals tests all."


def dependent(pairs: pd.DataFrame, result: Result, are_measurements: bool) -> str:
    """Return the worst of these pairs, and its remedy."""
    worst, n_more = pairs.iloc[0], len(pairs) - 1
    p_value = "p < 1e-10" if worst["p_value"] < 1e-10 else f"p = {worst['p_value']:.1g}"
    more = f", as {'does' if n_more == 1 else 'do'} {counted(n_more, 'more pair')}" * bool(n_more)
    remedy = "Drop one of the two, join them into one variable, or try one more cluster."
    if are_measurements and result.auto is None:
        remedy = "Drop one of the two, or try covariance='tied'."
    return (
        f"{worst['variable']!r} and {worst['other']!r} still depend on each other within clusters "
        f"({p_value}){more}. The model counts their evidence twice, which can add clusters and "
        f"overstate how sure the labels are. {remedy}"
    )
