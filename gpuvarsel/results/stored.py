"""The parts of a result as named arrays and plain values, and back."""

from collections.abc import Container, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from gpuvarsel.core.explore.gap_test import Split
from gpuvarsel.core.models.full import FullMixture, JointGaussian, Regression
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.table.families import CategoricalMarginals, GaussianMarginals
from gpuvarsel.errors import InputError
from gpuvarsel.kinds import FAMILIES, family_of
from gpuvarsel.preparation.covariates import Covariate
from gpuvarsel.preparation.steps import STEPS, Step
from gpuvarsel.results.auto import Auto, Division, Level, View
from gpuvarsel.results.classifier import Branch, Classifier, Preparation
from gpuvarsel.results.cohort import CohortComparison
from gpuvarsel.results.names import Names
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import with_tests
from gpuvarsel.results.terms import Terms

Arrays = dict[str, np.ndarray]

#: The types of the markers' columns that are no floats.
_MARKERS = {"cluster": np.int64, "variable": object, "level": object, "direction": object}


def _same(names: str) -> dict[str, str]:
    return {name: name for name in names.split()}


#: The records that a file holds whole: each one's fields, and their names in the file. A field may
#: be renamed here, and a stored name never.
_RECORDS: dict[type, dict[str, str]] = {
    CohortComparison: _same("agreement p_value replicates shares columns profiles"),
    Covariate: _same("name levels centre scale is_batch"),
    Division: _same("level cluster parts apart rule variables"),
    Names: _same("given table"),
    Split: _same("left right p_value apart edges counts"),
    Terms: {"faintest": "hole"} | _same("knee low high mean sd levels centre gain"),
}


def from_record(record: Any, prefix: str = "") -> dict[str, Any]:
    """Return a record's fields by their names in a file."""
    return {prefix + name: getattr(record, field) for field, name in _RECORDS[type(record)].items()}


def to_record(kind: type, values: dict[str, Any], prefix: str = "") -> Any:
    """Return the record that ``from_record`` stored. A field that is absent has its default."""
    names = {field: prefix + name for field, name in _RECORDS[kind].items()}
    return kind(**{field: values[name] for field, name in names.items() if name in values})


def needs_format_3(result: Result) -> bool:
    """Return whether a model has levels, blocks, steps or a classifier that format 2 lacks."""
    if (auto := result.auto) is None:
        return False
    is_new = any(step.since == 3 for step in result.preparation.steps)
    is_streamed = auto.classifier.columns is not None or not len(auto.classifier.keys)
    return bool(auto.levels or is_new or is_streamed or "blocks" in result.settings)


def needs_format_4(result: Result) -> bool:
    """Return whether a model has batches or named clusters, or was transferred."""
    has_batches = any(each.is_batch for each in result.preparation.covariates)
    is_new = has_batches or any(step.since >= 4 for step in result.preparation.steps)
    return is_new or bool(result.auto and result.auto.names) or result.comparison is not None


def from_comparison(comparison: CohortComparison | None) -> Arrays:
    """Return a transferred model's comparison as arrays, and none for any other model."""
    return {} if comparison is None else from_record(comparison, "transfer.")


def to_comparison(arrays: Arrays) -> CohortComparison | None:
    """Return the comparison that ``from_comparison`` stored, if any."""
    is_transferred = "transfer.p_value" in arrays
    return to_record(CohortComparison, arrays, "transfer.") if is_transferred else None


def _parts() -> dict[str, tuple[Any, dict[str, str]]]:
    """Return each part of a mixture by its name in a file: its class, and its fields' arrays.

    A declared family names its arrays in its own class, and so does a step.
    """
    parts = {
        "continuous": (GaussianMarginals, _same("mean sd")),
        **{kind: (family_of(kind).fitted, family_of(kind).stored) for kind in FAMILIES},
        "categorical": (CategoricalMarginals, _same("n_levels levels probability")),
        "joint": (JointGaussian, _same("mean lower")),
        "regression": (Regression, _same("selected mean lower")),
    }
    return {name: (kind, _same("columns") | own) for name, (kind, own) in parts.items()}


