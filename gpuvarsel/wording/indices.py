"""Fit indices, in words."""

from typing import Any

import pandas as pd

from gpuvarsel.results.indices import CRITERIA, Indices, Line
from gpuvarsel.results.result import Result
from gpuvarsel.wording.choices import model_name
from gpuvarsel.wording.phrases import counted, joined

NOTHING_VARIES = "None of the model's variables varies in these rows, so there is nothing to fit."
NO_BOOTSTRAP = (
    "The bootstrap test is not valid under survey weights, since simulated tables cannot repeat "
    "the survey's design. Leave it out (n_bootstrap, --bootstrap), and compare the criteria."
)
#: The level of the bootstrap test.
LEVEL = 0.05
#: A cluster needs this many rows for variances of its own, and one more for each variable that
#: shares a covariance matrix.
LEAST_ROWS = 5
#: If this share of the starts collapse, those that are left may have missed the best fit.
MANY_COLLAPSED = 0.5

_HEADINGS = {
    "log_likelihood": ("Log-likelihood", "z,.2f"),
    "n_parameters": ("Parameters", ",.0f"),
    **{name: (name, "z,.1f") for name in CRITERIA},
    "relative_entropy": ("Entropy", ".3f"),
    "smallest_share": ("Smallest", ".1%"),
}


def described(indices: Indices, result: Result) -> dict[str, Any]:
    """Return what goes with the table, in Python and in the JSON."""
    return {
        "variables": indices.variables,
        "n_rows": indices.n_rows,
        "about": about(indices, result),
        "notes": cautions(indices),
    }


def about(indices: Indices, result: Result) -> str:
    """Return what every line was fitted to."""
    values = _variables(indices)
    if result.auto is not None:
        values = f"the prepared values of {values}"
    if result.preparation.covariates:
        values += ", adjusted for the covariates"
    rows = f"n = {indices.n_rows:,.0f}"
    if indices.is_survey:
        rows += ", the effective size of the survey weights, which make it a pseudo-likelihood"
    sentences = [
        f"Each line is {_model(indices)}, fitted by maximum likelihood to {values} ({rows})."
    ]
    left_out = [counted(indices.n_outliers, "outlier")] * bool(indices.n_outliers)
    missing = "a missing value" if indices.covariance in ("full", "tied") else "no value"
    if indices.n_incomplete:
        left_out.append(f"{counted(indices.n_incomplete, 'row')} with {missing} in these variables")
    if left_out:
        sentences.append(f"It leaves out {joined(left_out)}.")
    if indices.is_selected and len(indices.variables) < indices.n_columns:
        sentences.append(
            "The variables were selected for showing the fit's clusters, so the table leans toward "
            "those."
        )
    return " ".join(sentences)


def _model(indices: Indices) -> str:
    if indices.covariance is None:
        return "a latent class model"
    return f"a mixture in which {model_name(indices.covariance)}"


def _variables(indices: Indices) -> str:
    count = len(indices.variables)
    if count == indices.n_columns:
        return f"all {count:,} variables" if count > 1 else "the one variable"
    return f"the {counted(count, 'selected variable' if indices.is_selected else 'variable')}"


def finding(indices: Indices) -> str:
    """Return which number each criterion prefers, and where the tests stop."""
    table, names = indices.table(), dict[int, list[str]]()
    for name, count in indices.least().items():
        names.setdefault(count, []).append(name)
    parts = [
        f"{joined(each)} {'are' if len(each) > 1 else 'is'} least at {counted(count, 'cluster')}"
        + ", the most that were tried" * bool(count == table.index[-1])
        for count, each in sorted(names.items())
    ]
    sentences = [f"{'; '.join(parts)}."] * (len(table) > 1)
    if indices.n_bootstrap and 1 / (1 + indices.n_bootstrap) <= LEVEL:
        p_values = table["p_value"].dropna()
        if kept := p_values.index[p_values > LEVEL].tolist():
            sentences.append(
                f"At the {LEVEL:.0%} level, the first test that does not reject is that of "
                f"{counted(kept[0] - 1, 'cluster')} against {kept[0]}."
            )
        elif len(p_values):
            sentences.append(f"At the {LEVEL:.0%} level, every test prefers one cluster more.")
    return " ".join(sentences)


