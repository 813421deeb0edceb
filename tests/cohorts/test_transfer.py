"""Labels in a new cohort, and the estimator that holds them."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import safetensors
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import gpuvarsel
from gpuvarsel import AutoMixture, FitWarning, InputError, VarSelMixture, load, plots, transfer
from tests.cohorts.planted import EVEN, SKEWED, discovery, population, share_right, warnings_of
from tests.released.stored import rows_of
from tests.released.test_stored import expected, files

FILES = Path(__file__).parents[1] / "results" / "files"


@pytest.mark.parametrize("name", ["markers", "named", "counts", "categories"])
def test_other_scales_half_of_the_columns_and_other_shares_at_once(name):
    table, truth = population(name).draw(SKEWED, platform=True)
    found = transfer(discovery(name)[0], table.iloc[:, ::-1].assign(note="text"))
    assert share_right(name, found.labels_, truth) >= 0.95
    assert found.feature_names_in_.tolist() == table.columns.tolist()
    assert f"{table.shape[1]} of" in found.choices_[0]
    np.testing.assert_array_equal(found.predict(table), found.labels_)


def test_the_units_do_not_matter_and_the_means_are_the_cohorts():
    table, _ = population("named").draw(SKEWED, platform=True)
    found, again = (transfer(discovery("named")[0], t) for t in (table, 1e4 * table - 3e6))
    np.testing.assert_array_equal(found.labels_, again.labels_)
    kept = ~found.outliers_
    means = table[kept].groupby(found.labels_[kept]).mean().to_numpy()
    np.testing.assert_allclose(found.means_[:, found.support_], means[:, found.support_], 1e-6)


def test_a_cohort_of_one_cluster_on_the_models_scale_keeps_it_and_is_doubted():
    table, truth = population("markers").draw(np.array([0, 1, 0]))
    with pytest.warns(FitWarning, match="shift"):
        found = transfer(discovery("markers")[0], table)
    assert share_right("markers", found.labels_, truth) == 1
    assert sorted(found.replication_["n_rows"]) == [0, 0, 150]
    assert [level.n_components_ for level in found.levels_] == [
        level.n_components_ for level in discovery("markers")[0].levels_
    ]


def test_columns_with_a_floor_which_the_model_bins():
    random, truth = np.random.default_rng(0), np.arange(180) % 3
    values = random.normal(size=(2, 180, 12)) + 3 * (truth[:, None] == np.arange(12) // 4)
    first, second = np.maximum(values - 0.3, 0)
    model = AutoMixture(3, n_init=4, random_state=0).fit(first)
    assert any("bins" in each for each in model.choices_)
    found = transfer(model, second * random.lognormal(size=12) + random.normal(0, 9, 12))
    assert adjusted_rand_score(truth, found.labels_) > 0.95
    assert found.replication_["agreement"].min() > 0.98
    assert found.outliers_.mean() <= 0.05


def test_a_panel_is_enough():
    few, (table, truth) = discovery("panel")[0], population("panel").draw(SKEWED)
    found = transfer(pickle.loads(pickle.dumps(few)), table * np.arange(1, 31) - 40)
    assert share_right("panel", found.labels_, truth) >= 0.95


def test_each_batch_has_its_own_shifts(tmp_path):
    source = population("markers")
    parts = [source.draw(shares) for shares in (SKEWED, SKEWED[::-1], EVEN)]
    shifted = parts[1].table * 3 + source.random.normal(0, 9, 120)
    table = pd.concat([parts[0].table, shifted, parts[2].table[:1]], ignore_index=True)
    batch = np.repeat(["a", "b", "lone"], [150, 150, 1])
    with pytest.warns(FitWarning, match="'lone'"):
        found = transfer(discovery("markers")[0], table, batch=batch)
    truth = np.concatenate([parts[0].truth, parts[1].truth])
    assert share_right("markers", found.labels_[:300], truth) == 1
    found.save(tmp_path / "model")
    labels = load(tmp_path / "model").predict(table[150:], batch=batch[150:])
    np.testing.assert_array_equal(labels, found.labels_[150:])
    with pytest.raises(InputError, match="batch="):
        found.predict(table)


def test_a_single_batch_is_none():
    model, (table, _) = discovery("named")[0], population("named").draw(SKEWED, platform=True)
    one = transfer(model, table, batch=["a"] * 150)
    np.testing.assert_array_equal(one.labels_, transfer(model, table).labels_)


def test_a_model_with_batches_and_covariates():
    source = population("markers")
    slopes, offsets = source.random.normal(size=(2, 120))

    def cohort(shares):
        table, truth = source.draw(shares)
        age = source.random.normal(50, 10, 150)
        return (table + np.outer(age, slopes) / 3).assign(age=age), truth

    (table, truth), plate = cohort(EVEN), np.arange(150) % 2
    values = table.drop(columns="age") + np.outer(plate, offsets)
    model = AutoMixture(3, n_init=4, random_state=0)
    model.fit(values, covariates=table[["age"]], batch=plate)
    table, truth = cohort(SKEWED)
    found = transfer(model, table - np.append(offsets, 0))
    assert adjusted_rand_score(truth, found.labels_) > 0.95
    with pytest.warns(FitWarning, match="adjusted for 'age'"):
        transfer(model, table.drop(columns="age"))


def test_sparse_counts_give_what_dense_ones_do_on_any_device(gpu):
    table, _ = population("counts").draw(SKEWED)
    batch, model = np.arange(150) % 2, discovery("counts")[0]
    dense = transfer(model, table, batch=batch)
    on_gpu = pickle.loads(pickle.dumps(model)).set_params(device="cuda")
    with gpu():
        found = transfer(on_gpu, sparse.csr_array(table.to_numpy(float)), batch=batch)
    assert found.device_.startswith("cuda")
    np.testing.assert_array_equal(found.labels_, dense.labels_)
    np.testing.assert_array_equal(found.outliers_, dense.outliers_)
    pd.testing.assert_frame_equal(found.replication_, dense.replication_, rtol=1e-4)


def test_counts_that_were_logged_and_centred_already():
    table, truth = population("counts").draw(SKEWED)
    logs = np.log1p(table.div(table.sum(axis=1), axis=0) * 1e3)
    found = transfer(discovery("counts")[0], (logs - logs.mean()) / logs.std())
    assert share_right("counts", found.labels_, truth) >= 0.95


def test_columns_without_names_may_be_empty():
    table, truth = population("named").draw(SKEWED)
    values = np.where(np.arange(60) % 2, np.nan, 2 * table.to_numpy() + 5)
    assert share_right("named", transfer(discovery("named")[0], values).labels_, truth) >= 0.95


def test_the_result_is_saved_related_and_drawn(tmp_path):
    table, truth = population("markers").draw(EVEN, platform=True)
    found = transfer(discovery("markers")[0], table)
    found.save(tmp_path / "model")
    with safetensors.safe_open(tmp_path / "model", "numpy") as file:
        assert file.metadata()["format_version"] == "4"
    for again in load(tmp_path / "model"), pickle.loads(pickle.dumps(found)):
        pd.testing.assert_frame_equal(again.replication_, found.replication_)
        np.testing.assert_array_equal(again.predict_proba(table), found.predict_proba(table))
    means = gpuvarsel.relate(found, table, pd.DataFrame({"y": truth + np.arange(150) / 1e4}))
    np.testing.assert_allclose(means["estimate"], discovery("markers")[1], atol=0.02)
    assert len(plots.projection(found, table).axes[0].collections) >= 3
    with pytest.raises(InputError, match="itself transferred"):
        transfer(found, table)
    assert not hasattr(found.fit(table), "replication_")


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda t: t[:9], {}, "9 rows"),
        (lambda t: t[["x1", "x60"]], {}, "too few"),
        (lambda t: t.add_prefix("gene_"), {}, "by name"),
        (lambda t: t.rename(columns=str.upper), {}, "case"),
        (lambda t: t.T.add_prefix("s"), {}, "transpose"),
        (lambda t: t * np.nan, {}, "too few"),
        (lambda t: t.to_numpy()[:, :9], {}, "names"),
        (lambda t: t.rename(columns={"x2": "x1"}), {}, "'x1' name several"),
        (lambda t: t.assign(x1="high"), {}, "x1"),
        (lambda t: t, {"batch": [None, *"a" * 149]}, "missing"),
        (lambda t: t, {"batch": "a" * 150}, "one label for each row"),
        (lambda t: t, {"batch": [0, 1]}, "2 rows"),
    ],
)
def test_a_cohort_that_cannot_be_used(spoil, options, cause):
    with pytest.raises(InputError, match=cause):
        transfer(discovery("named")[0], spoil(population("named").draw(EVEN).table), **options)


def test_a_model_that_cannot_be_carried():
    table = population("named").draw(EVEN).table
    with pytest.raises(InputError, match="no clusters"):
        transfer(VarSelMixture(1).fit(table), table)
    with pytest.raises(InputError, match="load"):
        transfer("model.safetensors", table)


def test_clusters_that_the_shared_columns_cannot_tell_apart_are_named():
    table = population("markers").draw(EVEN).table
    with pytest.warns(FitWarning, match="hardly tell"):
        transfer(discovery("markers")[0], table.iloc[:, 40:])


def test_from_one_breast_cancer_platform_to_another(data_dir):
    if not (folder := data_dir.parent / "bench" / "cohorts").is_dir():
        pytest.skip("there is no bench beside the data")
    vdx, nki = (pd.read_csv(folder / f"{name}.csv.gz", index_col=0) for name in ("vdx", "nki"))
    status = pd.read_csv(folder / "nki_samples.csv", index_col=0)["er"][nki.index]
    found = transfer(model := AutoMixture(3, random_state=0).fit(vdx), nki)
    assert adjusted_rand_score(status, found.labels_) >= 0.45
    assert found.outliers_.mean() <= 0.05

    # One Gaussian with the cohort's own correlations. Its rows' spread is no gain.
    centred, random = (nki - nki.mean()).fillna(0), np.random.default_rng(0)
    for _ in range(4):
        cloud = pd.DataFrame(random.normal(size=(150, 150)) / 150**0.5, columns=nki.index) @ centred
        assert not transfer(model, cloud).replication_["replicates"].any()


CARRIED = ["mixed", "sparse", "full", "auto-narrow", "auto-mixed", "auto-counts", "auto-gradients"]
CARRIED += ["auto-intensities", "auto-repeats", "auto-levels", "auto-blocks", "streamed-wide"]


@pytest.mark.parametrize("name", CARRIED)
def test_a_released_model_keeps_the_labels_of_its_own_table(name, tmp_path):
    (tmp_path / "model").write_bytes(files("0.3.0")[f"{name}.safetensors"])
    model = load(tmp_path / "model")
    table, _ = rows_of(expected("0.3.0")["models"][name]["table"], "fitted")
    found = transfer(model, table)
    assert np.mean(found.labels_ == model.labels_) >= 0.95


def test_a_panel_without_profiles():
    """Version 0.3.0 saved none."""
    few = pickle.loads(pickle.dumps(replace(discovery("panel")[0], mixture=None)))
    table, truth = population("panel").draw(SKEWED)
    moved = table * np.arange(1, 31) - 40
    with pytest.warns(FitWarning, match="panel again"):
        assert share_right("panel", transfer(few, moved).labels_, truth) >= 0.95
    assert not warnings_of(few.predict, table)
    assert "transfer" in warnings_of(few.predict, moved)[0]


def test_a_transferred_file_predicts_as_it_did():
    """This file stands for users' files. Never write it again."""
    model = load(FILES / "transferred-v4.safetensors")
    was = json.loads((FILES / "transferred-v4.json").read_text())
    found = model.predict_proba(pd.DataFrame(was["rows"]), batch=was["batch"])
    np.testing.assert_allclose(found, was["probabilities"], atol=1e-9)
    assert model.replication_["n_rows"].tolist() == was["n_rows"]
    np.testing.assert_allclose(model.replication_["p_value"], was["p_value"])
