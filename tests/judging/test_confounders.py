"""Clusters that an artefact made are named as such, and real ones beside it are not."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuvarsel import AutoMixture, VarSelMixture
from gpuvarsel.fitting.request import Request
from gpuvarsel.judging.confounders import suspicions
from gpuvarsel.judging.id_parts import shared_parts
from gpuvarsel.wording import suspects as wording
from gpuvarsel.wording.suspects import found
from tests.judging.artefacts import counts, genotypes, intensities, replicates, with_missing
from tests.tables import blobs, fit, same_partition

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def auto(X, **extras):
    return AutoMixture(n_init=6, random_state=0).fit(X, **extras)


def suspected(X, labels):
    """What is said of these clusters, had a fit found them in all the columns."""
    result = fit(X, labels.max() + 1, n_init=1, support="all")._fitted
    result = replace(result, labels=labels.copy())
    return found(list(suspicions(X, Request.of(X, {}), result)))


class TestIds:
    @pytest.mark.parametrize(
        ("n_subjects", "n_runs", "style", "part"),
        [
            (8, 5, "subj{subject:03}_rep{run}", "subj001"),
            (3, 4, "P{subject}-{run}", "P1"),
            (4, 3, "M{subject}{letter}", "M1"),
            (6, 4, "S{subject}R{run}", "S1"),
            (6, 3, "run{run}.donor{subject}", "donor1"),
            (12, 3, "2024_lab_{subject}_inj{run}.raw", "2024_lab_1"),
            (5, 4, "mouse {subject}", "mouse 1"),
        ],
    )
    def test_replicates_of_unrelated_subjects(self, n_subjects, n_runs, style, part):
        table, _ = replicates(n_subjects, n_runs, style)
        for model in auto(table), fit(table, (1, 2, 3)):
            assert repr(part) in found(model.warnings_)["ids"]

    def test_other_containers_of_ids(self):
        table, subject = replicates(4, 4)
        for index in subject, pd.MultiIndex.from_arrays([subject, np.arange(16) % 4]):
            assert list(suspected(table.set_axis(index), subject)) == ["ids"]

    def test_real_groups_stand_without_their_replicates(self):
        table, subject = replicates(14, 3, shift=3)
        model = fit(table)
        assert same_partition(model.labels_, subject % 2)
        assert not found(model.warnings_)

    def test_a_plate_that_divides_one_real_group(self):
        values, group = intensities(n_rows=60, shift=3)
        plate = np.arange(60) // 30
        is_moved = (plate == 1) & (group == 1)
        values[is_moved, 20:40] += np.resize([2, -2], 20)
        table = pd.DataFrame(values, [f"plate{k}_w{row}" for row, k in enumerate(plate)])
        assert suspected(table, group + is_moved) == {
            "ids": "Clusters 1 and 2 follow a part of the row ids: 'plate0', 'plate1'."
        }
        assert not suspected(table, group)

    def test_ids_that_name_the_groups_are_a_fact_to_check(self):
        X, truth = blobs()
        ids = [f"{['healthy', 'ill'][k]}_{row}" for row, k in enumerate(truth)]
        (warning,) = fit(pd.DataFrame(X, ids)).warnings_
        assert warning == wording.part_of_ids(["healthy", "ill"], [])

    def test_serial_numbers_share_nothing(self):
        assert not list(shared_parts(pd.Index([f"S{row:03}" for row in range(200)])))

    @pytest.mark.parametrize("weighting", ["frequency", "survey"])
    def test_weights(self, weighting):
        """A row's copies are no replicates, and rows of no weight do not shift the ids."""
        table, _ = replicates(6, 5)
        weights, model = np.arange(30) % 3, VarSelMixture(2, n_init=4, random_state=0)
        model.set_params(weighting=weighting).fit(table, sample_weight=weights)
        assert list(found(model.warnings_)) == ["ids"]
        model.fit(table.set_axis([f"S{row}" for row in range(30)]), sample_weight=weights)
        assert not found(model.warnings_)


