"""A multinomial logit of the cluster on predictors, by Bakk and Kuha's two-step method.

The clusters' densities stay as they were fitted, and their proportions become a function of the
predictors. So a row's likelihood is Σₖ πₖ(x) pₖ / πₖ, where pₖ is its probability of cluster k.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from gpuvarsel.after.clustered import Clustered
from gpuvarsel.after.information import Information, indicators_for_information, is_doubtful
from gpuvarsel.after.intervals import NORMAL_REACH
from gpuvarsel.after.outcomes import AuxiliaryVariable
from gpuvarsel.after.predictors import PredictorTerms
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.errors import InputError, listing, warn
from gpuvarsel.results.names import Names
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import odds as say

COLUMNS = ["predictor", "category", "cluster", "odds_ratio", "low", "high", "p_value"]
#: A ridge too faint to move an estimate, which stops one that would grow without end.
RIDGE = 1e-6
#: A log odds with a larger standard error, for a category or a standard deviation, has no bound.
UNBOUNDED = 25.0
#: exp overflows beyond this.
MOST_LOG_ODDS = 700.0


@dataclass(frozen=True)
class Logit:
    """The likelihood. The first cluster is the reference, and the first term the intercept.

    Attributes:
        log_ratios: The logarithm of each row's density in each cluster, up to a constant.
    """

    terms: Float[np.ndarray, "row term"]
    log_ratios: Float[np.ndarray, "row cluster"]
    mass: Float[np.ndarray, " row"]

    def log_priors(self, coefficients: np.ndarray) -> Float[np.ndarray, "row cluster"]:
        """Return the clusters' log probabilities given the predictors alone."""
        log_odds = self.terms @ coefficients.reshape(-1, self.terms.shape[1]).T
        return scipy.special.log_softmax(np.pad(log_odds, ((0, 0), (1, 0))), 1)

    def chances(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the clusters' probabilities given the predictors, and given the variables too."""
        log_priors = self.log_priors(coefficients)
        return np.exp(log_priors), scipy.special.softmax(log_priors + self.log_ratios, 1)

    def by_coefficient(self, values: Float[np.ndarray, "*any row cluster"]) -> np.ndarray:
        """Return each value but the reference's, times each of its row's terms."""
        return (values[..., 1:, None] * self.terms[:, None]).reshape(*values.shape[:-1], -1)

    def loss(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus the log-likelihood, and its gradient."""
        each = scipy.special.logsumexp(self.log_priors(coefficients) + self.log_ratios, 1)
        prior, posterior = self.chances(coefficients)
        gradient = ((prior - posterior)[:, 1:].T * self.mass) @ self.terms
        penalty = RIDGE * coefficients @ coefficients / 2
        return penalty - self.mass @ each, gradient.ravel() + RIDGE * coefficients

    def information(self, coefficients: np.ndarray) -> np.ndarray:
        """Return that of known labels, less what their doubt takes."""
        found = RIDGE * np.eye(len(coefficients))
        for sign, chances in zip((1, -1), self.chances(coefficients), strict=True):
            means = self.by_coefficient(chances)
            blocks = ((self.terms.T * self.mass * each) @ self.terms for each in chances.T[1:])
            found += sign * (scipy.linalg.block_diag(*blocks) - (means.T * self.mass) @ means)
        return found

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients, and the inverse of their information."""
        start = np.zeros((self.log_ratios.shape[1] - 1) * self.terms.shape[1])
        settings = {"method": "trust-exact", "options": {"gtol": 1e-7, "maxiter": 200}}
        best = scipy.optimize.minimize(
            self.loss, start, jac=True, hess=self.information, **settings
        )
        sizes, axes = np.linalg.eigh(self.information(best.x))
        return best.x, (axes / sizes.clip(min=RIDGE)) @ axes.T

    def separates(self, terms: np.ndarray) -> bool:
        """Return whether these terms alone have a coefficient with no bound."""
        alone = Logit(self.terms[:, np.append(True, terms)], self.log_ratios, self.mass)
        return bool(alone.fitted()[1].diagonal().max() > UNBOUNDED**2)


def membership_odds(
    model: Predictor, clustered: Clustered, predictors: list[AuxiliaryVariable], reference: Any = 0
) -> pd.DataFrame:
    """Return the table of ``gpuvarsel.membership_odds``, with a ``note`` for any empty line."""
    names, (clusters, clustered) = names_of(model.result), clustered.without_empty_clusters()
    if len(clusters) < 2:
        raise InputError(say.ONE_CLUSTER)
    base = _place_of(reference, clusters, names)
    order = np.append(base, np.delete(np.arange(len(clusters)), base))
    design = PredictorTerms.of(predictors, clustered.rows)
    if lost := np.setdiff1d(
        np.arange(len(clusters)), clustered.labels[design.is_complete]
    ).tolist():
        raise InputError(say.no_complete_row(names.long(clusters[lost[0]]), design.incomplete))
    shares = np.average(clustered.membership, 0, clustered.weights)
    log_ratios = np.log((clustered.membership / shares).clip(min=1e-300))[:, order]
    logit = Logit(design.terms, log_ratios, clustered.weights * design.is_complete)

    coefficients, inverse = logit.fitted()
    influence = _influence(model, clustered, logit, coefficients, order) @ inverse
    variances = clustered.weights**2 @ np.square(influence)
    # With few rows in a category the sandwich is too small, so it is at least the model's variance.
    variances = np.maximum(variances, inverse.diagonal() * (logit.mass[logit.mass > 0].min()))
    log_odds, errors, is_unbounded = (
        each.reshape(len(clusters) - 1, -1)[:, 1:].T
        for each in (coefficients, np.sqrt(variances), inverse.diagonal() > UNBOUNDED**2)
    )

    lines = design.lines.loc[design.lines.index.repeat(len(clusters) - 1)].reset_index(drop=True)
    lines["cluster"] = np.tile(clusters[order[1:]], len(design.lines))
    ends = np.array([0, -NORMAL_REACH, NORMAL_REACH])[:, None, None]
    ends = ((log_odds + ends * errors) / design.units[:, None]).reshape(3, -1)
    lines[["odds_ratio", "low", "high"]] = np.exp(ends.clip(-MOST_LOG_ODDS, MOST_LOG_ODDS)).T
    lines["p_value"] = 2 * scipy.special.ndtr(-np.abs(log_odds / errors)).ravel()
    lines["note"] = ""
    for row in np.flatnonzero(np.abs(ends).max(0) > MOST_LOG_ODDS):
        lines.loc[row, "note"] = say.unit_too_large(lines.loc[row, "predictor"])
    if is_unbounded.any():
        owners = design.lines["predictor"].to_numpy()
        suspects = list(dict.fromkeys(owners[is_unbounded.any(1)]))
        alone = [name for name in suspects if logit.separates(owners == name)]
        lines.loc[is_unbounded.ravel(), ["p_value", "note"]] = (
            np.nan,
            say.separates(alone, suspects),
        )
    lines.loc[lines["note"] != "", ["odds_ratio", "low", "high"]] = np.nan
    lines.attrs = {
        "about": say.about(names.long(clusters[base]), design.baselines, is_doubtful(clustered)),
        "notes": design.notes + [note for note in lines["note"].unique() if note],
    }
    return lines


def _place_of(reference: Any, clusters: np.ndarray, names: Names) -> int:
    """Return the place of the cluster with this label. If none is called 0, that is the first."""
    labels = [names.short(k) for k in clusters.tolist()]
    if str(reference) in labels:
        return labels.index(str(reference))
    if names and str(reference) == "0":
        return 0
    raise InputError(
        f"reference must be one of the clusters, {listing(labels)}; got {reference!r}."
    )


def _influence(
    model: Predictor,
    clustered: Clustered,
    logit: Logit,
    coefficients: np.ndarray,
    order: np.ndarray,
) -> Float[np.ndarray, "row coefficient"]:
    """Return what each row adds to the likelihood's gradient: directly, and by way of the fit."""
    (prior, posterior), is_used = logit.chances(coefficients), (logit.mass > 0)[:, None]
    direct = logit.by_coefficient((posterior - prior) * is_used)
    if (indicators := indicators_for_information(model, clustered)) is None:
        return direct

    def work(cells: Cells) -> np.ndarray:
        membership, mass = send(cells.device, clustered.membership[:, order], clustered.weights)
        information = Information.of(indicators, membership, mass)
        moved = posterior.T[..., None] * (np.eye(len(order))[:, None] - posterior) * is_used
        slopes = information.slopes(*send(cells.device, logit.by_coefficient(moved)))
        return information.influence(slopes.sum(0)).cpu().numpy()

    return direct + Placement.choose(model.machine, direct.shape, warn).run(direct, work)
