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
from gpuvarsel.results.tables import markers, names_of
from gpuvarsel.wording import indices, relations
from gpuvarsel.wording.choices import model_name
from gpuvarsel.wording.phrases import counted, joined

_REFERENCES = {
    "Bakk and Kuha, 2018": (
        "Bakk, Z. and Kuha, J. (2018). Two-step estimation of models between latent classes and "
        "external variables. Psychometrika, 83(4), 871–892."
    ),
    "Benjamini and Hochberg, 1995": (
        "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical "
        "and powerful approach to multiple testing. Journal of the Royal Statistical Society, "
        "Series B, 57(1), 289–300."
    ),
    "Bolck, Croon and Hagenaars, 2004": (
        "Bolck, A., Croon, M. and Hagenaars, J. (2004). Estimating latent structure models with "
        "categorical variables: one-step versus three-step estimators. Political Analysis, 12(1), "
        "3–27."
    ),
    "Marbac and Sedki, 2017": (
        "Marbac, M. and Sedki, M. (2017). Variable selection for model-based clustering using the "
        "integrated complete-data likelihood. Statistics and Computing, 27(4), 1049–1063."
    ),
}
_MICL = "the maximum integrated complete-data likelihood (MICL; Marbac and Sedki, 2017)"
#: A choice with these words begins with a sentence that is fit for a paper.
_QUOTED = ("by the rule", "searched on its own", "fitted to a random", "read in passes")


def paragraph(run: Run) -> str:
    result = run.result
    model = _named(result) if result.auto is None else _automatic(run)
    after = _indices(run), _checks(run), _uncertainty(run), _outcomes(run), _panel(run)
    parts = _table(run), _preparation(result), model, *after
    return " ".join(sentence for part in parts for sentence in part)


def references(text: str) -> list[str]:
    """The works that a paragraph cites."""
    return [full for short, full in _REFERENCES.items() if short in text]


def _table(run: Run) -> Iterator[str]:
    result, kinds = run.result, Counter(run.result.schema.shown_kinds.tolist())
    each = joined([f"{count:,} {kind}" for kind, count in kinds.most_common()])
    each = each if len(kinds) > 1 else f"all {next(iter(kinds))}".replace("count", "counts")
    verb = "analysed" if names_of(result) else "clustered"
    yield (
        f"We {verb} {counted(len(run.table), 'observation')} of "
        f"{counted(kinds.total(), 'variable')} ({each}) with gpuvarsel {__version__} (seed "
        f"{result.seed})."
    )
    if codes := result.schema.codes:
        coded = {j for columns in codes.values() for j in columns}
        yield f"Codes outside the scale of {counted(len(coded), 'variable')} were taken as missing."
    if run.n_missing:
        yield f"Of the cells, {100 * run.n_missing / run.table.size:.2g}% were empty."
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
            f"The survey weights in {run.origin.weights} were scaled to Kish's effective sample "
            "size; strata and sampling units were not modelled."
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
    return f"a finite mixture in which {model_name(result.covariance)}"


def _found(result: Result) -> str:
    if not result.has_clusters:
        return "No clusters were found."
    sizes = [f"{size:,}" for size in result.sizes if size]
    return (
        f"This gave {len(sizes)} clusters of {joined(sizes)} observations, defined by "
        f"{counted(int(result.support.sum()), 'variable')}."
    )


def _named(result: Result) -> Iterator[str]:
    settings, tried = result.settings, result.models["n_components"]
    criterion = _MICL if result.criterion == "micl" else f"the {result.criterion.upper()}"
    yield f"We fitted {_model(result)}, from {counted(settings['n_init'], 'start')}."
    if len(tried) == 1:
        yield f"The number of clusters was fixed at {tried[0]}."
    else:
        is_range = tried[-1] - tried[0] == len(tried) - 1
        span = f"{tried[0]} to {tried[-1]}" if is_range else joined(list(map(str, tried)))
        yield f"The number of clusters was chosen from {span} by {criterion}."
        criterion = "the same criterion"
    if result.criterion == "icl":
        criterion = _MICL
    prior = "that paper's prior" if settings["prior"] == "paper" else "a prior scaled to the data"
    under = f", under {prior}" * (result.criterion in ("micl", "icl"))
    is_all = settings["support"] == "all"
    yield (
        "Every variable was kept." if is_all else f"Variables were selected by {criterion}{under}."
    )
    estimate = "maximum likelihood" if settings["estimate"] == "mle" else "their posterior mode"
    yield f"Parameters were estimated by {estimate}."
    yield "Each observation was assigned to its most probable cluster."
    yield from _quoted(result)
    yield _found(result)


def _quoted(result: Result) -> Iterator[str]:
    quoted = (each for each in result.choices if any(words in each for words in _QUOTED))
    return (each.split(". ")[0].removesuffix(".") + "." for each in quoted)


def _automatic(run: Run) -> Iterator[str]:
    result, own, asked = run.result, run.views[0], run.result.settings["n_components"]
    if len(run.outliers):
        yield f"We set {counted(len(run.outliers), 'outlier')} aside while fitting."
    if result.has_clusters:
        yield f"We fitted {_model(result)}, and selected its variables by {_MICL}."
    if names_of(result):
        yield "The clusters were given in advance, and no observation was reassigned."
    elif isinstance(asked, int):
        yield f"The number of clusters was fixed at {asked}."
    elif asked is not None:
        yield f"The number of clusters was limited to one of {', '.join(map(str, asked))}."
    yield from _quoted(result)
    yield _found(result)
    if not result.has_clusters:
        return
    apart = "no gap between any two"
    if own.n_separate_ > 1:
        is_all = own.n_separate_ == np.count_nonzero(result.sizes)
        apart = (
            "a gap between every two" if is_all else f"{own.n_separate_} separate groups of them"
        )
    yield f"A test along cross-validated discriminants found {apart}."
    if len(run.levels) > 1:
        counts = joined([str(level.n_components_) for level in run.levels])
        yield f"This clustering is one of {len(run.levels)} nested levels, with {counts} clusters."
    if len(run.views) > 1:
        yield f"The observations also fell into {counted(len(run.views) - 1, 'other clustering')}."
    if markers(result)["q_value"].notna().any():
        yield (
            "Each cluster that was apart from all others was compared with the rest by t-tests of "
            "the prepared values or of the levels' shares, and the false discovery rate was "
            "controlled over all variables (Benjamini and Hochberg, 1995)."
        )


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
            f"stable cluster had a mean Jaccard overlap of {overlaps.min():.2f}."
        )
    if run.agreement:
        yield f"The adjusted Rand index with {run.agreement.column} was {run.agreement.ari:z.2f}."


def _uncertainty(run: Run) -> Iterator[str]:
    if run.profiles is not None:
        yield (
            "The clusters' means and shares have sandwich standard errors, which allow for "
            "uncertain labels and are conditional on the selected variables."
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
            "Survival was described by weighted Kaplan-Meier curves, and by its mean restricted to "
            f"a time of {horizon:.6g}."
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
