"""What a model assumes, which candidates it was chosen from, and what its figures mean."""

import pandas as pd

from gpuvarsel.results.result import Result
from gpuvarsel.wording.choices import model_name
from gpuvarsel.wording.phrases import counted

_SCORES = {
    "micl": "MICL, the maximum integrated complete-data likelihood,",
    "icl": "ICL, the integrated completed likelihood,",
    "bic": "BIC",
    "aic": "AIC",
}


def is_selecting(result: Result) -> bool:
    """Return whether the fit selected the variables, and the user did not name them."""
    return result.settings.get("support") is None


def variables_used(result: Result) -> str:
    """Return the noun for a variable that defines the clusters."""
    return "selected variable" if is_selecting(result) else "variable"


def description(result: Result) -> str:
    settings = result.settings
    if result.auto is not None and not result.has_clusters:
        return "One cluster."
    is_classes = set(result.schema.kinds[result.support].tolist()) == {"categorical"}
    text = f"A mixture in which {model_name('classes' if is_classes else result.covariance)}"
    if result.auto is not None:
        return f"{text}."
    estimate = "maximum likelihood" if settings["estimate"] == "mle" else "posterior mode"
    return (
        f"{text}, chosen by {result.criterion.upper()} under the {settings['prior']} prior, and "
        f"estimated by {estimate}. {result.scores['occurrence']:,} of "
        f"{counted(settings['n_init'], 'start')} reached the best result."
    )


def scores(result: Result) -> str:
    found = result.scores
    return (
        f"MICL {found['micl']:.2f}, ICL {found['icl']:.2f}, BIC {found['bic']:.1f}, AIC "
        f"{found['aic']:.1f}, log-likelihood {found['log_likelihood']:.1f} with "
        f"{counted(int(found['n_parameters']), 'parameter')}. All are on the scale of the "
        "log-likelihood, so larger is better."
        + (
            " They are of the prepared table, and compare only fits that were prepared alike. The "
            "log-likelihood is at the posterior mode, so it is below its maximum."
        )
        * (result.auto is not None)
    )


def first_count(result: Result) -> int:
    """Return the number of clusters before any was split again."""
    if result.auto is None:
        return result.models["n_components"][result.models["chosen"].index(True)]
    return len(result.auto.classifier.mixture.weights)


def candidates(result: Result) -> pd.DataFrame:
    """Return the lines of ``models_`` that were compared with each other, by number of clusters.

    A clustering that was made by further splits is no candidate. An automatic model's counts of
    variables and of starts are left out, since those of the chosen line are of the final fit.
    """
    table = pd.DataFrame(result.models).set_index("n_components")
    if result.auto is None:
        return table[[result.criterion, "n_selected", "occurrence"]]
    table = table[~table["chosen"] | (first_count(result) == result.n_clusters)]
    measure = "separation" if "separation" in table else "silhouette"
    return table[["micl", *[measure] * (measure in table)]].astype(float)


def candidate_cells(result: Result) -> pd.DataFrame:
    """Return the ``candidates`` as text."""
    table, name = candidates(result), result.criterion
    headings = {
        name: (name.upper(), "z,.2f"),
        "separation": ("Separation", "z.3f"),
        "silhouette": ("Silhouette", "z.2f"),
        "n_selected": ("Variables", ","),
        "occurrence": ("Starts that reached it", ","),
    }
    columns = {
        heading: ["" if pd.isna(value) else format(value, form) for value in table[key]]
        for key, (heading, form) in headings.items()
        if key in table
    }
    columns[""] = ["chosen" * (count == first_count(result)) for count in table.index]
    return pd.DataFrame(columns, table.index).rename_axis(index=None, columns="Clusters")


def criterion_title(result: Result) -> str:
    first, chosen = first_count(result), counted(result.n_clusters, "cluster")
    if result.auto and first != result.n_clusters:
        return f"First {first} clusters, then split into {result.n_clusters}"
    if isinstance(result.settings["n_components"], int):
        return f"Fixed at {chosen}"
    return f"{chosen} chosen" if result.auto else f"{result.criterion.upper()} chooses {chosen}"


def about_candidates(result: Result) -> str:
    text = f"{_SCORES[result.criterion]} weighs fit against complexity, and larger is better."
    if result.auto is None:
        return text
    text += (
        " Extra clusters can raise it by absorbing skew or correlation, so it did not decide "
        "alone. Here it is of the rows and variables that the search used, and not of the final "
        "model."
    )
    if "separation" in result.models:
        text += (
            " Separation is larger where few nearest neighbours cross the clusters' borders and, "
            "in a wide table, where the clusters are compact."
        )
    return text


def about_power(result: Result) -> str:
    text = (
        "Power is the gain in log evidence when each cluster has its own distribution for the "
        "variable, so larger values discriminate more."
    )
    if result.covariance in ("full", "tied"):
        text += f" Only what a variable adds to the other {variables_used(result)}s counts."
    return text


def about_profiles(result: Result, most: int) -> str:
    """Return what the cells of the leading variables hold, and in which units."""
    columns, presence = result.ranked[:most], result.auto and result.auto.presence
    forms = {
        "continuous": "a measurement's mean (standard deviation)",
        "count": "the mean count",
        "categorical": "the commonest category (its share)",
    }
    kinds = {kind if kind in forms else "continuous" for kind in result.schema.kinds[columns]}
    text = f"Each cell has {', or '.join(form for kind, form in forms.items() if kind in kinds)}"
    if presence is not None:
        text += ", with the share of rows in which it was detected if that is not all"
    if result.auto is not None:
        left_out = ", without the outliers" * bool(result.auto.outliers.any())
        return f"{text}, in the table's own units{left_out}."
    return text + ", adjusted for the covariates" * bool(result.preparation.covariates) + "."
