"""Saving and loading."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import safetensors
import safetensors.numpy
from sklearn.base import clone

from gpuvarsel import InputError, Prior, load
from tests.tables import KINDS, blobs, correlated, fit, mixed

FILES = Path(__file__).parent / "files"
X, MIXED = blobs()[0], mixed(missing=0.1)[0]

CASES = {
    "array": (X, {"n_components": range(1, 4), "random_state": np.random.RandomState(0)}),
    "mixed": (MIXED.assign(one=1.0, word="a", empty=np.nan), {"kinds": KINDS, "prior": "paper"}),
    "counts": (mixed()[0][list(KINDS)], {"kinds": "count", "criterion": "bic"}),
    "categories": (MIXED.iloc[:, 4:], {"support": "all", "estimate": "map"}),
    "unnamed text": (MIXED.to_numpy(), {"kinds": {2: "count"}, "support": np.arange(3)}),
    "own prior": (X, {"prior": Prior(beta=np.arange(1, 8)), "n_init": np.int64(4)}),
    "odd names": (
        MIXED.set_axis(["é", '"', "\n", "<b>", "=1+1", "", "\udc80", "all"], axis=1),
        {"support": ["all", "é"]},
    ),
    "repeated names": (
        pd.DataFrame(X.round(), columns=list("aabbcde")),
        {"support": [0, 2], "kinds": {0: "categorical", 3: "continuous"}},
    ),
    "full": (correlated()[0], {"covariance": "full", "n_init": 24}),
    "full, all selected": (X, {"covariance": "full", "support": "all"}),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.safetensors"


@pytest.fixture
def saved(mixed_fit, path):
    mixed_fit[0].save(path)
    return path


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_model_is_the_saved_one(name, path):
    table, settings = CASES[name]
    model = fit(table, **settings)
    model.save(str(path))
    loaded = load(path, device="cpu")
    for method in "predict", "predict_proba", "score_samples", "transform":
        results = (pd.DataFrame(getattr(each, method)(table)) for each in (loaded, model))
        pd.testing.assert_frame_equal(*results, check_exact=True)
    for use in (
        lambda each: each.impute(table),
        lambda each: each.sample(5, random_state=0)[0],
        lambda each: each.models_,
        lambda each: each.variables_,
        lambda each: pd.concat(each.parameters_),
    ):
        assert pd.DataFrame(use(loaded)).equals(pd.DataFrame(use(model)))
    for attribute in [name for name in vars(model) if name.endswith("_")]:
        np.testing.assert_array_equal(getattr(loaded, attribute), getattr(model, attribute))
    assert loaded.summary() == model.summary()
    assert clone(loaded).fit(table).summary() == model.summary()


def test_the_file_keeps_the_arguments_of_the_fit(path):
    fit(X).set_params(criterion="bic", covariance="full", support=["absent"]).save(path)
    loaded = load(path)
    assert (loaded.criterion, loaded.covariance, loaded.support) == ("micl", "diag", None)


def test_a_loaded_model_outlives_its_file_and_saves_again(mixed_fit, saved):
    loaded = load(saved)
    before = contents(saved)[1]
    loaded.save(saved)
    assert contents(saved)[1] == before
    saved.write_bytes(b"")
    np.testing.assert_array_equal(loaded.predict(mixed_fit[1]), loaded.labels_)


@pytest.mark.parametrize("name", ["mixed", "full"])
def test_a_version_1_file(name):
    """These files stand for users' files. Never write them again: add files for a new version."""
    model = load(FILES / f"{name}-v1.safetensors")
    expected = json.loads((FILES / f"{name}-v1.json").read_text())
    rows = pd.DataFrame(expected["rows"])
    assert model.get_feature_names_out().tolist() == expected["selected"]
    assert model.roles_.tolist() == expected["roles"]
    assert model.micl_ == expected["micl"]
    np.testing.assert_allclose(model.predict_proba(rows), expected["probabilities"], rtol=1e-9)
    np.testing.assert_allclose(model.score_samples(rows), expected["log_density"], rtol=1e-12)
    assert model.summary().startswith("Found 2 clusters")


