"""Columns that say one thing twice."""

import numpy as np
import pandas as pd
import pytest

from experiments.auto.artefact_tables import latent_classes, said_twice
from gpuvarsel import AutoMixture, FitWarning, load
from tests.auto.tables import ari, auto


@pytest.mark.parametrize("seed", [2, 3])
def test_repeats_make_no_clusters_and_are_named(seed):
    table, truth = said_twice(np.random.default_rng(seed))
    model = auto(table)
    assert ari(truth, model.labels_) > 0.9
    assert table.columns[model.support_].tolist() == ["v0", "v1", "v2", "v3"]
    dummies, copies = model.choices_[:2]
    assert "'a_1', 'a_2'; 'b_" in dummies
    assert "'again' repeats 'v6'" in copies
    assert "'name' repeats 'site'" in copies or "'site' repeats 'name'" in copies


def test_a_factor_that_matters_is_selected_with_all_its_dummies(tmp_path):
    random = np.random.default_rng(0)
    truth = np.arange(300) % 2
    factor = np.where(random.random(300) < 0.8, truth, 2)
    table = pd.DataFrame(random.normal(size=(300, 3)) + 3 * truth[:, None]).add_prefix("m")
    table = table.join(pd.get_dummies(factor, prefix="f"))
    model = auto(table)
    assert (model.n_components_, model.support_.all()) == (2, True)
    model.save(tmp_path / "m")
    # Halfway between the clusters, only the factor can tell.
    halfway = table.assign(m0=1.5, m1=1.5, m2=1.5)[factor < 2]
    assert ari(truth[factor < 2], load(tmp_path / "m").predict(halfway)) == 1


def test_a_copy_among_many_columns_of_noise_makes_no_clusters():
    values = np.random.default_rng(0).normal(size=(80, 500))
    model = auto(np.hstack([values, -2 * values[:, [7]], values[:, [7]]]))
    assert model.n_components_ == 1
    assert "'x500' repeats 'x7', 'x501' repeats 'x7'" in model.choices_[0]


def test_markers_that_agree_among_many_levels_all_count():
    truth = np.arange(60) % 2
    values = np.random.default_rng(0).integers(3, size=(60, 300))
    values[:, ::30] = 2 * truth[:, None]
    model = auto(values)
    assert ari(truth, model.labels_) == 1
    assert model.support_[::30].all()


def test_an_id_is_no_variable_though_declared_categorical():
    table, truth = latent_classes(np.random.default_rng(1))
    model = auto(table.assign(idno=np.arange(len(table))), kinds="categorical")
    assert "are ids, and were left out: 'idno'" in model.choices_[0]
    assert not model.support_[-1]
    assert not any("fitted as categorical" in each for each in model.warnings_)
    assert ari(truth, model.labels_) > 0.9


@pytest.mark.parametrize("reason", ["not prepared", "nothing else", "repeated by weights"])
def test_an_id_that_stays_in_gets_a_warning(reason):
    table = latent_classes(np.random.default_rng(1))[0][:40].assign(idno=np.arange(40))
    model = AutoMixture(2, kinds="categorical", random_state=0)
    model.set_params(prepare="none" if reason == "not prepared" else "auto")
    weights = np.full(40, 2) if reason == "repeated by weights" else None
    with pytest.warns(FitWarning) as caught:
        model.fit(table[["idno"]] if reason == "nothing else" else table, sample_weight=weights)
    assert any("nearly every row: 'idno'" in str(each.message) for each in caught)
    assert not any("are ids" in each for each in model.choices_)
