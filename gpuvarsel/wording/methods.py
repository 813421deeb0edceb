"""A methods paragraph for a paper. It says only what the run did."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from gpuvarsel import __version__
from gpuvarsel.preparation.steps import changes_of
from gpuvarsel.preparation.steps.base import Changes
from gpuvarsel.results.judgements import SUBSAMPLE
from gpuvarsel.results.result import Result
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import choices, cohorts, indices, relations
from gpuvarsel.wording.models import first_count, is_selecting
from gpuvarsel.wording.phrases import counted, joined

_MICL = "the maximum integrated complete-data likelihood (MICL; Marbac and Sedki, 2017)"
_CRITERIA = {
    "micl": "MICL",
    "icl": "the integrated completed likelihood (ICL; Biernacki, Celeux and Govaert, 2000)",
    "bic": "the Bayesian information criterion (BIC; Schwarz, 1978)",
    "aic": "Akaike's information criterion (AIC; Akaike, 1974)",
}


def paragraph(run: Run) -> str:
    """Return the paragraph, in which MICL is spelt out and cited where it first occurs."""
    result = run.result
    if result.comparison is not None:
        parts = [_transfer(run)]
    else:
        model = _named(result) if result.auto is None else _automatic(run)
        parts = [_table(run), _preparation(result), model]
    parts += _indices(run), _checks(run), _uncertainty(run), _outcomes(run), _panel(run)
    return " ".join(sentence for part in parts for sentence in part).replace("MICL", _MICL, 1)


def _table(run: Run) -> Iterator[str]:
    result, kinds = run.result, Counter(run.result.schema.shown_kinds.tolist())
    each = joined([f"{count:,} {kind}" for kind, count in kinds.most_common()])
    each = each if len(kinds) > 1 else f"all {next(iter(kinds))}".replace("count", "counts")
    verb = "analysed" if names_of(result) else "clustered"
    yield (
        f"We {verb} {counted(len(run.table), 'observation')} of "
        f"{counted(kinds.total(), 'variable')} ({each}) with gpuvarsel {__version__} (random seed "
        f"{result.seed})."
    )
    if codes := result.schema.codes:
        coded = {j for columns in codes.values() for j in columns}
        yield f"Codes outside the scale of {counted(len(coded), 'variable')} were taken as missing."
    if run.n_missing:
        yield f"Of all values, {100 * run.n_missing / run.table.size:.2g}% were missing."
    changes = changes_of(result.preparation.steps, len(result.support))
    if n_faint := int(np.isfinite(changes.faintest).sum()):
        yield (
            f"In {counted(n_faint, 'variable')}, missing values were taken as too faint to detect, "
            "and set to a floor. Any others were assumed to be missing at random."
        )
    elif run.n_missing or codes:
        yield "Missing values were assumed to be missing at random, and were not imputed."
    if result.settings.get("weighting") == "frequency":
        yield (
            f"The frequency weights in {run.origin.weights} were applied throughout, but the "
            "numbers of observations given here are unweighted."
        )
    elif "weighting" in result.settings:
        yield (
            f"The survey weights in {run.origin.weights} were scaled to the effective sample "
            "size (Kish, 1965); strata and sampling units were not modelled."
        )


def _preparation(result: Result) -> Iterator[str]:
    earlier = Changes(len(result.support))
    covariates = joined([each.name for each in result.preparation.covariates if not each.is_batch])
    for step in result.preparation.steps:
        if sentence := step.describe(earlier, covariates):
            yield sentence
        step.record(earlier)


def _model(result: Result) -> str:
    kinds = set(result.schema.kinds[result.support].tolist())
    if result.auto is not None:
        changes = changes_of(result.preparation.steps, len(result.support))
        is_measured = result.support & ~changes.is_binned
        is_measured[list(result.schema.levels)] = False
        kinds = {"continuous"} if is_measured.any() else set()
    if result.has_clusters and "continuous" not in kinds:
        return "a latent class model, in which variables are independent within a cluster"
    return f"a finite mixture in which {choices.model_name(result.covariance)}"


def _estimates(result: Result) -> str:
    """Return what describes a cluster in the selected variables: means, proportions or both."""
    is_category = result.schema.kinds[result.support] == "categorical"
    means, proportions = not is_category.all(), bool(is_category.any())
    return joined(["means"] * means + ["category proportions"] * proportions)


def _found(result: Result) -> str:
    if not result.has_clusters:
        return "No clusters were found."
    sizes = [f"{size:,}" for size in result.sizes if size]
    return (
        f"This gave {len(sizes)} clusters of {joined(sizes)} observations, defined by "
        f"{counted(int(result.support.sum()), 'variable')}."
    )


def _selection(result: Result) -> str:
    """Return the words that cite the selection among counts and categories, if there are any."""
    # ``auto`` models the logarithms of counts, as measurements.
    discrete = ["categorical", *["count"] * (result.auto is None)]
    is_mixed = bool(np.isin(result.schema.kinds, discrete).any())
    return ", as extended to discrete variables (Marbac, Sedki and Patin, 2020)" * is_mixed


def _named(result: Result) -> Iterator[str]:
    settings, tried = result.settings, result.models["n_components"]
    criterion = _CRITERIA[result.criterion]
    yield f"We fitted {_model(result)}, from {counted(settings['n_init'], 'start')}."
    if len(tried) == 1:
        yield f"The number of clusters was fixed at {tried[0]}."
    else:
        is_range = tried[-1] - tried[0] == len(tried) - 1
        span = f"{tried[0]} to {tried[-1]}" if is_range else joined(list(map(str, tried)))
        yield f"The number of clusters was chosen from {span} by {criterion}."
        criterion = result.criterion.upper()
    if result.criterion in ("micl", "icl"):
        prior = (
            "the authors' prior" if settings["prior"] == "paper" else "a prior scaled to the data"
        )
        criterion = f"MICL{_selection(result)}, under {prior}"
    if is_selecting(result):
        yield f"Variables were selected by {criterion}."
    else:
        yield "The variables were fixed in advance, with no selection."
    estimate = "maximum likelihood" if settings["estimate"] == "mle" else "their posterior mode"
    yield (
        f"Parameters were estimated by {estimate}, with the EM algorithm (Dempster, Laird and "
        "Rubin, 1977), and each observation was assigned to its most probable cluster."
    )
    yield from _subsample(result)
    yield _found(result)


def _note(result: Result, start: str) -> str:
    """Return the rest of the first sentence of the choice that begins so, or nothing."""
    own = (each for each in result.choices if each.startswith(start))
    return next(own, "").removeprefix(start).split(". ")[0].removesuffix(".")


def _subsample(result: Result) -> Iterator[str]:
    def for_a_paper(sizes: str) -> str:
        sizes = sizes.replace("its", "the").replace("rows", "observations")
        return sizes.replace("columns", "variables")

    if sizes := _note(result, choices.SAMPLED):
        yield f"The model was fitted to a random {for_a_paper(sizes)}, and then labelled all."
    if sizes := _note(result, choices.STREAMED):
        yield (
            f"The search used {for_a_paper(sizes)}, and the final estimates used the whole data "
            "set."
        )


def _search(result: Result) -> Iterator[str]:
    """Yield how ``auto`` came to its partition."""
    asked, is_wide = result.settings["n_components"], bool(_note(result, choices.WIDE))
    yield from _subsample(result)
    if is_wide:
        ways = [
            "by k-means on principal components",
            "by spectral clustering of the nearest-neighbour graph (von Luxburg, 2007)",
            *[choices.SEARCHED] * (choices.SEARCHED in _note(result, choices.WIDE)),
        ]
        yield f"Candidate partitions were obtained {joined(ways)}."
    if isinstance(asked, int):
        yield f"The number of clusters was fixed at {asked}."
    elif asked is not None:
        yield f"The number of clusters was limited to {joined(list(map(str, asked)), 'or')}."
    yield from (each for each in result.choices if each in choices.REASONS.values())
    if choices.REASONS["best_separated"] in result.choices:
        yield (
            f"Separation was measured by {'the silhouette width (Rousseeuw, 1987) and ' * is_wide}"
            "a modularity of the nearest-neighbour graph (Newman and Girvan, 2004)."
        )
    if first_count(result) != result.n_clusters:
        yield (
            "Each cluster of that partition was then analysed in the same way, with its own "
            "variables, and some were split further."
        )


def _automatic(run: Run) -> Iterator[str]:
    result = run.result
    if count := len(run.outliers):
        yield f"We left {counted(count, 'outlier')} out of the fit."
    if names_of(result):
        yield "The clusters were given in advance, and no observation was reassigned."
    else:
        yield from _search(result)
    if not result.has_clusters:
        yield _found(result)
        return
    yield f"We fitted {_model(result)}. Its variables were selected by MICL{_selection(result)}."
    if any(each.startswith(choices.CROSS_VALIDATED) for each in result.choices):
        is_calibrated = any(choices.CALIBRATED in each for each in result.choices)
        yield (
            "Observations were assigned by their cross-validated posterior probabilities"
            f"{', which were calibrated by temperature scaling' * is_calibrated}."
        )
    yield _found(result)
    n_separate = run.views[0].n_separate_
    outcome = f"the clusters formed {n_separate} separate groups"
    if n_separate in (1, np.count_nonzero(result.sizes)):
        outcome = "none was found" if n_separate == 1 else "all clusters were separated"
    yield (
        "We tested for a valley in the density between clusters, along cross-validated linear "
        f"discriminants; {outcome}."
    )
    yield from _marker_tests(run)
    if len(run.levels) > 1:
        counts = joined([str(level.n_components_) for level in run.levels])
        yield f"The analysis gave {len(run.levels)} nested partitions, with {counts} clusters."
    if count := len(run.views) - 1:
        yield f"It also gave {counted(count, 'further clustering')}, which cut across the first."


def _marker_tests(run: Run) -> Iterator[str]:
    result = run.result
    if run.markers is not None and run.markers["q_value"].notna().any():
        yield (
            "Each cluster that was separated from all others was compared with the rest by t-tests "
            f"of its {_estimates(result)}, and the false discovery rate was controlled over all "
            "variables (Benjamini and Hochberg, 1995)."
        )


def _transfer(run: Run) -> Iterator[str]:
    result = run.result
    assert result.comparison is not None
    yield (
        f"We assigned {counted(len(run.table), 'observation')} to the {result.n_clusters} clusters "
        f"of a model fitted to a discovery cohort, with gpuvarsel {__version__}, using the "
        f"{counted(int(result.support.sum()), 'discriminating variable')} that both cohorts had."
    )
    if _note(result, cohorts.ALIGNED):
        yield (
            "A shrunken shift and scale for each numeric variable"
            f"{' in each batch' * (run.extras.batch is not None)} were estimated jointly with the "
            "cluster proportions, by the EM algorithm (Dempster, Laird and Rubin, 1977)."
        )
    if count := len(run.outliers):
        yield f"We marked {counted(count, 'observation')} as fitting none of the clusters."
    yield (
        "A cluster was taken to replicate if it formed a separate mode along directions fixed by "
        "the discovery cohort (p < 0.05), and the cosine similarity of its profiles in the two "
        f"cohorts was at least 0.8; {int(result.comparison.replicates.sum())} of the "
        f"{result.n_clusters} did."
    )
    yield from _marker_tests(run)


def _indices(run: Run) -> Iterator[str]:
    if run.indices is not None:
        yield indices.method(run.indices)


def _checks(run: Run) -> Iterator[str]:
    if run.checks and (test := run.checks.significance):
        yield (
            f"Against {counted(len(test.null_gains), 'table')} with independently permuted "
            f"columns, the gain from clustering had p = {test.p_value:.2g}."
        )
    if run.checks and (refits := run.checks.stability):
        overlaps = refits.cluster_stability[np.unique(run.result.labels)]
        yield (
            f"In {counted(refits.n_resamples, 'refit')} on {SUBSAMPLE:.0%} subsamples, the least "
            f"stable cluster had a mean Jaccard overlap of {overlaps.min():.2f} (Hennig, 2007)."
        )
    if run.agreement:
        yield (
            f"The adjusted Rand index (Hubert and Arabie, 1985) with the known groups "
            f"({run.agreement.column}) was {run.agreement.ari:z.2f}."
        )


def _uncertainty(run: Run) -> Iterator[str]:
    if run.profiles is not None:
        yield (
            "The clusters' profiles were given sandwich standard errors, which allow for uncertain "
            "assignment and are conditional on the model's variables."
        )
    if run.residuals is not None:
        yield "Pairs of variables were checked for dependence within clusters by score tests."
    if run.odds is not None:
        predictors = joined(run.odds["predictor"].unique().tolist())
        yield (
            f"Cluster membership was regressed on {predictors} by a multinomial logit, with the "
            "two-step correction for misclassification (Bakk and Kuha, 2018)."
        )


def _outcomes(run: Run) -> Iterator[str]:
    if run.relations is None:
        return
    outcomes = run.relations.outcomes
    how = "with the BCH correction for misclassification (Bolck, Croon and Hagenaars, 2004)"
    if relations.UNCORRECTED in run.relations.notes:
        how = "with no correction for misclassification"
    yield (
        f"The outcome{'s' * (len(outcomes) > 1)} ({joined([each.name for each in outcomes])}) took "
        f"no part in the clustering. We estimated {'them' if len(outcomes) > 1 else 'it'} in each "
        f"cluster {how}, and with robust standard errors."
    )
    if (horizon := outcomes[-1].horizon) is not None:
        yield (
            "Survival was described by weighted Kaplan-Meier curves (Kaplan and Meier, 1958), and "
            f"by its mean restricted to a time of {horizon:.6g}."
        )
    tested = (each for each in outcomes if not np.isnan(each.p_value))
    if tests := list(dict.fromkeys(map(relations.test_name, tested))):
        yield f"The assigned clusters were compared by {joined(tests)}."


def _panel(run: Run) -> Iterator[str]:
    if (panel := run.panel) is not None:
        yield (
            f"A panel of {counted(len(panel.variables), 'variable')} was chosen by forward "
            "selection for a ridge-penalised multinomial logistic regression. With the selection "
            f"repeated inside a {panel.n_folds}-fold cross-validation, it reproduced the clusters "
            f"of {panel.agreement:.1%} of held-out observations."
        )