@pytest.mark.parametrize(
    "name", ["counts", "intensities", "gradients", "floor", "tied", "adjusted"]
)
def test_a_version_2_file(name):
    model = load(FILES / f"{name}-v2.safetensors")
    expected = json.loads((FILES / f"{name}-v2.json").read_text())
    probabilities = model.predict_proba(
        np.array(expected["rows"]), covariates=expected["covariates"]
    )
    np.testing.assert_allclose(probabilities, expected["probabilities"], rtol=1e-7)
    assert (model.n_separate_, model.choices_) == (expected["n_separate"], expected["choices"])
    assert len(model.markers_) == expected["n_markers"]


def test_a_model_that_the_first_format_holds_is_written_in_it(saved):
    assert contents(saved)[1]["format_version"] == "1"


def contents(path):
    with safetensors.safe_open(path, "numpy") as file:
        return safetensors.numpy.load(path.read_bytes()), file.metadata()


def test_a_newer_file(saved):
    arrays, metadata = contents(saved)
    safetensors.numpy.save_file(arrays, saved, metadata | {"format_version": "5"})
    with pytest.raises(InputError, match=r"version 5, newer.* Upgrade"):
        load(saved)


def test_a_changed_byte_is_refused_or_harmless(mixed_fit, saved):
    content = saved.read_bytes()
    for place in np.random.default_rng(0).choice(len(content), 150):
        changed = bytearray(content)
        changed[place] ^= 1
        saved.write_bytes(changed)
        try:
            loaded = load(saved)
        except InputError:
            continue
        assert loaded.summary() == mixed_fit[0].summary()


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:100],
        lambda content: content[:-1],
        lambda content: content + b"\0",
        lambda content: b"a,b\n1,2\n",
        lambda content: pickle.dumps({"weights": [1.0]}),
        lambda content: safetensors.numpy.save({"weights": np.ones(2)}),
        lambda content: content.replace(b"height", b"weight"),
    ],
)
def test_a_damaged_or_foreign_file(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(InputError, match="damaged, or is not a saved gpuvarsel model"):
        load(saved)


def test_a_missing_file(path):
    with pytest.raises(InputError, match="no file") as caught:
        load(path)
    assert isinstance(caught.value, FileNotFoundError)


def test_an_unknown_device_is_refused_on_loading(saved):
    with pytest.raises(InputError, match="Unknown device"):
        load(saved, device="gpu")


@pytest.mark.parametrize("target", ["absent/model", "folder", "."])
def test_a_path_that_cannot_be_written(mixed_fit, tmp_path, monkeypatch, target):
    monkeypatch.chdir(tmp_path)
    Path("folder").mkdir()
    with pytest.raises(InputError, match="Cannot write"):
        mixed_fit[0].save(target)
    assert [each.name for each in tmp_path.rglob("*")] == ["folder"]


def test_an_interrupted_save_leaves_the_earlier_file(full_fit, saved, monkeypatch):
    def write_half(self, content):
        with self.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(KeyboardInterrupt):
        full_fit[0].save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_file_with_levels_predicts_as_it_did():
    """This file stands for users' files too. Never write it again."""
    model = load(FILES / "levels-v3.safetensors")
    expected = json.loads((FILES / "levels-v3.json").read_text())
    assert [level.n_components_ for level in model.levels_] == expected["n_components"]
    assert model._fitted.auto.classifier.branches
    for place, probabilities in enumerate(expected["probabilities"]):
        found = model.predict_proba(expected["rows"], level=place)
        np.testing.assert_allclose(found, probabilities, atol=1e-9)


def test_a_file_with_codes_floors_and_factors_predicts_as_it_did():
    """This file stands for users' files too. Never write it again."""
    model = load(FILES / "artefacts-v3.safetensors")
    expected = json.loads((FILES / "artefacts-v3.json").read_text())
    assert model.blocks == {"proteins": ["p*"]}
    assert model.variables_["kind"]["q0"] == "ordinal"
    assert "present" in set(model.markers_["level"])
    found = model.predict_proba(np.array(expected["rows"], float))
    np.testing.assert_allclose(found, expected["probabilities"], rtol=1e-6)
