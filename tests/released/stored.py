"""Store models with the installed version, beside what it says of them.

``python -m tests.released.stored tests/released/stored-VERSION.tar.xz`` records a release. Such an
archive stands for users' files, so it is never written again. It holds its own tables, and the
cases below may change freely. Each release gets only the cases that it can fit.
"""

import io
import json
import pickle
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import joblib
import numpy as np
import pandas as pd
import torch
from scipy import sparse

import gpuvarsel
from gpuvarsel import Prior

#: A table's last rows are kept out of its fit, and predicted as new ones.
N_NEW = 4
#: The cases of which a panel is stored too.
PANELS = ("mixed", "auto-intensities", "labelled")


class Case(NamedTuple):
    """An estimator, and what it is fitted to.

    Attributes:
        form: "frame", "array" or "sparse".
        extras: ``sample_weight``, ``covariates`` and ``batch``, as lists over all rows.
    """

    model: Any
    table: Any
    form: str = "frame"
    extras: dict[str, list] | None = None


def planted(n_rows, n_columns, n_relevant, shift=4.0):
    X = np.random.default_rng(0).normal(size=(n_rows + N_NEW, n_columns))
    X[:, :n_relevant] += shift * (np.arange(len(X))[:, None] % 2 - 0.5)
    return X


def correlated():
    X = planted(80, 5, 0)
    X[:, 1] = X[:, 0] + 0.3 * X[:, 1] + 3 * (np.arange(len(X)) % 2)
    X[:, 2] += 2 * X[:, 0]
    return X


def mixed():
    """Every kind of column, with missing values."""
    random, group = np.random.default_rng(1), np.arange(80 + N_NEW) % 3 == 2
    size = len(group)
    table = pd.DataFrame(
        {
            "height": random.normal(160 + 25 * group, 5),
            "noise": random.normal(size=size),
            "visits": random.poisson(3 + 12 * group),
            "calls": random.poisson(50, size),
            "colour": np.where(group ^ (random.random(size) < 0.1), "blå", "red"),
            "site": pd.Categorical(random.choice(["north", "south"], size), ["south", "north"]),
            "grade": 1 + 2 * group + random.integers(0, 2, size),
        }
    )
    table = table.mask(random.random(table.shape) < 0.08)
    return table.assign(smoker=random.random(size) < 0.1 + 0.8 * group, one=1.0, empty=np.nan)


def named(n_components=2, **options):
    return gpuvarsel.VarSelMixture(n_components, **{"n_init": 6, "random_state": 0} | options)


def first_cases():
    """What every release can fit."""
    X, kinds = planted(40, 5, 2), {"visits": "count", "calls": "count"}
    counts = np.random.default_rng(2).poisson(np.exp(0.5 * X))
    own = Prior(beta=np.arange(1, 6), alpha=2, sparse=False)
    machine = {"device": torch.device("cpu"), "memory_budget": 2**24, "verbose": True}
    return {
        "array": Case(named(range(1, 4), random_state=np.random.RandomState(0)), X, "array"),
        "mixed": Case(named((1, 2, 3), kinds=kinds).set_output(transform="pandas"), mixed()),
        "paper": Case(
            named(prior="paper", estimate="map", support=["height", "colour"], kinds={2: "count"}),
            mixed(),
        ),
        "sparse": Case(named((1, 2), kinds="count", criterion="bic"), counts, "sparse"),
        "levels": Case(named(support="all", criterion="aic"), mixed().iloc[:, 4:8]),
        "prior": Case(named(prior=own, support=np.arange(5) < 3, **machine), X, "array"),
        "full": Case(named((1, 2), covariance="full", criterion="icl", n_init=24), correlated()),
        "full-all": Case(named(covariance="full", support="all", estimate="map"), X, "array"),
        "none": Case(named((1, 2)), X[:, 2:]),
    }


