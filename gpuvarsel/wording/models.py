"""What a model assumes, and what its figures therefore mean."""

from gpuvarsel.results.result import Result
from gpuvarsel.wording.choices import model_name
from gpuvarsel.wording.phrases import counted

_NAMED = {
    "diag": "are independent within each cluster",
    "pooled": "are independent within each cluster, and have the same variance in all",
    "full": "may correlate within each cluster",
    "tied": "may correlate, in the same way within every cluster",
}


def description(result: Result) -> str:
    settings, occurrence = result.settings, result.scores["occurrence"]
    if result.auto is None:
        estimate = "maximum likelihood" if settings["estimate"] == "mle" else "posterior mode"
        return (
            f"A mixture in which variables {_NAMED[result.covariance]}, chosen by "
            f"{result.criterion.upper()} under the {settings['prior']} prior, and refitted by "
            f"{estimate}. {occurrence:,} of {settings['n_init']:,} starts reached the best result."
        )
    if not result.has_clusters:
        return "One cluster. The scores are those of the prepared table."
    found = f"{occurrence:,} of the starts reached the best result."
    return (
        f"A mixture in which {model_name(result.covariance)}. "
        f"{'The groups were given.' if result.auto.names else found} The scores are those of the "
        "prepared table."
    )


def criterion_title(result: Result) -> str:
    models, name = result.models, result.criterion.upper()
    counts, scores = models["n_components"], models[result.criterion]
    place = models["chosen"].index(True)
    chosen = counted(counts[place], "cluster")
    if isinstance(result.settings["n_components"], int):
        return f"Fixed at {chosen}"
    if result.auto is None:
        return f"{name} chooses {chosen}"
    if scores[place] == max(scores):
        return f"{chosen} chosen"
    return f"{chosen} chosen; {name} alone would take {counts[scores.index(max(scores))]}"


def about_criterion(result: Result) -> str:
    text = f"{result.criterion.upper()} weighs fit against complexity, on a log scale."
    if result.auto is None:
        return (
            f"{text} Scores within a few units are a near tie. A slow fall to the right is usually "
            "extra clusters that stay empty."
        )
    text += " Extra clusters can raise it by soaking up skew or correlation, so it is only a guide."
    if "silhouette" in result.models:
        text += " The silhouette is larger where clusters stand out more."
    return text


def about_power(result: Result) -> str:
    text = (
        "Discriminative power is how much better a variable is described when each cluster has its "
        "own distribution for it."
    )
    if result.covariance in ("pooled", "tied"):
        text += " For a measurement, only a difference in mean counts."
    else:
        text += " A difference in spread counts, as well as one in mean."
    if result.covariance in ("full", "tied"):
        text += " Only what a variable adds to the other selected ones counts."
    return text


def about_profiles(result: Result) -> str:
    """The units of the clusters' means, where there could be doubt."""
    if result.auto is not None:
        left_out = ", without the outliers" * bool(result.auto.outliers.any())
        return f"The values are as the table gave them{left_out}."
    return "Measurements are adjusted for the covariates." * bool(result.preparation.covariates)