def refuse_unknown(names: Iterable[str], known: Container[str], what: str) -> None:
    """Refuse a model that has a step or a kind of column from a later version."""
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"The model has the {what} {unknown[0]!r}, which this gpuvarsel does not know. "
            "Upgrade gpuvarsel."
        )


def _arrays(value: Any, names: dict[str, str], prefix: str) -> Arrays:
    return {f"{prefix}.{name}": getattr(value, field).numpy() for field, name in names.items()}


def _built(kind: Any, names: dict[str, str], arrays: Arrays, prefix: str) -> Any:
    return kind(
        **{field: torch.from_numpy(arrays[f"{prefix}.{name}"]) for field, name in names.items()}
    )


def from_mixture(mixture: Mixture, prefix: str = "") -> Arrays:
    """Return a mixture's proportions and parameters, as arrays whose names have this prefix."""
    arrays = {f"{prefix}weights": mixture.weights.numpy()}
    known = {kind: (name, names) for name, (kind, names) in _parts().items()}
    for group, parts in (("apart", mixture.apart), ("shared", mixture.shared)):
        for part in parts:
            name, names = known[type(part)]
            arrays |= _arrays(part, names, f"{prefix}{group}.{name}")
    return arrays


def to_mixture(arrays: Arrays, prefix: str = "") -> Mixture:
    """Return the mixture that ``from_mixture`` stored."""

    def parts(group: str) -> tuple[Any, ...]:
        return tuple(
            _built(kind, names, arrays, f"{prefix}{group}.{name}")
            for name, (kind, names) in _parts().items()
            if f"{prefix}{group}.{name}.columns" in arrays
        )

    kind = FullMixture if f"{prefix}shared.regression.columns" in arrays else Mixture
    return kind(torch.from_numpy(arrays[f"{prefix}weights"]), parts("apart"), parts("shared"))


def _from_steps(steps: tuple[Step, ...], prefix: str = "") -> tuple[list[str], Arrays]:
    arrays: Arrays = {}
    for place, step in enumerate(steps):
        if type(step) not in STEPS:
            raise TypeError(f"{type(step).__name__} is not in STEPS, so it could not be loaded.")
        arrays |= _arrays(step, step.stored, f"{prefix}step.{place}")
    return [step.name for step in steps], arrays


def _to_steps(names: list[str], arrays: Arrays, prefix: str = "") -> tuple[Step, ...]:
    known = {kind.name: kind for kind in STEPS}
    refuse_unknown(names, known, "preparation step")
    kinds = enumerate(known[name] for name in names)
    return tuple(_built(kind, kind.stored, arrays, f"{prefix}step.{i}") for i, kind in kinds)


def from_preparation(preparation: Preparation) -> tuple[dict[str, Any], Arrays]:
    """Return a model's steps and covariates as plain values and arrays."""
    names, arrays = _from_steps(preparation.steps)
    # Readers of formats 2 and 3 take no ``is_batch``.
    covariates = [
        {key: value for key, value in from_record(each).items() if value is not False}
        for each in preparation.covariates
    ]
    return {"steps": names, "covariates": covariates}, arrays


def to_preparation(plain: dict[str, Any], arrays: Arrays) -> Preparation:
    """Return the preparation that ``from_preparation`` stored."""
    return Preparation(
        _to_steps(plain.get("steps", []), arrays),
        tuple(to_record(Covariate, each) for each in plain.get("covariates", [])),
    )


def from_auto(auto: Auto) -> tuple[dict[str, Any], Arrays]:
    """Return what only an automatic model has, as plain values and arrays."""
    classifier, views = auto.classifier, auto.views
    arrays = from_mixture(classifier.mixture, "auto.") | {
        "auto.keys": classifier.keys,
        "auto.held_out": classifier.held_out,
        "auto.outliers": auto.outliers,
        "auto.effects": auto.effects,
        "views.labels": np.stack([view.labels_ for view in views]),
        "views.support": np.stack([view.support_ for view in views]),
        "views.power": np.stack([view.discriminative_power_ for view in views]),
    }
    if classifier.columns is not None:
        arrays["auto.columns"] = classifier.columns
    if auto.tests is not None:
        arrays["auto.tests"] = auto.tests
    plain = {
        "covariance": auto.covariance,
        "gain": auto.gain,
        "temperature": classifier.temperature,
    }
    each = [
        {
            "n_components": v.n_components_,
            "choices": v.choices,
            "splits": [from_record(split) for split in v.splits],
        }
        for v in views
    ]
    if auto.presence is not None:
        arrays["auto.presence"] = auto.presence
    if auto.names:
        plain["names"] = from_record(auto.names)
    if auto.levels:
        plain["nested"], more = _from_levels(auto)
        arrays |= more
    return plain | {"views": each}, arrays


