"""The kind "ordinal"."""

import numpy as np
import pandas as pd
import pytest

from experiments.auto.artefact_tables import latent_classes, one_trait
from gpuvarsel import InputError, VarSelMixture, load
from gpuvarsel.encoding import Inference, learn_schema
from tests.auto.tables import ari, auto

AGREEMENT = [
    "Strongly disagree",
    "Disagree",
    "Neither agree nor disagree",
    "Agree",
    "Agree strongly",
]


def learnt(column, kinds=None):
    return learn_schema(pd.DataFrame({"q": column}), kinds, Inference(order=True))


@pytest.mark.parametrize(
    "scale",
    [
        AGREEMENT,
        ["very dissatisfied", "somewhat dissatisfied", "neutral", "satisfied", "very satisfied"],
        ["Never", "Rarely", "Sometimes", "Often", "Always"],
        ["Not at all", "Several days", "More than half the days", "Nearly every day"],
        ["Not at all worried", "Slightly worried", "Very worried", "Extremely worried"],
        ["Poor", "Fair", "Good", "Very good", "Excellent"],
        ["none", "mild", "moderate", "severe"],
        ["low", "medium", "high"],
        ["1 - Never", "2", "9", "10 - Always"],
    ],
)
def test_worded_scales_are_put_in_their_order(scale):
    schema, matrix = learnt(scale[::-1] * 3)
    assert (schema.shown_kinds[0], schema.labels[0]) == ("ordinal", scale)
    assert matrix[: len(scale), 0].tolist() == list(range(len(scale)))[::-1]


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        ([1, 2, 3, 4] * 3, "ordinal"),
        ([0, 1] * 6, "categorical"),
        (["red", "green", "blue"] * 4, "categorical"),
        (["yes", "no", "don't know"] * 4, "categorical"),
        (pd.Categorical(list("cab") * 4, list("cab"), ordered=True), "ordinal"),
        (pd.Categorical(list("cab") * 4, list("cab")), "categorical"),
    ],
)
def test_which_columns_are_ordinal(column, kind):
    assert learnt(column)[0].shown_kinds[0] == kind
    assert learnt(column, "categorical")[0].shown_kinds[0] == "categorical"


def test_no_answer_has_no_place_on_a_scale():
    schema, matrix = learnt([*AGREEMENT, "Don't know"] * 2)
    assert schema.levels[0].tolist() == [0, 1, 2, 3, 4]
    assert np.isnan(matrix[5, 0])
    assert np.isnan(schema.encode(pd.DataFrame({"q": ["Don't know"]}))).all()


def test_words_of_no_known_order_cannot_be_declared_ordinal():
    with pytest.raises(InputError, match=r"'q' is declared ordinal.*ordered pandas Categorical"):
        learnt(["red", "green", "blue"] * 4, "ordinal")


def test_the_named_model_takes_it_only_when_declared(tmp_path):
    table, _ = latent_classes(np.random.default_rng(1))
    plain, told = (
        VarSelMixture(2, kinds=kinds, n_init=6, random_state=0).fit(table)
        for kinds in (None, "ordinal")
    )
    assert set(plain.variables_["kind"]) == {"categorical"}
    assert told.micl_ == pytest.approx(plain.micl_)
    told.save(tmp_path / "m")
    assert set(load(tmp_path / "m").variables_["kind"]) == {"ordinal"}


@pytest.mark.parametrize("is_worded", [False, True])
def test_one_trait_is_one_group(is_worded):
    random = np.random.default_rng(0)
    latent = 0.8 * random.normal(size=(600, 1)) + 0.6 * random.normal(size=(600, 8))
    answers = np.digitize(latent, [-1.2, -0.4, 0.4, 1.2])
    model = auto(pd.DataFrame(np.array(AGREEMENT)[answers] if is_worded else answers + 1))
    assert set(model.variables_["kind"]) == {"ordinal"}
    assert {level.n_separate_ for level in model.levels_} == {1}


def test_one_trait_on_random_scales_is_one_group():
    for seed in range(3):
        table = one_trait(np.random.default_rng(seed))[0][:500]
        assert {level.n_separate_ for level in auto(table).levels_} == {1}


def test_latent_classes_are_found_and_apart():
    table, truth = latent_classes(np.random.default_rng(1))
    model = auto(table)
    assert ari(truth, model.labels_) > 0.9
    assert model.n_separate_ == truth.max() + 1
