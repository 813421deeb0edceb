"""What was done to a table, which model was taken, and why."""

from gpuvarsel.errors import listing
from gpuvarsel.wording.phrases import counted, joined

NOTHING_VARIES = "No column varies once the table is prepared, so there is one cluster."
TOO_FEW = "No clusters show, so there is one. But so few rows can show very little."
SCALED_AGAIN = (
    "Rows with small totals stayed low in the sparse columns after the logarithm, so for the final "
    "fit those columns were normalised to one total again."
)
ONE_ASKED = "One cluster was asked for, so no split of the rows was tried."
NO_LONGER_APART = (
    "The fitted mixture then moved some rows, and closed a gap. What is said of gaps is of the "
    "fitted clusters."
)
#: Why each of ``auto.rules`` picks what it does. The methods paragraph quotes these.
REASONS = {
    "independent_columns": (
        "The variables were independent of each other and none was bimodal, so one cluster was "
        "kept. Skew, heavy tails and ties were not taken for clusters."
    ),
    "model_holds": (
        "The number of clusters was chosen by MICL, up to the smallest number that left the "
        "variables independent and unimodal within clusters."
    ),
    "only_gradients": (
        "Continuous latent factors explained the correlations between the variables, and no "
        "clusters were found along them."
    ),
    "behind_gradients": (
        "The partition was chosen under a model that lets variables correlate within clusters, "
        "since it scored higher there than the other candidates, which had no gaps."
    ),
    "most_that_are_apart": (
        "Of the candidate partitions with a gap between every two clusters, the finest was chosen."
    ),
    "best_separated": ("Of the candidate partitions, the best separated was chosen."),
    "nothing_gains": (
        "The variables were dependent, but no partition had a higher MICL than a single cluster."
    ),
}
_INDEPENDENT = "variables are independent within a cluster"
_MODELS = {
    "pooled": f"{_INDEPENDENT}, and each numeric one has the same variance in all clusters",
    "diag": f"{_INDEPENDENT}, and each numeric one has its own variance in each cluster",
    "tied": "all clusters share one covariance matrix",
    "full": "each cluster has its own covariance matrix",
    "classes": "variables are categorical, and independent within a cluster (a latent class model)",
}
#: The methods paragraph and the summary know some notes by these words.
AT_THE_LIMIT, CLOSE = "is the most that were tried", "The choice is close"
SAMPLED = "The table is so large that the model was fitted to a random "
STREAMED = "The table was read in passes: it was searched on "
WIDE, SEARCHED = "Candidate partitions came from ", "by a search of mixture models"
CROSS_VALIDATED = (
    "Each row's cluster probabilities are cross-validated: they come from clusters that were "
    "estimated without it."
)
CALIBRATED = "They were then calibrated, since correlated variables would make them overconfident."


def model_name(covariance: str) -> str:
    return _MODELS[covariance]


def sampled(n_fitted: int, n_rows: int) -> str:
    return (
        f"{SAMPLED}{n_fitted:,} of its {n_rows:,} rows. The scores and the clusters' means are of "
        "those. It then labelled all."
    )


def streamed(whole: tuple[int, int], part: tuple[int, int]) -> str:
    sizes = zip(part, whole, ("rows", "columns"), strict=True)
    some = " and ".join(f"{n:,} of its {m:,} {noun}" for n, m, noun in sizes if n < m)
    return (
        f"{STREAMED}{some or 'all its rows'}. The variables, the parameters and the scores were "
        "then taken from all of it. Any counts that follow are of that subsample."
    )


def binned(names: list[str]) -> str:
    return (
        f"Ties and detection limits fit no normal distribution, so "
        f"{counted(len(names), 'variable')} went into at most five bins of equal size: "
        f"{listing(names, 6)}."
    )


def weighted(meaning: str, n_rows: int, total: float) -> str:
    if meaning == "frequency":
        return (
            f"The weights were taken as counts of identical rows, {total:,.0f} in all. If they are "
            "a survey's, use weighting='survey'."
        )
    return (
        f"The weights were taken as a survey's, and scaled so that the {n_rows:,} rows are worth "
        f"their effective number, {total:,.1f}. If they count rows, use weighting='frequency'."
    )


def outliers(ids: list[object]) -> str:
    verb = "fits no cluster, and was" if len(ids) == 1 else "fit no cluster, and were"
    return (
        f"{counted(len(ids), 'row')} {verb} left out of the fit: {listing(ids)}. An outlier gets "
        "the label of the nearest cluster."
    )


def singled_out(n_working: int, n_columns: int) -> str:
    return (
        f"The search used the {n_working:,} of {n_columns:,} columns that depend on others or are "
        "bimodal. Any other was selected only if the clusters then differed in it."
    )


def crossed(n_blocks: int) -> str:
    return (
        f"The columns fall into {n_blocks} sets that are independent of each other, so each set "
        "was clustered on its own."
    )


def factorised(n_clusters: int) -> str:
    return (
        f"The rows fall into {n_clusters} cells, which are the combinations of groupings whose "
        "effects add up. Each grouping is a view."
    )


def model(taken: str) -> str:
    return (
        f"The model is a mixture in which {_MODELS[taken]}. Its variables were selected by MICL, "
        "the maximum integrated complete-data likelihood."
    )


def wide(n_explored: int, n_components: int, one_unit: bool, is_searched: bool) -> str:
    ways = [
        f"by k-means on {counted(n_components, 'principal component')}",
        "by spectral clustering of the nearest-neighbour graph",
        *[SEARCHED] * is_searched,
    ]
    columns = f"{n_explored:,} {'unscaled' if one_unit else 'standardised'} columns"
    return f"{WIDE}{columns}: {joined(ways)}."


def gradients(n_gradients: int) -> str:
    return (
        f"The clusters were hidden by {counted(n_gradients, 'continuous latent factor')}, whose "
        f"effects were subtracted. {model('pooled')}"
    )


def fixed(n_clusters: int) -> str:
    return f"The number of clusters was fixed at {n_clusters}, not chosen."


def given(n_groups: int) -> str:
    return (
        f"The {n_groups} groups were given, and no row was moved. The model describes them, and "
        "labels new rows."
    )


def rule_name(rule: str) -> str:
    return rule.replace("_", " ")


def at_the_limit(n_clusters: int) -> str:
    return (
        f"{n_clusters} clusters {AT_THE_LIMIT}, so there may be more. To fit more, "
        "give their number as n_components, or --clusters in a command."
    )


def close(n_clusters: int, others: list[int]) -> str:
    return (
        f"{CLOSE}: a partition into {joined(list(map(str, others)), 'or')} did nearly "
        f"as well as that into {n_clusters}."
    )


def split_again(n_first: int, n_clusters: int, are_apart: bool) -> str:
    how = "some were split into subclusters" if are_apart else "split until there were enough"
    return (
        f"The first partition had {n_first} clusters. Each was then searched on its own, with its "
        f"own variables, and {how}, which makes {n_clusters}."
    )


def tempered(temperature: float) -> str:
    return CROSS_VALIDATED if temperature < 1.05 else f"{CROSS_VALIDATED} {CALIBRATED}"
