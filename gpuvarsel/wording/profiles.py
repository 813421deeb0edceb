"""The clusters' profiles, in words."""

import numpy as np
import pandas as pd

from gpuvarsel.errors import listing
from gpuvarsel.results.names import Names
from gpuvarsel.wording.phrases import joined

NOT_IDENTIFIED = (
    "The model is not identified: other estimates fit the table equally well, and the standard "
    "errors do not show that. Fit fewer clusters, or add variables."
)
ON_DISK = "The table was read in passes, and standard errors need it in memory."


def about(is_doubtful: bool, has_information: bool) -> str:
    how = "The labels are certain, so the standard errors are those of known groups."
    if has_information:
        how = "The standard errors allow for uncertain labels, by the mixture's information matrix."
    elif is_doubtful:
        how = (
            "The standard errors allow for uncertain labels approximately, by a regression on the "
            "rows' probabilities."
        )
    return (
        f"{how} They take the number of clusters and the selected variables as given, so they "
        "leave out the doubt about those choices."
    )


def gaps(table: pd.DataFrame, names: Names) -> list[str]:
    """Return the reason for the estimates and the standard errors that are empty."""
    empty = table[table["standard_error"].isna()]
    if empty.empty:
        return []
    clusters = joined([names.long(k) for k in empty["cluster"].unique()])
    return [
        f"Some standard errors are empty, since fewer than two rows of {clusters} have a value of "
        f"{listing(empty['variable'].unique().tolist())}. With none, the estimate is empty too."
    ]


def cells(table: pd.DataFrame) -> pd.DataFrame:
    """Return each estimate with its interval, by variable and cluster, under the proportions."""

    def cell(estimate: float, low: float, high: float, is_share: bool) -> str:
        if np.isnan(estimate):
            return "no value"
        width = high - low if high > low else abs(estimate) or 1.0
        decimals = int(np.clip(1 - np.floor(np.log10(width)), 0, 12))
        estimated, first, last = (
            f"{100 * value:z.1f}" if is_share else f"{value:z,.{decimals}f}"
            for value in (estimate, low, high)
        )
        interval = "one row" if np.isnan(low) else f"{first} to {last}"
        return f"{estimated}{'%' * is_share} ({interval})"

    shares, labels = table.attrs["shares"], ["Share of all rows"]
    texts = [cell(x.estimate, x.low, x.high, True) for x in shares.itertuples()]
    texts += [cell(x.estimate, x.low, x.high, x.category is not None) for x in table.itertuples()]
    for x in table.iloc[:: len(shares)].itertuples():
        labels.append(x.variable if x.category is None else f"{x.variable} = {x.category}")
    return pd.DataFrame(np.reshape(texts, (len(labels), -1)), labels, shares["cluster"].tolist())
