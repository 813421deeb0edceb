"""Known effects are set aside, and stored for new rows."""

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import AutoMixture, FitWarning, InputError, VarSelMixture, load
from tests.auto.tables import ari, as_counts, auto, planted, selected

X, TRUTH = planted(90, 8)
RANDOM = np.random.default_rng(1)
KNOWN = pd.DataFrame({"batch": np.repeat(["a", "b", "c"], 30), "age": RANDOM.uniform(20, 80, 90)})
EFFECTS = RANDOM.normal(0, 8, (3, 8)).repeat(30, 0) + np.outer(
    KNOWN["age"], RANDOM.normal(0, 0.3, 8)
)
TABLE = pd.DataFrame(X + EFFECTS).add_prefix("m")

both = pytest.mark.parametrize("estimator", [VarSelMixture, AutoMixture])


def fit(estimator, table=TABLE, covariates=KNOWN):
    return estimator(range(1, 5), n_init=6, random_state=0).fit(table, covariates=covariates)


@both
def test_the_clusters_behind_a_batch_and_an_age(estimator, tmp_path):
    assert ari(TRUTH, fit(estimator, covariates=None).labels_) < 0.3
    model = fit(estimator)
    assert (ari(TRUTH, model.labels_), selected(model)) == (1, [0, 1, 2])
    assert "'batch', 'age' were subtracted" in " ".join(model.choices_)
    model.save(tmp_path / "model")
    new, truth = planted(90, 8, seed=5)
    new = pd.concat([KNOWN, pd.DataFrame(new + EFFECTS).add_prefix("m")], axis=1)
    loaded = load(tmp_path / "model")
    assert ari(truth, loaded.predict(new)) == 1
    np.testing.assert_array_equal(
        loaded.predict(new[60:], covariates=KNOWN[60:][["age", "batch"]]), model.predict(new)[60:]
    )


def test_a_batch_in_counts_with_holes():
    X, truth = planted(60, 100, 15)
    batch = np.arange(60) // 20
    counts = as_counts(X + RANDOM.normal(0, 3, (3, 100))[batch])
    counts[::7, ::9] = np.nan
    assert ari(batch, auto(counts, 3).labels_) == 1
    assert ari(truth, auto(counts, covariates=batch).labels_) == 1


def test_categories_that_follow_the_covariates_do_not_bring_them_back():
    # Each differs from the batch in another row, or they would be copies.
    batch, names = KNOWN["batch"], ["site", "kit", "lab"]
    alike = {name: batch.mask(np.arange(len(batch)) == i) for i, name in enumerate(names)}
    table = TABLE.assign(**alike, old=KNOWN["age"] > 50)
    model = fit(AutoMixture, table)
    assert ari(TRUTH, model.labels_) == 1
    assert "left out: 'site', 'kit', 'lab'" in " ".join(model.choices_)
    with pytest.warns(FitWarning, match="not adjusted.*'site'"):
        fit(VarSelMixture, table)


@both
def test_a_hole_is_filled_with_its_rows_effects(estimator):
    incomplete = TABLE.copy()
    incomplete.iloc[::3, 5] = np.nan
    assert (fit(estimator).impute(incomplete, covariates=KNOWN) - TABLE).abs().max(axis=None) < 4


@both
def test_covariates_that_coincide_with_the_clusters(estimator):
    with pytest.warns(FitWarning, match="coincide with the clusters"):
        assert fit(estimator, X, TRUTH).n_components_ == 1


@both
@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (KNOWN.assign(age=KNOWN["age"].mask(KNOWN.index == 4)), "'age' is missing in 1 .*row 5"),
        (KNOWN.assign(batch="a"), "'batch' has one value in every row"),
        (KNOWN.assign(batch=KNOWN.index.astype(str)), "'batch' has 90 levels in 90 rows"),
        (KNOWN[:80], "80 rows, and the table has 90"),
        (KNOWN.assign(age=np.r_[np.inf, np.arange(89) / 2]), "finite numbers"),
        (KNOWN[::-1], "another order"),
        (TABLE[["m0"]], "columns of the table too"),
        ("batch", "a value for each row"),
    ],
)
def test_bad_covariates(estimator, covariates, message):
    with pytest.raises(InputError, match=message):
        fit(estimator, covariates=covariates)


@both
def test_bad_covariates_at_prediction(estimator):
    model = fit(estimator)
    for covariates, message in [
        (None, "needs them for these rows too"),
        (KNOWN.replace({"batch": {"c": "d"}}), "never saw.*'d'"),
        (KNOWN[["age"]], "adjusted for 'batch', 'age'"),
    ]:
        with pytest.raises(InputError, match=message):
            model.predict(TABLE, covariates=covariates)


@pytest.mark.parametrize("shift", [0, 3])
def test_adjusted_ratings_have_no_clusters_of_their_own(shift):
    X, truth = planted(120, 10, 4, shift=shift)
    batch = np.arange(120) // 60
    model = auto((2.5 + 1.2 * batch[:, None] + X).round().clip(1, 5), covariates=batch)
    assert ari(truth * shift, model.labels_) > 0.9
