"""A fit on the host, over the user's columns: what every output shows and a file keeps."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuvarsel.core.models.full import FullMixture
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.encoding import Schema
from gpuvarsel.results.auto import Auto
from gpuvarsel.results.classifier import Preparation
from gpuvarsel.results.cohort import CohortComparison


@dataclass(frozen=True)
class Result:
    """See ``VarSelMixture`` for the fields that are also its attributes.

    Attributes:
        scores: micl, icl, bic, aic, log_likelihood, entropy, n_parameters and occurrence.
        models: The columns of ``models_``.
        follows: For each redundant column, the selected ones that it follows.
        settings: The arguments that repeat the fit, with columns given by position.
        choices: What was decided for the user, as sentences.
        comparison: For a transferred model, how its cohort compares with the discovery cohort.
        differences: Each column's ``variable_tests``. Slices and older models have none.
    """

    schema: Schema
    mixture: Mixture
    labels: np.ndarray
    partition: np.ndarray
    support: np.ndarray
    power: np.ndarray
    scores: dict[str, float]
    models: dict[str, list]
    follows: dict[int, list[int]]
    settings: dict[str, Any]
    device: str
    seed: int
    warnings: tuple[str, ...]
    choices: tuple[str, ...] = ()
    preparation: Preparation = field(default_factory=Preparation)
    auto: Auto | None = None
    comparison: CohortComparison | None = None
    differences: np.ndarray | None = None

    def __post_init__(self) -> None:
        for array in (self.labels, self.partition, self.support, self.power):
            array.flags.writeable = False

    @property
    def n_clusters(self) -> int:
        return len(self.mixture.weights)

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels, minlength=self.n_clusters)

    @property
    def has_clusters(self) -> bool:
        return bool(np.count_nonzero(self.sizes) > 1)

    @property
    def is_full(self) -> bool:
        """Whether the selected variables have a covariance matrix."""
        return isinstance(self.mixture, FullMixture)

    @property
    def covariance(self) -> str:
        return self.settings["covariance"] if self.auto is None else self.auto.covariance

    @property
    def criterion(self) -> str:
        return self.settings.get("criterion", "micl")

    @property
    def ranked(self) -> np.ndarray:
        """The selected columns, the most discriminative first."""
        selected = np.flatnonzero(self.support)
        return selected[np.argsort(-self.power[selected], kind="stable")]


def arguments_of(result: Result) -> dict[str, Any]:
    """Return a result's settings as a user would write them, with columns by name if it can."""
    settings, names = dict(result.settings), result.schema.names
    if result.schema.named and len(set(names)) == len(names):
        if isinstance(settings.get("support"), list):
            settings["support"] = [names[j] for j in settings["support"]]
        if isinstance(settings["kinds"], dict):
            settings["kinds"] = {names[j]: kind for j, kind in settings["kinds"].items()}
    return settings
