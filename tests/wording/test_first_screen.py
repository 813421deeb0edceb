"""The summary's first answers, and that its statements agree with each other."""

import re

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import plots
from gpuvarsel.auto import rules
from gpuvarsel.wording import choices, markers, models
from tests.auto.tables import auto


@pytest.fixture(scope="module")
def nested():
    """Two families of two types each, and latent factors that no mixture explains."""
    random, types = np.random.default_rng(0), np.arange(120) % 4
    X = random.normal(size=(120, 300))
    X[:, :150] += 4 * random.normal(size=(2, 150))[types // 2]
    X[types == 1, 150:156] += 4 * (-1) ** np.arange(6)
    X[types == 3, 156:162] += 4 * (-1) ** np.arange(6)
    X[:, 200:] += 0.6 * random.standard_t(4, (120, 6)) @ random.normal(size=(6, 100))
    return auto(X, n_views=1)


def test_the_questions_come_before_the_details(nested):
    text = nested.summary()
    parts = "Found", "Leading markers", "How sure", "What to do next", "What was done"
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert len(text[: text.index("Leading selected")].splitlines()) < 30
    assert "--check" not in text


def test_a_clustering_that_was_split_again_is_no_candidate(nested):
    result, first = nested._result, models.first_count(nested._result)
    assert first < nested.n_components_
    assert re.search(
        f"had {first} clusters.* makes {nested.n_components_}", " ".join(nested.choices_)
    )
    table = models.candidates(result)
    assert nested.n_components_ not in table.index
    assert table["separation"].idxmax() == first
    for axes in plots.criterion(nested).axes:
        assert axes.lines[1].get_xdata().tolist() == [first]


def test_every_rule_has_a_reason_without_its_private_name():
    for rule in (*rules.FOR_THE_TABLE, *rules.FOR_A_CLUSTER):
        assert not re.search("rule|gradient|slice", choices.REASONS[rule.__name__])


@pytest.mark.parametrize(
    ("share", "expected"), [(0.5, "high a, b, c; low w"), (np.nan, "high a, b; low w, x")]
)
def test_markers_that_are_present_lead(share, expected):
    effects = dict(zip("abcdwxyz", [2, 1.5, 1, 0.8, -6, -5, -4, -3], strict=True))
    table = pd.DataFrame({"variable": list(effects), "effect_size": list(effects.values())})
    table = table.assign(cluster=3, level=None, share_in_cluster=share)
    assert markers.phrases(table) == {3: expected}


def test_a_search_that_was_left_out_is_not_named(nested):
    random, types = np.random.default_rng(0), np.arange(540) % 6
    long = auto(random.normal(size=(540, 400)) + random.normal(size=(6, 400))[types], n_views=1)
    short_note, long_note = (
        next(each for each in model.choices_ if each.startswith(choices.WIDE))
        for model in (nested, long)
    )
    assert choices.SEARCHED in short_note
    assert choices.SEARCHED not in long_note


def test_a_wide_table_of_categories_has_a_latent_class_model():
    random, groups = np.random.default_rng(0), np.arange(60) % 2
    genotypes = random.binomial(2, random.uniform(0.1, 0.9, (2, 200))[groups])
    model = auto(pd.DataFrame(genotypes).astype("category"), n_views=1)
    assert choices.model("classes") in model.choices_