def _from_levels(auto: Auto) -> tuple[dict[str, Any], Arrays]:
    classifier, branches = auto.classifier, []
    assert classifier.groups is not None
    arrays = {
        "levels.groups": classifier.groups,
        "levels.labels": np.stack([level.labels_ for level in auto.levels]),
        "levels.support": np.stack([level.support_ for level in auto.levels]),
    }
    for place, branch in enumerate(classifier.branches):
        names, more = _from_steps(branch.steps, f"branch.{place}.")
        arrays |= more | from_mixture(branch.mixture, f"branch.{place}.")
        branches.append(
            {"cluster": branch.cluster, "temperature": branch.temperature, "steps": names}
        )
    levels = [
        {
            "n_components": v.n_components_,
            "n_separate": v.n_separate_,
            "markers": v.markers_.astype(object).where(v.markers_.notna(), None).to_dict("list"),
        }
        for v in auto.levels
    ]
    plain = {"own": classifier.own, "n_shared": classifier.n_shared, "branches": branches}
    return plain | {"levels": levels, "splits": list(map(from_record, auto.divisions))}, arrays


def _with_levels(auto: Auto, plain: dict[str, Any], arrays: Arrays) -> Auto:
    branches = tuple(
        Branch(
            each["cluster"],
            _to_steps(each["steps"], arrays, f"branch.{place}."),
            to_mixture(arrays, f"branch.{place}."),
            each["temperature"],
        )
        for place, each in enumerate(plain["branches"])
    )
    levels = tuple(
        Level(
            arrays["levels.labels"][place],
            arrays["levels.support"][place],
            with_tests(
                pd.DataFrame(
                    {k: np.array(v, _MARKERS.get(k, float)) for k, v in each["markers"].items()}
                )
            ),
            each["n_components"],
            each["n_separate"],
        )
        for place, each in enumerate(plain["levels"])
    )
    nested = {"groups": arrays["levels.groups"], "own": plain["own"], "n_shared": plain["n_shared"]}
    divisions = tuple(to_record(Division, _with_tuples(each)) for each in plain["splits"])
    classifier = replace(auto.classifier, branches=branches, **nested)
    return replace(auto, classifier=classifier, levels=levels, divisions=divisions)


def _with_tuples(plain: dict[str, Any]) -> Any:
    return {
        name: tuple(value) if isinstance(value, list) else value for name, value in plain.items()
    }


def to_auto(plain: dict[str, Any], arrays: Arrays) -> Auto:
    """Return the part of an automatic model that ``from_auto`` stored."""
    views = tuple(
        View(
            *(arrays[f"views.{name}"][place] for name in ("labels", "support", "power")),
            splits=tuple(to_record(Split, _with_tuples(each)) for each in view["splits"]),  # type: ignore[misc]
            choices=tuple(view["choices"]),
            n_components_=view["n_components"],
        )
        for place, view in enumerate(plain["views"])
    )
    mixture = to_mixture(arrays, "auto.")
    recalled = arrays["auto.keys"], arrays["auto.held_out"]
    classifier = Classifier(
        mixture, plain["temperature"], *recalled, columns=arrays.get("auto.columns")
    )
    auto = Auto(
        classifier,
        plain["covariance"],
        plain["gain"],
        arrays["auto.outliers"],
        arrays["auto.effects"],
        views,
        presence=arrays.get("auto.presence"),
        tests=arrays.get("auto.tests"),
        names=to_record(Names, _with_tuples(plain.get("names", {}))),
    )
    return _with_levels(auto, plain["nested"], arrays) if "nested" in plain else auto
