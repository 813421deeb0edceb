"""A model of the user's own groups."""

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans

import gpuvarsel
from gpuvarsel import InputError, from_labels


def cells(seed, n_rows=240):
    """Three types. The first is a cloud along a factor, which the labels cut in two."""
    random, truth = np.random.default_rng(seed), np.arange(n_rows) % 4 - 1
    factor = random.standard_normal(n_rows)
    means = 4.0 * (np.arange(60) // 8 == truth[:, None].clip(min=0))
    means[:, 40:] += factor[:, None]
    labels = np.where(factor > 0, "T high", "T low")
    labels = np.where(truth > 0, np.array(["", "NK", "B"])[truth], labels)
    return pd.DataFrame(random.normal(means)).add_prefix("g"), labels


@pytest.fixture(scope="module")
def fitted():
    table, labels = cells(0)
    return from_labels(table, labels, random_state=0), table, labels


def test_slices_are_merged_and_get_no_q_values(fitted):
    model, _, labels = fitted
    assert model.labels_.tolist() == labels.tolist()
    assert (model.n_components_, model.n_separate_) == (4, 3)
    assert len(set(model.separate_labels_[np.char.startswith(labels, "T")])) == 1
    has_q = model.markers_.groupby("cluster")["q_value"].count() > 0
    assert has_q.to_dict() == {"B": True, "NK": True, "T high": False, "T low": False}
    assert "between T high and T low" in model.summary()
    own = model.markers_.query("cluster == 'NK'")["variable"].head(8)
    assert set(own) == {f"g{j}" for j in range(8, 16)}


@pytest.mark.parametrize("n_columns", [3, 200])
def test_cuts_of_noise_are_one_cloud(n_columns):
    values = np.random.default_rng(1).standard_normal((300, n_columns))
    model = from_labels(values, KMeans(5, random_state=0).fit_predict(values))
    assert model.n_separate_ == 1
    assert model.markers_["q_value"].isna().all()
    assert model.variables_["inclusion_probability"].isna().all()


def test_the_names_reach_every_result_and_file(fitted, tmp_path):
    model, table, labels = fitted
    names, (new, true) = ["B", "NK", "T high", "T low"], cells(2)
    model.save(tmp_path / "model")
    gpuvarsel.panel(model, table, accuracy=0.9).save(tmp_path / "panel")
    for name in "model", "panel":
        assert np.mean(gpuvarsel.load(tmp_path / name).predict(new) == true) > 0.85
    assert gpuvarsel.load(tmp_path / "model").classes_.tolist() == names
    age = pd.Series(np.arange(240.0) % 17, name="age")
    related = gpuvarsel.relate(model, table, age).set_index("cluster")["estimate"]
    assert related.to_dict() == pytest.approx(age.groupby(labels).mean().to_dict())
    shares = gpuvarsel.profiles(model, table).attrs["shares"].set_index("cluster")["estimate"]
    assert shares.to_dict() == pytest.approx(pd.Series(labels).value_counts(True).to_dict())
    odds = gpuvarsel.membership_odds(model, table, age, reference="NK")
    assert odds["cluster"].tolist() == ["B", "T high", "T low"]
    legend = gpuvarsel.plots.projection(model, table).axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == names


def test_identical_rows_and_rows_of_no_weight_keep_their_own_labels():
    random = np.random.default_rng(3)
    labels, weights = random.choice([10, 2, 7], 200), random.integers(0, 3, 200)
    table = 1 * (random.random((200, 3)) < labels[:, None] / 12)
    model = from_labels(table, labels, sample_weight=weights)
    assert model.classes_.tolist() == [2, 7, 10]
    assert model.labels_.tolist() == model.predict(table).tolist() == labels.tolist()


def test_a_small_group_of_a_long_table_is_tested():
    labels = np.where(np.arange(12_000) < 8, "rare", "common")
    values = np.random.default_rng(4).normal(9.0 * (labels == "rare")[:, None], size=(12_000, 4))
    assert from_labels(values, labels).n_separate_ == 2


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["a", "b"] * 5, "240 rows"),
        (["a"] * 240, "'a'"),
        (["lone"] + ["a"] * 100 + ["b"] * 139, "'lone'"),
        (["a", "b", None] * 80, "row 3"),
        ([1.0, 2.0, np.nan] * 80, "row 3"),
        (np.arange(240), "240 different"),
    ],
)
def test_bad_labels_are_refused(fitted, labels, message):
    with pytest.raises(InputError, match=message):
        from_labels(fitted[1], labels)


def test_what_needs_a_search_is_refused(fitted):
    model, table, labels = fitted
    for arguments in {"n_components": 2}, {"n_views": 2}:
        with pytest.raises(InputError):
            from_labels(table, labels, **arguments)
    with pytest.raises(InputError, match="given"):
        gpuvarsel.stability(model, table)
