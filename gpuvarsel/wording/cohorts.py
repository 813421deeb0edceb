"""What is said about a transfer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.errors import listing
from gpuvarsel.results.result import Result
from gpuvarsel.wording.phrases import counted, joined, p_text

ONE_CLOUD = (
    "The cohort shows no valley between any two clusters. It may be a continuum, or hold one "
    "cluster, and one cluster cannot be told from a shift of the columns. So the labels rest on "
    "the alignment alone."
)
OLD_PANEL = (
    "This panel does not hold its clusters' profiles, so they were inferred from its coefficients, "
    "which is less accurate. Make the panel again, or transfer the model itself."
)
#: The methods paragraph knows a note by this beginning.
ALIGNED = "Each numeric column was shifted and scaled"
WHAT_REPLICATES = (
    "Every row gets a label, even if its cluster does not exist in this cohort. So rely on those "
    "that replicate: each is a mode here too, with much the same profile as before."
)
ABOUT_REPLICATION = (
    "A cluster replicates if a valley parts it from the others in this cohort (p < 0.05), and its "
    "agreement is 0.8 or more. Of clusters with no valley between them, only the largest can. "
    "Agreement is the cosine between a cluster's profiles in the two cohorts, and is 1 if they are "
    "alike. It shows little alone, since the rows were labelled by those profiles. 'In discovery' "
    "is the cluster's share of the cohort that the model was fitted to. Markers get q-values only "
    "if a gap also shows without the help of that cohort's directions, which is a stricter test."
)


def matched(n_found: int, n_columns: int, n_shared: int, n_selected: int) -> str:
    return (
        f"Found {n_found:,} of the model's {counted(n_columns, 'column')} in the cohort, with "
        f"{n_shared:,} of the {n_selected:,} that define its clusters."
    )


def aligned(shift: float, gains: np.ndarray, n_batches: int) -> str:
    low, high = np.quantile(gains, [0.1, 0.9])
    return (
        f"{ALIGNED} onto the model's scale"
        f"{f', in each of the {n_batches:,} batches' * (n_batches > 1)}, together with the "
        f"clusters' shares. The median shift was {shift:.2f} standard deviations, and 80% of the "
        f"scale factors were between {low:.2f} and {high:.2f}."
    )


def outliers(count: int, n_rows: int) -> str:
    return (
        f"{count:,} of the {n_rows:,} rows ({count / n_rows:.0%}) fit{'s' * (count == 1)} none of "
        "the model's clusters. Such a row is marked as an outlier, and keeps its nearest label."
    )


def many_outliers(count: int, n_rows: int) -> str:
    return (
        f"{count / n_rows:.0%} of the rows fit none of the model's clusters, so the cohort may "
        "hold a type that the model lacks. Cluster the cohort, or those outliers, on their own."
    )


def not_adjusted(names: list[str]) -> str:
    return (
        f"The model was adjusted for {listing(names)}, which the cohort lacks, or has with missing "
        "values or new levels. So it was not adjusted for those. Give a number as a column of the "
        "table, and new batches as the batch (batch=, --batch)."
    )


def small_batches(names: Sequence[Any], least: int) -> str:
    return (
        f"The batches {listing(names, 5)} have under {least} rows, too few for shifts of their "
        "own. They were aligned as the cohort as a whole was."
    )


def blurred(pairs: list[tuple[int, int]]) -> str:
    named = joined([f"{k} from {other}" for k, other in pairs[:5]])
    return (
        f"The shared columns hardly tell cluster {named}, since the cohort lacks the variables "
        "that did. Read those clusters as one."
    )


def finding(result: Result) -> str:
    """Return the result of a transfer in one sentence."""
    assert result.comparison is not None
    count = int(result.comparison.replicates.sum())
    some = "All" if count == result.n_clusters else count or "None"
    return (
        f"{some} of the model's {result.n_clusters} clusters "
        f"{'replicates' if count < 2 else 'replicate'} among these {len(result.labels):,} rows."
    )


def replication(result: Result) -> pd.DataFrame:
    """Return ``replication_`` as text, with both cohorts' shares."""
    assert result.comparison is not None and result.auto is not None
    found, sizes = result.comparison, result.sizes
    columns = {
        "rows": [f"{size:,}" for size in sizes],
        "outliers": np.bincount(result.labels[result.auto.outliers], minlength=len(sizes)),
        "share": [f"{share:.0%}" for share in sizes / sizes.sum()],
        "in discovery": [f"{share:.0%}" for share in found.shares],
        "agreement": ["" if np.isnan(each) else f"{each:.2f}" for each in found.agreement],
        "p-value": list(map(p_text, found.p_value)),
        "replicates": np.where(found.replicates, "yes", "no"),
    }
    return pd.DataFrame(columns).rename_axis("cluster")
