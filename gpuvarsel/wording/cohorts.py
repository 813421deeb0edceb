"""What is said about a transfer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.errors import listing
from gpuvarsel.results.result import Result
from gpuvarsel.wording.phrases import counted, joined

ONE_CLOUD = (
    "The cohort shows no valley between any two clusters. It may be one cloud, or hold a single "
    "cluster, and one cluster cannot be told from a shift of the columns. So the labels rest on "
    "the alignment alone."
)
OLD_PANEL = (
    "This panel does not hold its clusters' profiles, so they were inferred from its coefficients, "
    "which is less accurate. Make the panel again, or transfer the model itself."
)
ABOUT_REPLICATION = (
    "A cluster replicates if it is a mode of its own in this cohort (p < 0.05), and its profile "
    "agrees with the discovery cohort's (0.8 or more). Of clusters that share a mode, only the "
    "largest can. The agreement alone shows little, since the rows were labelled by those profiles."
)


def matched(n_found: int, n_columns: int, n_shared: int, n_selected: int) -> str:
    return (
        f"Found {n_found:,} of the model's {counted(n_columns, 'column')} in the cohort, with "
        f"{n_shared:,} of the {n_selected:,} that define its clusters."
    )


def aligned(shift: float, gains: np.ndarray, n_batches: int) -> str:
    low, high = np.quantile(gains, [0.1, 0.9])
    return (
        f"Each numeric column was shifted and scaled onto the model's scale"
        f"{f', in each of the {n_batches:,} batches' * (n_batches > 1)}, together with the "
        f"clusters' shares. The median shift was {shift:.2f} standard deviations, and most factors "
        f"were between {low:.2f} and {high:.2f}."
    )


def outliers(count: int, n_rows: int) -> str:
    return (
        f"{count:,} of the {n_rows:,} rows ({count / n_rows:.0%}) fit none of the model's "
        "clusters. They are marked as outliers, and keep their nearest label."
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
    return (
        f"{count or 'None'} of the model's {result.n_clusters} clusters "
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
        "p-value": ["< 0.001" if p < 0.001 else f"{p:.3f}" for p in found.p_value],
        "replicates": np.where(found.replicates, "yes", "no"),
    }
    return pd.DataFrame(columns).rename_axis("cluster")
