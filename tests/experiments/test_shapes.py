"""The study of the search on tables of random shapes."""

import numpy as np
import pytest

from experiments.speed.processes import THIS_CHECKOUT
from experiments.studies.shape_tables import FORMS, WEIGHTS, draw_shape, plant
from experiments.studies.shapes import planted_criterion
from gpuvarsel import InputError, integrated_likelihood


@pytest.mark.parametrize(
    ("covariance", "count"), [("diag", 16), ("pooled", 10), ("tied", 4), ("full", 3)]
)
def test_no_fit_ends_below_its_planted_partition(run, covariance, count):
    sizes = f"replicates={count}", "experiment.most_cells=300000"
    results = run("experiment=shapes", f"experiment.covariances=[{covariance}]", *sizes)
    assert (results["planted_gain"] > 0).mean() >= 0.5
    assert (results["planted_micl"] - results["micl"]).max() < 1


def test_the_shapes_cover_every_kind_of_fit():
    shapes = [draw_shape(seed, "diag", 2_000_000) for seed in range(300)]
    shares = [shape.n_relevant / shape.n_columns for shape in shapes]
    assert min(shares) < 0.003
    assert max(shares) > 0.9
    assert {(shape.form, shape.weights) for shape in shapes} == {
        (form, weights) for form in FORMS for weights in WEIGHTS
    }
    assert len({(shape.prior, shape.is_given, shape.is_sparse) for shape in shapes}) == 8


def test_the_bar_is_at_least_the_planted_partitions_own_criterion():
    shapes = ((draw_shape(seed, "diag", 50_000), seed) for seed in range(100))
    planted = plant(*next(each for each in shapes if each[0].weights == "none"))
    settings = planted.arguments | {"n_components": None}
    own = integrated_likelihood(planted.table, planted.labels, planted.support, **settings)
    assert own - 1e-6 <= planted_criterion(planted)[0] < own + 0.01 * abs(own)


def test_another_version_fits_the_same_tables(run, tmp_path):
    keys = "replicates=1", "experiment.covariances=[diag]"
    results = run("experiment=shapes", *keys, f"experiment.other_folder={THIS_CHECKOUT}")
    np.testing.assert_allclose(results["other_micl"], results["micl"])
    assert "| 0 of 1 | 0 of 1 | 0 of 1 |" in (tmp_path / "run" / "table.md").read_text("utf-8")


def test_a_folder_that_is_no_checkout_is_refused(run, tmp_path):
    with pytest.raises(InputError, match="holds no package"):
        run("experiment=shapes", f"experiment.other_folder={tmp_path}")