def later_cases():
    """What came with version 0.2.0. Between them they take every step of preparation."""

    def auto(n_components=None, **options):
        return gpuvarsel.AutoMixture(n_components, n_init=6, random_state=0, **options)

    random, narrow, wide = np.random.default_rng(3), planted(60, 6, 3), planted(60, 120, 50, 2)
    rows = np.arange(len(narrow))
    gains, batch = random.lognormal(0, 0.4, (len(rows), 1)), rows // 2 % 2
    counts = random.poisson(gains**2 * np.exp(0.3 * wide + random.normal(4, 0.8, 120)))
    random = np.random.default_rng(200)
    loadings = random.normal(size=(2, 120)) * (random.random((2, 120)) < 0.3)
    factors = 1.5 * random.normal(size=(len(rows), 2)) @ loadings
    crossed = planted(100, 12, 5, 6)
    crossed[:, 5:9] += 5 * (np.arange(len(crossed))[:, None] // 2 % 2)
    wild = narrow.copy()
    wild[7] = 60
    floor = mixed().assign(dose=lambda table: (table.height - 160 + table.noise).clip(lower=0))
    shifted, batches = narrow + 9 * batch[:, None], {"covariates": ["ab"[k] for k in batch]}
    ages = {"covariates": random.uniform(20, 70, len(rows)).round(1).tolist()}
    survey, repeats = ({"sample_weight": w.tolist()} for w in (gains[:, 0].round(2), rows % 3))
    return {
        "pooled": Case(named(covariance="pooled"), narrow, extras=survey),
        "tied": Case(named(covariance="tied", n_init=24), correlated()),
        "adjusted": Case(named(), shifted, extras=batches),
        "auto-narrow": Case(auto(), wild),
        "auto-correlated": Case(auto(), correlated(), "array"),
        "auto-mixed": Case(auto(), floor),
        "auto-counts": Case(auto(), counts, "sparse"),
        "auto-intensities": Case(auto(), np.exp(4 + wide * gains * (-1) ** np.arange(120))),
        "auto-gradients": Case(auto(), wide + factors, "array"),
        "auto-batches": Case(auto(), shifted, extras=batches),
        "auto-ages": Case(auto(2, prepare="log"), np.exp(narrow / 2 + 3), extras=ages | survey),
        "auto-repeats": Case(auto((2, 3), prepare="none"), narrow, extras=repeats),
        "auto-views": Case(auto(n_views=2), crossed),
        "auto-none": Case(auto(), narrow[:, 3:]),
    }


def nested_and_streamed_cases():
    """What came with version 0.3.0. Those named "streamed" are read in passes."""

    def auto(**options):
        return gpuvarsel.AutoMixture(n_init=6, random_state=0, **options)

    random, nested = np.random.default_rng(4), planted(120, 12, 4, 12)
    rows = np.arange(len(nested))
    nested[:, 6:10] += 5 * (nested[:, :1] > nested[:, 0].mean()) * (rows[:, None] // 4 % 2)
    is_high = nested[:, :1] > nested[:, 0].mean()
    answers = 1 + random.binomial(4, 0.2 + 0.6 * is_high, (len(rows), 8))
    answers[random.random(answers.shape) < 0.04] = 99
    dummies = np.eye(3)[np.where(is_high[:, 0], 0, 1 + rows // 2 % 2)]
    return {
        "auto-levels": Case(auto(), nested),
        "auto-survey": Case(auto(), np.hstack([answers, dummies])),
        "auto-blocks": Case(auto(blocks={"first": [0, 1, 2]}), np.exp(nested / 6)),
        "streamed-long": Case(auto(), nested, "array"),
        "streamed-wide": Case(auto(), planted(40, 200, 30, 3), "array"),
    }


def cohort_cases():
    """What came with version 0.4.0. Two are made by ``transfer`` and ``from_labels``."""

    def auto():
        return gpuvarsel.AutoMixture(n_init=6, random_state=0)

    X = planted(120, 60, 20)
    batch = np.arange(len(X)) // 2 % 3
    shifted = X + np.random.default_rng(5).normal(0, 2, (3, 60))[batch]
    batches = {"batch": ["abc"[k] for k in batch]}
    return {
        "batch": Case(named(), shifted, extras=batches),
        "auto-batch": Case(auto(), shifted, extras=batches),
        "transferred": Case(auto(), 2 * X + 5),
        "labelled": Case(auto(), X),
    }


def fit(name, model, X, extras):
    if name == "transferred":
        return gpuvarsel.transfer(model.fit((X - 5) / 2), X)
    if name == "labelled":
        labels = np.where(np.arange(len(X)) % 2, "odd", "even")
        return gpuvarsel.from_labels(X, labels, **model.get_params())
    if not name.startswith("streamed"):
        return model.fit(X, **extras)
    import dask.array

    limits = {
        "SUBSAMPLE_CELLS": 4000 if "wide" in name else 2000,
        "FEWEST_ROWS": 80,
        "WIDEST_ROW": 100,
    }
    with mock.patch.multiple("gpuvarsel.data.settings", **limits):
        model.fit(dask.array.from_array(X))
    assert "read in passes" in model.choices_[0]
    return model


def written(case):
    """A case's table as plain values."""
    table = pd.DataFrame(case.table).round(2).rename(columns=str)
    categories = {
        name: list(table[name].cat.categories) for name in table.select_dtypes("category")
    }
    return {
        "columns": plain(table),
        "categories": categories,
        "form": case.form,
        "extras": case.extras or {},
    }


def rows_of(given, which):
    """The "fitted" or the "new" rows of a ``written`` table, and their extras."""
    rows = slice(-N_NEW) if which == "fitted" else slice(-N_NEW, None)
    table = pd.DataFrame(given["columns"])
    table = table.astype({name: float for name in table if table[name].isna().all()})
    table = table.astype({k: pd.CategoricalDtype(each) for k, each in given["categories"].items()})
    container = {"frame": pd.DataFrame, "array": np.array, "sparse": sparse.csr_array}
    extras = {name: np.array(each[rows]) for name, each in given["extras"].items()}
    return container[given["form"]](table.iloc[rows]), extras


def plain(value):
    """A value as JSON holds it. A missing value is None, and a number has ten digits."""
    if sparse.issparse(value):
        return plain(value.toarray())
    if isinstance(value, pd.DataFrame):
        return {str(name): plain(column.tolist()) for name, column in value.items()}
    if isinstance(value, pd.Series | dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if pd.isna(value):
        return None
    if isinstance(value, float):
        return float(f"{value:.10g}")
    if isinstance(value, str | int):
        return value
    if hasattr(value, "labels_"):
        return fitted(value)
    if type(value).__name__ in ("Prior", "Significance", "Stability"):
        return plain({name: getattr(value, name) for name in value.__dataclass_fields__})
    return type(value).__name__


def fitted(model):
    """The public attributes of a fitted model, or of a view."""
    names = (name for name in dir(model) if name.endswith("_") and not name.startswith("_"))
    return {name: plain(getattr(model, name)) for name in names if hasattr(model, name)}


def predictions(model, given):
    """What a model says of the rows that it was fitted to, and of new ones."""
    found = {}
    for which in ("fitted", "new"):
        X, extras = rows_of(given, which)
        extras.pop("sample_weight", None)
        for method in ("predict", "predict_proba", "score_samples"):
            found[f"{method} of {which} rows"] = getattr(model, method)(X, **extras)
    selected = model.transform(X)
    found["transform"] = selected if sparse.issparse(selected) else np.asarray(selected)
    if not hasattr(model, "covariances_"):
        X = X.toarray() if sparse.issparse(X) else X
        missing = np.arange(X.size).reshape(X.shape) % 7 == 0
        incomplete = (
            X.mask(missing) if isinstance(X, pd.DataFrame) else np.where(missing, np.nan, X)
        )
        found["predict_proba with holes"] = model.predict_proba(incomplete, **extras)
        found["impute"] = model.impute(incomplete, **extras)
    return plain(found)


def panel_predictions(panel, given):
    """A panel's variables, and what it says of new rows."""
    X, _ = rows_of(given, "new")
    return plain({"variables": panel.variables, "curve": panel.curve, "predict": panel.predict(X)})


def others():
    """Public values other than a fitted estimator."""
    X = planted(40, 5, 2)
    model = named().fit(X)
    found = {
        "prior": Prior(beta=[1, 2], delta=0.1),
        "unfitted": named(3, prior=Prior(alpha=2), covariance="full"),
        "significance": gpuvarsel.significance(model, X, 3),
        "stability": gpuvarsel.stability(model, X, 2),
        "warning": gpuvarsel.FitWarning("Take care."),
        "error": gpuvarsel.InputError("Try again."),
    }
    try:
        gpuvarsel.load("absent")
    except gpuvarsel.InputError as error:
        found["missing file"] = error
    if hasattr(gpuvarsel, "AutoMixture"):
        found["view"] = gpuvarsel.AutoMixture(n_init=6, random_state=0).fit(X).views_[0]
    return found


def described(value):
    """One of ``others``."""
    if isinstance(value, Exception):
        return {"class": type(value).__name__, "message": str(value)}
    fields = value.get_params() if hasattr(value, "get_params") else value
    return {"class": type(value).__name__, "fields": plain(fields)}


def record(folder):
    cases = first_cases() | (later_cases() if hasattr(gpuvarsel, "AutoMixture") else {})
    cases |= nested_and_streamed_cases() if hasattr(gpuvarsel, "panel") else {}
    cases |= cohort_cases() if hasattr(gpuvarsel, "transfer") else {}
    expected = {"models": {}, "others": {}, "panels": {}}
    # Once Dask is imported, an error is pickled with its traceback.
    for name, value in others().items():
        expected["others"][name] = described(value)
        (folder / f"{name}.other").write_bytes(pickle.dumps(value))
    for name, case in cases.items():
        given = written(case)
        X, extras = rows_of(given, "fitted")
        model = fit(name, case.model, X, extras)
        expected["models"][name] = {
            "table": given,
            "arguments": plain(model.get_params()),
            "attributes": fitted(model),
            "predictions": predictions(model, given),
        }
        model.save(folder / f"{name}.safetensors")
        joblib.dump(model, folder / f"{name}.joblib")
        # The oldest protocols build objects in another way.
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, 1 if name == "mixed" else None))
        if name in PANELS and hasattr(gpuvarsel, "panel"):
            found = gpuvarsel.panel(model, X)
            found.save(folder / f"{name}.panel")
            (folder / f"{name}.panel.pickle").write_bytes(pickle.dumps(found))
            expected["panels"][name] = panel_predictions(found, given)
    public = {name: getattr(gpuvarsel, name) for name in gpuvarsel.__all__}
    (folder / "public.pickle").write_bytes(pickle.dumps(public))
    (folder / "expected.json").write_text(json.dumps(expected))


def main(target):
    warnings.simplefilter("ignore", gpuvarsel.FitWarning)
    with tempfile.TemporaryDirectory() as folder:
        record(Path(folder))
        with tarfile.open(target, "x:xz") as archive:
            for path in sorted(Path(folder).iterdir()):
                # A bare entry has no owner and no time.
                entry, content = tarfile.TarInfo(path.name), path.read_bytes()
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))


if __name__ == "__main__":
    main(sys.argv[1])