def legend(indices: Indices) -> str:
    text = (
        "The criteria are −2 ln L plus a penalty, so less is better. Entropy is 1 where every "
        "row's cluster is certain, and Smallest is the smallest cluster's share."
    )
    if indices.n_bootstrap:
        text += (
            " p tests one cluster fewer against the line's own number, on "
            f"{counted(indices.n_bootstrap, 'simulated table')}."
        )
    return f"{text} Extra clusters also soak up skew and correlation, so these are only a guide."


def cautions(indices: Indices) -> list[str]:
    lines, found = indices.lines, []

    def note(some: list[Line], text: str) -> None:
        if some:
            found.append(f"With {joined([str(each.n_clusters) for each in some])} clusters, {text}")

    if (n_patterns := indices.n_patterns) is not None:
        note(
            [each for each in lines if each.n_parameters >= n_patterns],
            f"the model is not identified: it has more parameters than the {n_patterns - 1:,} "
            "that the variables' levels can determine. Do not report those lines.",
        )
        lines = tuple(each for each in lines if each.n_parameters < n_patterns)
    note(
        [each for each in lines if each.smallest_share == 0],
        "no fit was better than with one fewer, so a cluster is left empty.",
    )
    note(
        [each for each in lines if each.collapsed >= MANY_COLLAPSED],
        "most starts were discarded since a variance fell to zero, so the indices are unreliable. "
        "Declare variables with few values categorical, or pool the variances.",
    )
    note(
        [each for each in lines if each.p_value <= LEVEL < each.wary_p_value],
        "the small p-value may come from the selection of the variables alone. Test again with all "
        "of them (support='all', fit --support all).",
    )
    if indices.covariance in ("diag", "full"):
        least = LEAST_ROWS + len(indices.variables) * (indices.covariance == "full")
        note(
            [each for each in lines if 0 < each.smallest_share * indices.n_rows < least],
            f"one has under {least} rows, whose small variances may inflate the likelihood.",
        )
    if indices.n_bootstrap and 1 / (1 + indices.n_bootstrap) > LEVEL:
        found.append(
            f"With {counted(indices.n_bootstrap, 'simulated table')}, no p-value can reach "
            f"{LEVEL}. Ask for 99 or more."
        )
    return found


def cells(indices: Indices) -> pd.DataFrame:
    """Return the table as text, with a line for each number of clusters."""
    table, decimals = indices.table(), max(len(str(indices.n_bootstrap)), 2)
    headings = _HEADINGS | {"p_value": ("p", f".{decimals}f")}
    columns = {
        heading: ["" if pd.isna(value) else format(value, form) for value in table[name]]
        for name, (heading, form) in headings.items()
        if name in table
    }
    return pd.DataFrame(columns, table.index).rename_axis(index=None, columns="Clusters")


def method(indices: Indices) -> str:
    """Return the sentences on fit indices for the methods paragraph."""
    counts = joined([str(each.n_clusters) for each in indices.lines])
    text = (
        f"Models with {counts} clusters were fitted to {_variables(indices)} by maximum "
        f"{'pseudo-' * indices.is_survey}likelihood, and compared by AIC (Akaike, 1974), BIC "
        "(Schwarz, 1978), sample-size adjusted BIC, consistent AIC and relative entropy."
    )
    if indices.n_bootstrap:
        text += (
            " Each was tested against one cluster fewer by a parametric bootstrap likelihood-ratio "
            f"test (McLachlan, 1987) with {counted(indices.n_bootstrap, 'replication')}."
        )
    return text
