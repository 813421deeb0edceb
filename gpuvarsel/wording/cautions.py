"""Reasons to doubt a fit, each with its remedy. ``judging.cautions`` decides which apply."""

from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.codes import Codes
from gpuvarsel.errors import listing
from gpuvarsel.preparation.notes import spelt

UNSETTLED = (
    "An iteration limit was hit, so the result may fall short of an optimum. Clusters that overlap "
    "heavily cause this: try fewer clusters, or estimate='map'."
)
COLLAPSED = (
    "A cluster has almost no variance in some variable, so the log-likelihood, BIC and AIC are "
    "inflated. Tied values or tiny clusters cause this: use estimate='map'."
)
RAW_COUNTS = (
    "The table looks like raw counts, in rows of unequal depth, and this model will cluster the "
    "rows by their depth. AutoMixture (gpuvarsel auto) scales and logs counts first."
)
RAW_INTENSITIES = (
    "The table looks like raw, skewed intensities, in which a few large values outweigh the rest. "
    "AutoMixture (gpuvarsel auto) takes logarithms first."
)
CLUSTERS_OF_MISSING = (
    "The clusters differ mainly in which values are missing, and these were taken as below the "
    "detection limit. If batches or panels made them missing, set those aside (covariates, "
    "--adjust), or keep the columns that all rows were measured on."
)
NO_DIFFERENCE = (
    "The given groups describe the table no better than one group does, by MICL. The variables "
    "that are shown are only those in which they differ most, perhaps by chance."
)
SCORE_OF_RAW_VALUES = (
    "score cannot rank AutoMixture's settings on this table. The clusters were found in prepared "
    "values, and the score is a density of the raw ones, which favours clusters of depth, scale or "
    "batch. Leave prepare='auto', or score by known groups, as with scoring='adjusted_rand_score'."
)


def nothing_left(names: list[str]) -> str:
    return (
        f"No clusters remain after adjusting for {listing(names)}, although the covariates explain "
        "a real part of the table. If they coincide with the clusters, adjusting has removed "
        "those. Fit without them, and compare the clusters with them."
    )


def not_adjusted(names: list[str]) -> str:
    return (
        f"Counts and categories are not adjusted for the covariates, so they may bring those "
        f"effects back: {listing(names)}. Leave them out, or use AutoMixture (gpuvarsel auto)."
    )


def nearly_empty(ids: list[object], n_rows: int, share: float) -> str:
    return (
        f"Some rows have under {share:.0%} of the usual total count, so their labels mean little "
        f"({len(ids):,} of {n_rows:,}): {listing(ids)}. Drop failed samples, and give raw counts, "
        "as in the fit."
    )


def far_from_clusters(ids: list[object], n_rows: int) -> str:
    return (
        "Some rows lie far from every cluster, so their labels mean little "
        f"({len(ids):,} of {n_rows:,}): {listing(ids)}. Check that they have the units and the "
        "scale of the fitted table."
    )


def nothing_selected(n_clusters: int) -> str:
    return (
        f"No clusters were found: no variable separates {n_clusters} clusters, so all but one are "
        "empty. Allow 1 among the numbers of clusters."
    )


def lone_start(n_starts: int) -> str:
    return (
        f"Only one start of {n_starts} reached the best result, so a better one may exist. Run "
        f"more starts: n_init={4 * n_starts} (--starts)."
    )


def at_the_edge(n_clusters: int) -> str:
    return (
        f"The chosen number of clusters, {n_clusters}, is the largest tried. Try a wider range: "
        f"n_components=range(1, {2 * n_clusters + 1}) (--clusters 1-{2 * n_clusters})."
    )


def single_variable(name: str) -> str:
    return (
        f"The clusters rest on a single variable, {name!r}. Skew, outliers or ties in one column "
        "look like clusters: plot it, and consider transforming or excluding it."
    )


def words_among_numbers(words: list[tuple[str, list]]) -> str:
    """Return the warning on numeric columns with text. ``words`` pairs each with its words."""
    found = "; ".join(f"{name!r} has {listing(each, 3)}" for name, each in words[:5])
    more = f"; and {len(words) - 5} more" if len(words) > 5 else ""
    return (
        f"Columns of numbers were fitted as categorical, because they also hold text: {found}"
        f"{more}. Replace that text with NaN and convert the columns to numbers, or declare them "
        "categorical (kinds, --kind)."
    )


def codes_as_values(schema: Schema, codes: Codes) -> str:
    flags = " ".join(f"--na={value:.10g}" for value in sorted(codes))
    return (
        f"{spelt(schema, codes)} outside the scale, and were fitted as values. If they mean that a "
        f"value is missing, replace them with NaN ({flags})."
    )


def level_for_each_row(names: list[str]) -> str:
    return (
        f"Columns were fitted as categorical with a level for nearly every row: {listing(names)}. "
        "Such a column can make any clusters look real. Make an id the index (--id) or leave it "
        "out (--exclude), and declare a measurement continuous (kinds, --kind)."
    )


def empty_clusters(n_filled: int, n_clusters: int) -> str:
    return (
        f"The best partition leaves {n_clusters - n_filled} of the {n_clusters} clusters empty, so "
        f"the data support only {n_filled}. Ask for fewer clusters, or give a range."
    )


def unsupported_clusters(n_supported: int, n_filled: int) -> str:
    return (
        f"MICL supports only {n_supported} of these {n_filled} clusters. It is highest with the "
        "rows in that many, and only the refit by EM made more. Ask for fewer clusters, or give a "
        "range."
    )


def tiny_clusters(sizes: dict[str, int], n_rows: int) -> str:
    which = ", ".join(f"{name} has {size}" for name, size in sizes.items())
    return (
        f"Some clusters are tiny: of {n_rows:,} rows, {which}. Check those rows for errors and "
        "outliers, or ask for fewer clusters."
    )


def correlated(first: str, second: str, strength: float) -> str:
    return (
        f"Selected variables are strongly correlated within clusters ({first!r} and {second!r}: "
        f"{strength:.2f}), which makes this model add clusters. Try covariance='full' "
        "(--covariance full), and compare the MICL."
    )
