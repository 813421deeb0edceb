"""A panel, against the model's own labels of rows that neither has seen."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuvarsel import FitWarning, InputError, load, panel
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.after.panels import choose
from gpuvarsel.data.extras import Extras
from tests import tables
from tests.auto.tables import as_counts, auto, planted
from tests.auto.test_levels import nested


def faint(n_rows, n_columns=20):
    """Three clusters in twelve columns, of which several are needed."""
    random, truth = np.random.default_rng(0), np.arange(n_rows) % 3
    X = random.normal(size=(n_rows, n_columns))
    X[:, :12] += 2.2 * ((np.arange(12) + truth[:, None]) % 3 - 1) * (np.arange(12) % 2 + 1) / 2
    return X


@pytest.fixture(scope="module")
def named():
    X = pd.DataFrame(faint(3400)).add_prefix("v")
    model = tables.fit(X[:400], 3)
    return model, X[:400], X[400:], panel(model, X[:400])


def test_it_does_on_new_rows_what_it_claims(named):
    model, _, new, found = named
    count = len(found.variables)
    assert 1 < count < 8
    assert set(found.variables) <= {f"v{j}" for j in range(12)}
    assert found.curve[count] == found.agreement >= 0.95 > found.curve.loc[: count - 1].max()
    labels = found.predict(new[found.variables[::-1]])
    assert (labels == model.predict(new)).mean() == pytest.approx(found.agreement, abs=0.03)
    for form in (new, new.to_numpy(), new[found.variables].to_numpy(), sparse.csr_array(new)):
        np.testing.assert_array_equal(found.predict(form), labels)


def test_counts_are_read_without_their_totals():
    X = as_counts(faint(1300, 600) * 2)
    model = auto(X[:300], 3)
    found = panel(model, sparse.csr_array(X[:300]))
    assert "scaled" in model.choices_[0]
    own = X[300:, [int(name[1:]) for name in found.variables]]
    agreement = (found.predict(own) == model.predict(X[300:])).mean()
    assert found.agreement >= 0.95
    assert agreement == pytest.approx(found.agreement, abs=0.03)


@pytest.mark.parametrize("copies", [1, 3])
def test_chance_agreement_among_many_columns_is_not_claimed(copies):
    """The labels are unrelated to the table, but a choice made on all rows would match them."""
    X, weights = planted(40, 1000)[0], np.full(40, copies)
    model = auto(X, 2, sample_weight=weights)._predictor
    clustered = Clustered.of(model, X, None, Extras(weights))
    unrelated = np.eye(2)[clustered.rows // 2 % 2]
    found = choose(model, replace(clustered, membership=unrelated))
    assert found.agreement == found.curve.max() < 0.75


def test_an_accuracy_that_is_out_of_reach():
    X = faint(300) / 2 + np.random.default_rng(1).normal(size=(300, 20))
    with pytest.warns(FitWarning, match="100% is out of reach"):
        found = panel(tables.fit(X, 3, support="all"), X, accuracy=1)
    assert 0.7 < found.agreement == found.curve.max() < 1


def test_levels_and_holes_of_a_mixed_table(mixed_fit):
    model, table = mixed_fit
    found = panel(model, table, accuracy=0.99)
    assert set(found.variables[:2]) <= set(tables.RELEVANT)
    with pytest.warns(FitWarning, match="missing values in"):
        assert (found.predict(table[found.variables]) == model.labels_).mean() > 0.97
    items = table[["colour", "site", "smoker", "grade"]].dropna()
    model = tables.fit(items)
    assert (panel(model, items).predict(items) == model.labels_).mean() > 0.95


def test_codes_for_holes_follow_their_columns_into_the_file(tmp_path):
    random, truth = np.random.default_rng(0), np.arange(300) % 2
    X = random.integers(1, 6, (300, 10)).astype(float)
    X[:, 5:] = (random.normal(2 + 2 * truth[:, None], 0.8, (300, 5))).round().clip(1, 5)
    is_coded = (random.random(X.shape) < 0.05) & (np.arange(10) >= 5)
    coded, incomplete = (tables.named(np.where(is_coded, each, X)) for each in (99, np.nan))
    panel(auto(coded, 2), coded).save(tmp_path / "panel")
    found = load(tmp_path / "panel")
    assert found.schema.codes == {99: list(range(len(found.variables)))}
    np.testing.assert_array_equal(found.predict(coded), found.predict(incomplete))


def test_clusters_that_differ_only_in_spread():
    X = np.random.default_rng(0).normal(size=(300, 10))
    X[::2, :6] *= 8
    assert panel(tables.fit(X), X).agreement >= 0.95


def test_a_coarser_level_needs_fewer_variables():
    model = auto(X := nested())
    coarse, fine = (panel(model, X, level=place) for place in (0, -1))
    assert len(coarse.variables) == 1 < len(fine.variables)
    np.testing.assert_array_equal(coarse.predict(X), model.levels_[0].labels_)


def test_an_adjusted_model_gives_a_panel_that_needs_no_covariates(named):
    _, X, new, _ = named
    model = tables.fit(X, 3).fit(X, covariates=np.arange(400) % 2)
    found = panel(model, X, covariates=np.arange(400) % 2)
    labels = model.predict(new, covariates=np.arange(3000) % 2)
    assert (found.predict(new) == labels).mean() == pytest.approx(found.agreement, abs=0.03)


def test_it_is_saved_and_pickled_whole(named, tmp_path):
    *_, new, found = named
    found.save(path := tmp_path / "panel.safetensors")
    for again in (load(path), pickle.loads(pickle.dumps(found))):
        assert (again.variables, again.curve.equals(found.curve)) == (found.variables, True)
        np.testing.assert_array_equal(again.predict(new), found.predict(new))
    path.write_bytes(path.read_bytes()[:-1] + b"\x01")
    with pytest.raises(InputError, match="damaged"):
        load(path)


def test_bad_input(named):
    model, X, new, found = named
    for accuracy in (0, 95, "high", np.nan):
        with pytest.raises(InputError, match="accuracy must be a share"):
            panel(model, X, accuracy=accuracy)
    with pytest.raises(InputError, match="one cluster"):
        panel(tables.fit(X, 1), X)
    with pytest.raises(InputError, match=f"lacks the panel's columns '{found.variables[0]}'"):
        found.predict(new.drop(columns=found.variables[0]))
    with pytest.raises(InputError, match="19 columns without names"):
        found.predict(new.to_numpy()[:, 1:])


def test_a_gpu_gives_the_same_panel(gpu):
    X = sparse.csr_array(faint(90, 450))
    model = tables.fit(X, 3, support=list(range(12)), device="cpu")
    on_cpu = panel(model, X)
    with gpu():
        on_gpu = panel(model.set_params(device="cuda"), X)
    assert on_gpu.variables == on_cpu.variables
    np.testing.assert_array_equal(on_gpu.predict(X), on_cpu.predict(X))
