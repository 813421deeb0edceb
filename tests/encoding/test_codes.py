"""Numbers that stand for a missing value."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from experiments.auto.artefact_tables import real_extremes, survey_codes, zeros_among_logs
from gpuvarsel import AutoMixture, VarSelMixture, load, panel
from gpuvarsel.encoding.codes import find_codes
from tests.auto.tables import ari, auto

RANDOM = np.random.default_rng(0)
SHAPE = 300, 6


def coded(values, codes, share=0.06):
    random = np.random.default_rng(1)
    return np.where(random.random(values.shape) < share, random.choice(codes, values.shape), values)


def found(matrix):
    return tuple(map(sorted, find_codes(np.array(matrix, float), np.arange(matrix.shape[1]))))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (RANDOM.integers(0, 11, SHAPE), [77, 88, 99]),
        (RANDOM.integers(1, 6, SHAPE), [8, 9]),
        (RANDOM.integers(1, 8, SHAPE), [9]),
        (RANDOM.integers(1, 10, SHAPE), [98, 99]),
        (RANDOM.integers(0, 3, SHAPE), [-9]),
        (RANDOM.integers(18, 90, (300, 1)), [999]),
        (RANDOM.normal(120, 15, (300, 1)).round(1), [-9]),
        (RANDOM.normal(0, 1, (300, 1)), [-999]),
        (RANDOM.normal(24, 1.5, SHAPE), [0]),
    ],
)
def test_plain_codes(values, codes):
    assert found(coded(values, codes)) == (codes, [])


@pytest.mark.parametrize(
    "values",
    [
        RANDOM.integers(0, 10, SHAPE),
        RANDOM.choice([-2, -1, 1, 2], SHAPE),
        RANDOM.choice([-1, 0, 1], SHAPE),
        RANDOM.poisson(1.5, (300, 200)),
        RANDOM.poisson(RANDOM.lognormal(-1, 1, 3000) * RANDOM.lognormal(0, 1, (100, 3000))),
        RANDOM.lognormal(3.5, 0.6, SHAPE).round().clip(max=99),
        RANDOM.lognormal(3, 1, SHAPE) * (RANDOM.random(SHAPE) < 0.6),
        np.log2(1 + RANDOM.poisson(0.5, (300, 200)) * RANDOM.lognormal(2, 0.5, (300, 1))),
    ],
)
def test_real_values_are_not_even_suspected(values):
    assert found(values) == ([], [])


def test_a_code_in_one_short_scale_is_only_suspected():
    assert found(coded(RANDOM.integers(1, 6, (300, 1)), [9])) == ([], [9])


def test_a_value_is_a_code_only_where_it_is_outside_the_scale():
    matrix = np.hstack([coded(RANDOM.integers(1, 6, SHAPE), [9]), RANDOM.integers(0, 10, SHAPE)])
    assert find_codes(matrix.astype(float), np.arange(12)).plain == {9: list(range(6))}


@pytest.mark.parametrize("draw", [survey_codes, zeros_among_logs])
def test_codes_are_holes_in_the_fit_and_in_a_saved_model(draw, tmp_path):
    table, truth = draw(np.random.default_rng(2))
    before, model = table.copy(), auto(table)
    pd.testing.assert_frame_equal(table, before)
    assert ari(truth, model.labels_) > 0.9
    assert "were taken as missing" in model.choices_[0]
    model.save(tmp_path / "m")
    codes = list(model._fitted.schema.codes)
    new = table[::-1].set_axis(table.index).where(np.eye(*table.shape) == 0, table.iloc[0], axis=1)
    np.testing.assert_allclose(
        load(tmp_path / "m").predict_proba(new), model.predict_proba(new.mask(new.isin(codes)))
    )
    assert not model.impute(table).isin(codes).any(axis=None)


def test_sparse_zeros_among_logarithms_are_holes_too():
    table = zeros_among_logs(np.random.default_rng(2))[0].to_numpy()
    np.testing.assert_array_equal(auto(sparse.csr_array(table)).labels_, auto(table).labels_)


def test_a_real_rare_cluster_survives_with_a_warning():
    table, truth = real_extremes(np.random.default_rng(2))
    model = auto(table)
    assert ari(truth, model.labels_) == 1
    assert model._fitted.schema.codes is None
    assert any("--na=8 --na=9" in warning for warning in model.warnings_)


@pytest.mark.parametrize("model", [VarSelMixture(2, n_init=6), AutoMixture(2, prepare="none")])
def test_values_that_are_taken_as_given_get_a_warning(model):
    with pytest.warns(UserWarning) as caught:
        model.fit(coded(RANDOM.integers(0, 11, SHAPE), [77, 88, 99]))
    assert any("--na=77 --na=88 --na=99" in str(each.message) for each in caught)
    assert model.means_.max() > 10


def test_a_panel_knows_the_codes_of_its_own_columns(tmp_path):
    table = survey_codes(np.random.default_rng(2))[0].iloc[:300, ::-1]
    model = auto(table)
    panel(model, table, accuracy=0.9).save(tmp_path / "p")
    few = load(tmp_path / "p")
    own = table[few.variables]
    incomplete = own.mask(own.isin(list(model._fitted.schema.codes)))
    assert incomplete.isna().any(axis=None)
    np.testing.assert_array_equal(few.predict(own), few.predict(incomplete))
