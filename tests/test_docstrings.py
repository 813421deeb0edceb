"""Every public function, class and method says what it takes and gives, with an example that runs.

The manual's API reference is made of these docstrings.
"""

import doctest
import inspect
import re

import pytest

import gpuvarsel
from gpuvarsel import AutoMixture, VarSelMixture, plots
from gpuvarsel.results.panel import Panel


def methods(owner):
    """Those of this package. scikit-learn documents the ones that it supplies."""
    found = inspect.getmembers(owner, inspect.isfunction)
    return [f for name, f in found if name[0] != "_" and f.__module__.startswith("gpuvarsel")]


PUBLIC = {
    **{name: getattr(gpuvarsel, name) for name in gpuvarsel.__all__},
    **{f"plots.{name}": getattr(plots, name) for name in plots.__all__},
    **{f.__qualname__: f for f in methods(AutoMixture) + methods(VarSelMixture)},
    **{f.__qualname__: f for f in (Panel.predict, Panel.save)},
}


def sections(thing):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(thing.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    heads = (line.partition(" : ")[0] for line in section.splitlines() if line[:1].strip())
    return {name.strip("* ") for head in heads for name in head.split(",")}


@pytest.mark.parametrize("name", sorted(set(PUBLIC) - {"InputError", "FitWarning"}))
def test_the_parameters_and_the_result_are_described(name):
    described, signature = sections(PUBLIC[name]), inspect.signature(PUBLIC[name])
    assert entries(described.get("Parameters", "")) == set(signature.parameters) - {"self"}
    assert ("Returns" in described) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = sections(PUBLIC[name])["Examples"]
    if "import anndata" in text:
        pytest.importorskip("anndata")
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
    assert name.rpartition(".")[2] in text


def test_every_fitted_attribute_is_described():
    X = [[i % 2 * 9 + i / 20, i % 2 * 9 - i / 30] for i in range(20)]
    shared = entries(sections(VarSelMixture)["Attributes"])
    for kind in (VarSelMixture, AutoMixture):
        model = kind(2, random_state=0).fit(X)
        fitted = {name for name in dir(model) if name.endswith("_") and not name.startswith("_")}
        assert fitted <= shared | entries(sections(kind)["Attributes"])