class TestMissing:
    @pytest.mark.parametrize("how", ["anywhere", "faint"])
    @pytest.mark.parametrize("n_rows", [20, 200])
    def test_a_batch_with_more_holes(self, how, n_rows):
        values, batch = intensities(n_rows=n_rows)
        assert list(suspected(with_missing(values, batch, how), batch)) == ["holes"]

    @pytest.mark.parametrize("how", ["anywhere", "faint"])
    def test_clusters_that_stand_in_the_observed_values(self, how):
        values, group = intensities(shift=1.5)
        assert not suspected(with_missing(values, group, how), group)

    def test_absent_columns_are_a_finding_unless_the_ids_tell_a_batch(self):
        values, group = intensities()
        table = pd.DataFrame(with_missing(values, group, "own"))
        assert not suspected(table, group)
        table.index = [f"b{k}_{row}" for row, k in enumerate(group)]
        assert list(suspected(table, group)) == ["ids"]


class TestTotal:
    @pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
    @pytest.mark.parametrize(("fold", "expected"), [(1, ["total"]), (4, [])])
    def test_depth_alone_and_beside_markers(self, form, fold, expected):
        values, group = counts(fold=fold)
        model = fit(form(values), kinds="count")
        assert same_partition(model.labels_, group)
        assert list(found(model.warnings_)) == expected

    def test_dilution_which_also_makes_holes(self):
        values, group = intensities()
        values -= 1.5 * group[:, None]
        assert list(suspected(np.where(values < 22, np.nan, values), group)) == ["total"]

    def test_a_column_in_large_units_hides_no_other(self):
        random, group = np.random.default_rng(0), np.arange(60) % 2
        X = random.normal(30, 1, (60, 6)) + np.outer(group, [0, 5, 5, 5, 5, -5])
        X[:, 0] = random.uniform(100, 2000, 60)
        assert not suspected(X, group)

    def test_some_columns_that_rise_together(self):
        assert not suspected(*blobs())


class TestRuns:
    @pytest.mark.parametrize(("length", "errors"), [(4, 0.02), (12, 0.1), (45, 0.05)])
    def test_linked_markers_in_one_population(self, length, errors):
        table, _ = genotypes(length, errors=errors)
        table["snp31"] = 2 - table["snp31"]
        fact = (
            f"The clusters follow one run of {length} neighbouring, near-identical columns, "
            f"'snp30' to 'snp{29 + length}'."
        )
        for model in auto(table), fit(table, (1, 2, 3)):
            assert found(model.warnings_) == {"run": fact}

    def test_populations_stand_without_a_run_that_tells_them(self):
        table, group = genotypes(0, apart=0.5)
        table.iloc[:, 30:38] = np.tile(2 * group[:, None], 8)
        assert not suspected(table, group)

    def test_the_items_of_one_trait_are_no_run(self):
        random = np.random.default_rng(0)
        trait = random.normal(size=(400, 1))
        noise = random.normal(size=(400, 10)) * np.repeat([0.75, 0.4], [6, 4])
        assert "run" not in found(fit(np.digitize(trait + noise, [-1, 0, 1]), 4).warnings_)

    def test_copies_of_a_measurement_but_not_strong_markers(self):
        X = np.random.default_rng(0).normal(size=(120, 30))
        copies, markers = X.copy(), X.copy()
        copies[:, 10:16] = X[:, [0]] + 0.3 * X[:, 10:16]
        markers[::2, 10:16] += 10
        assert list(found(fit(copies[:, 1:]).warnings_)) == ["run"]
        assert not found(fit(markers).warnings_)


def test_the_fact_is_on_the_first_screen_and_is_kept():
    model = pickle.loads(pickle.dumps(auto(replicates(4, 5)[0])))
    text = " ".join(model.summary().split())
    assert text.index("a part of the row ids: 's01'") < text.index("What to do next")


def test_a_large_sparse_table_stays_sparse():
    values, group = counts()
    small = fit(values, kinds="count")._fitted
    n_copies = 2000
    large = sparse.vstack([sparse.csr_array(values * (values > 3))] * n_copies, "csr")
    request = Request.of(large, {"kinds": "count"})
    tracemalloc.start()
    list(suspicions(large, request, replace(small, labels=np.tile(group, n_copies))))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < np.prod(large.shape)  # An eighth of the dense table.
