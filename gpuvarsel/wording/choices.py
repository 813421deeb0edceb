"""What was done to a table, which model was taken, and why."""

from gpuvarsel.errors import listing
from gpuvarsel.wording.phrases import counted, joined

NOTHING_VARIES = "No column varies once the table is prepared, so there is one cluster."
TOO_FEW = "No clusters show, so there is one. But so few rows can show very little."
SCALED_AGAIN = (
    "Shallow rows were still low in the columns of mostly zeros. For the final fit, the logarithms "
    "in those columns were therefore scaled to one total too."
)
ONE_ASKED = "One cluster was asked for, so no split of the rows was tried."
NO_LONGER_APART = (
    "The fitted mixture then moved some rows, and not every gap passes its test any more. The "
    "verdict is that of the fitted clusters."
)
_RULES = {
    "independent_columns": (
        "the columns are independent of each other, and none has a gap. Skew, heavy tails and "
        "ties were not taken for clusters"
    ),
    "model_holds": (
        "MICL chose, up to the fewest clusters within which the columns are independent and show "
        "no gap. More could only describe the columns' shapes"
    ),
    "only_gradients": (
        "the columns follow continuous gradients and nothing else, and no clusters lie along those"
    ),
    "behind_gradients": (
        "these show once the columns may correlate within clusters, and others slice a gradient"
    ),
    "most_that_are_apart": "no candidate with more had a gap between every two",
    "best_separated": (
        "no mixture explains all the columns' correlations, and of all the candidates these lie "
        "best apart from each other"
    ),
    "nothing_gains": "the columns depend on each other, but no split has a higher MICL than none",
}
_MODELS = {
    "pooled": "each variable has one variance for all clusters",
    "diag": "each cluster has its own variance in each variable",
    "tied": "variables correlate, in the same way in all clusters",
    "full": "variables correlate, in each cluster in its own way",
    "classes": "each cluster has its own share of each level of a variable",
}


def model_name(covariance: str) -> str:
    return _MODELS[covariance]


def sampled(n_fitted: int, n_rows: int) -> str:
    return (
        f"The table is so large that the model was fitted to a random {n_fitted:,} of its "
        f"{n_rows:,} rows, which the scores and the clusters' means describe. It then labelled all."
    )


def streamed(whole: tuple[int, int], part: tuple[int, int]) -> str:
    sizes = zip(part, whole, ("rows", "columns"), strict=True)
    some = " and ".join(f"{n:,} of its {m:,} {noun}" for n, m, noun in sizes if n < m)
    return (
        f"The table was read in passes: it was searched on {some or 'all its rows'}, and the "
        "variables, the parameters and the scores were then taken from all of it. Any counts "
        "that follow are of that excerpt."
    )


def binned(names: list[str]) -> str:
    return (
        f"Ties, floors and categories fit no bell curve, so {counted(len(names), 'measurement')} "
        f"went into at most five bins of equal size: {listing(names, 6)}."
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
    verb = "fits no cluster, and shapes" if len(ids) == 1 else "fit no cluster, and shape"
    return (
        f"{counted(len(ids), 'row')} {verb} nothing: {listing(ids)}. An outlier gets the nearest "
        "label."
    )


def singled_out(n_working: int, n_columns: int) -> str:
    return (
        f"The search used the {n_working:,} of {n_columns:,} columns that depend on others or have "
        "a gap. Any other is selected only if the clusters then move it."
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
    return f"In the model taken{'' if taken == 'classes' else f' ({taken})'}, {_MODELS[taken]}."


def wide(n_explored: int, n_components: int, one_unit: bool) -> str:
    unit = "in their common unit" if one_unit else "standardised"
    return (
        f"With so many columns, candidates came from {n_explored:,} of them, {unit}: from k-means "
        f"on {n_components} principal components and on the graph of nearest neighbours, and from "
        "MICL's search."
    )


def gradients(n_gradients: int, n_clusters: int) -> str:
    return (
        f"{n_clusters} clusters lie behind {counted(n_gradients, 'continuous gradient')}, "
        "which would have been sliced in their place. The gradients were subtracted, and the "
        f"pooled model was fitted, in which {_MODELS['pooled']}."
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


def reason(rule: str, n_clusters: int) -> str:
    chosen = "One cluster was chosen" if n_clusters == 1 else f"{n_clusters} clusters were chosen"
    return f"{chosen}, by the rule '{rule_name(rule)}': {_RULES[rule]}."


def at_the_limit(n_clusters: int) -> str:
    return (
        f"{n_clusters} clusters is the most that were tried, so there may be more. To fit more, "
        "give their number as n_components, or --clusters in a command."
    )


def close(n_clusters: int, others: list[int]) -> str:
    return (
        f"The choice is close: {joined(list(map(str, others)))} clusters would do nearly as well "
        f"as {n_clusters}."
    )


def split_again(n_first: int, n_clusters: int, are_apart: bool) -> str:
    where = "wherever its parts are clearly apart" if are_apart else "until there were enough"
    return (
        f"Each of the first {n_first} clusters was then searched on its own, with its own "
        f"variables, and split {where}. That makes {n_clusters}."
    )


def tempered(temperature: float) -> str:
    text = "Each row's probabilities come from clusters that were estimated without it."
    if temperature < 1.05:
        return text
    return (
        f"{text} Correlated variables repeat their evidence, so it was divided by "
        f"{temperature:,.1f}."
    )
