"""What a release stored opens whole, and predicts as it did."""

import json
import math
import pickle
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path

import joblib
import pandas as pd
import pytest

import gpuvarsel
from gpuvarsel import load, significance, stability
from gpuvarsel.plots.style import Plot
from tests.released.stored import described, fitted, panel_predictions, plain, predictions, rows_of

HERE = Path(__file__).parent
RELEASES = sorted(path.stem.removeprefix("interface-") for path in HERE.glob("interface-*.json"))


@cache
def files(release):
    with tarfile.open(HERE / f"stored-{release}.tar.xz") as archive:
        return {entry.name: archive.extractfile(entry).read() for entry in archive}


@cache
def expected(release):
    return json.loads(files(release)["expected.json"])


def each(group):
    pairs = [(release, name) for release in RELEASES for name in expected(release).get(group, ())]
    return pytest.mark.parametrize(("release", "name"), pairs)


@pytest.fixture
def path_of(tmp_path):
    def extracted(release, name):
        (tmp_path / name).write_bytes(files(release)[name])
        return tmp_path / name

    return extracted


def changed(old, new, path=""):
    """Where the new values fail to hold the old ones. They may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{path}/{key} is gone" for key in old if key not in new]
        return gone + [c for k in old if k in new for c in changed(old[k], new[k], f"{path}/{k}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [c for j, item in enumerate(old) for c in changed(item, new[j], f"{path}/{j}")]
    if isinstance(old, float) and isinstance(new, float):
        is_same = math.isclose(old, new, rel_tol=1e-8, abs_tol=1e-12)
    else:
        is_same = old == new
    return [] if is_same else [f"{path}: was {old!r}, is {new!r}"]


def assert_as_released(model, was):
    assert changed(was["attributes"], fitted(model)) == []
    assert changed(was["predictions"], predictions(model, was["table"])) == []


def test_a_change_is_noticed():
    old = {"a": [1.0, 2.0], "b": "x", "c": [1], "d": None, "e": 0.5}
    assert changed(old, old | {"new": 1}) == []
    assert len(changed(old, {"a": [1.0, 2.000001], "b": "y", "c": [1, 2], "d": 0.0})) == 5


@each("models")
def test_a_model_file(release, name, path_of):
    model = load(path_of(release, f"{name}.safetensors"))
    assert_as_released(model, expected(release)["models"][name])


@pytest.mark.parametrize("writer", ["pickle", "joblib"])
@each("models")
def test_a_pickle(release, name, writer, path_of):
    was, path = expected(release)["models"][name], path_of(release, f"{name}.{writer}")
    model = joblib.load(path) if writer == "joblib" else pickle.loads(path.read_bytes())
    saved = load(path_of(release, f"{name}.safetensors"))
    assert type(model) is type(saved)
    assert changed(was["arguments"], plain(model.get_params())) == []
    assert_as_released(model, was)
    assert model.summary() == saved.summary()
    assert plain(model.sample(3, random_state=0)) == plain(saved.sample(3, random_state=0))

    model.save(path)
    for again in (load(path), pickle.loads(pickle.dumps(model))):
        assert fitted(again) == fitted(model)


@each("models")
def test_the_checks_take_a_pickle(release, name, path_of):
    """They fit again, with the settings that the release stored."""
    X, extras = rows_of(expected(release)["models"][name]["table"], "fitted")
    model = pickle.loads(files(release)[f"{name}.pickle"])
    if name == "labelled":
        with pytest.raises(gpuvarsel.InputError, match="given"):
            stability(model, X, 1)
        return
    refits = stability(model, X, 1, **extras)
    assert len(refits.cluster_stability) == model.n_components_
    saved = load(path_of(release, f"{name}.safetensors"))
    assert plain(refits) == plain(stability(saved, X, 1, **extras))
    if name in ("mixed", "auto-batches"):
        assert significance(model, X, 3, **extras).p_value == 0.25


@each("panels")
def test_a_panel(release, name, path_of):
    was, given = expected(release)["panels"][name], expected(release)["models"][name]["table"]
    pickled = pickle.loads(files(release)[f"{name}.panel.pickle"])
    for panel in (load(path_of(release, f"{name}.panel")), pickled):
        assert changed(was, panel_predictions(panel, given)) == []


@each("others")
def test_another_public_value(release, name):
    value = pickle.loads(files(release)[f"{name}.other"])
    assert changed(expected(release)["others"][name], described(value)) == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_public_functions_and_classes(release):
    public = pickle.loads(files(release)["public.pickle"])
    assert "VarSelMixture" in public
    assert public == {name: getattr(gpuvarsel, name) for name in public}


@pytest.mark.parametrize("module", ["_style", "style"])
def test_the_class_of_a_figure(module):
    """The rest of a figure's pickle is matplotlib's own."""
    assert pickle.loads(f"cgpuvarsel.plots.{module}\nPlot\n.".encode()) is Plot


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickle_keeps_its_kind_of_output(release):
    X, _ = rows_of(expected(release)["models"]["mixed"]["table"], "new")
    model = pickle.loads(files(release)["mixed.pickle"])
    pd.testing.assert_frame_equal(model.transform(X), X.loc[:, model.support_])


def test_a_mapped_pickle_outlives_its_file(path_of):
    path = path_of("0.1.0", "mixed.joblib")
    model = joblib.load(path, mmap_mode="r")
    with path.open("r+b") as file:
        file.write(bytes(path.stat().st_size))
    assert_as_released(model, expected("0.1.0")["models"]["mixed"])


def test_a_program_that_has_not_imported_the_package(path_of):
    program = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).summary())"
    command = [sys.executable, "-c", program, path_of("0.1.0", "full.pickle")]
    done = subprocess.run(command, capture_output=True, text=True, cwd=HERE.parents[1])
    assert done.stdout.startswith("Found 2 clusters"), done.stderr
