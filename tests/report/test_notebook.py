"""A fitted model's display in a notebook."""

import numpy as np
import pandas as pd
import pytest
import sklearn

from gpuvarsel import VarSelMixture


@pytest.fixture(scope="module")
def table():
    values = np.random.default_rng(0).normal(size=(40, 3))
    values[:25, :2] += 7
    return pd.DataFrame(values, columns=["<b>x</b>", "$\\frac$", "noise"])


def test_a_fitted_model_shows_its_finding_as_inert_html(table):
    model = VarSelMixture(2, n_init=4, random_state=0).fit(table)
    html = model._repr_mimebundle_()["text/html"]
    assert html == model._repr_html_()
    assert "Found 2 clusters" in html
    assert "cluster 0 (n = 25)" in html
    assert "&lt;b&gt;x&lt;/b&gt;" in html
    assert not [mark for mark in ("<b>", "<script", "$\\frac$") if mark in html]
    with sklearn.config_context(display="text"):
        assert list(model._repr_mimebundle_()) == ["text/plain"]


def test_no_clusters(table):
    model = VarSelMixture(1).fit(table)
    assert model.summary().splitlines()[0] in model._repr_html_()
    assert "<table" not in model._repr_html_()


def test_an_unfitted_model_keeps_the_usual_diagram():
    assert "sk-container" in VarSelMixture()._repr_html_()
