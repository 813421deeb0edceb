import numpy as np
import pytest

from experiments.simulate import noise, scattered, shifted_clusters
from experiments.studies import correlated_tables
from experiments.studies.mixed_tables import mixed_table
from gpuvarsel import InputError

# For each study: overrides that make it smaller than the quick preset, and a line of its table.
SMALL = {
    "units": (
        ["experiment.priors=[adaptive]", "data.names=[wine]"],
        "| wine | adaptive | 3 of 3 | 3 of 3 |",
    ),
    "noise": (
        [
            "replicates=2",
            "experiment.sizes=[{n_rows: 30, n_variables: 25},"
            " {n_rows: 40, n_variables: 50, most_replicates: 1}]",
        ],
        "| all | 3 of 3 | 0 |",
    ),
    "needles": (
        ["experiment.designs=[{n_rows: 90, n_relevant: 5, n_variables: 60, separation: 2.5}]"],
        "| 90 | 5 | 60 | 2.5 | 1 of 1 | 1 of 1 | 1 of 1 |",
    ),
    "power": (["experiment.scenarios=[3]"], "| 0.000 | 5.00 | 5.00 |"),
    "real_data": (
        ["data.names=[wine]", "experiment.baseline_starts=2", "method.sparse_kmeans.l1_bound=2.5"],
        "| wine | 178 × 13 |",
    ),
    "optima": ([], "| wine | 3 | -3715.7 | 1 of 1 |"),
    "significance": (
        [
            "experiment.noises=[log_normal]",
            "experiment.noise_permutations=1",
            "experiment.data_permutations=1",
        ],
        "| log_normal | 1 of 1 | 0 of 1 |",
    ),
    "mixed": (
        ["experiment.n_rows=150", "experiment.n_irrelevant=3", "experiment.counts=[declared]"],
        "| declared | 1 of 1 | 1 of 1 |",
    ),
    "correlated": (["experiment.designs=[cloud]", "experiment.n_rows=80"], "| `cloud` | 1 of 1 |"),
}


@pytest.mark.parametrize("name", SMALL)
def test_every_study_runs(name, run, tmp_path):
    overrides, line = SMALL[name]
    run(f"experiment={name}", "replicates=1", "method.micl.n_init=8", *overrides)
    assert line in (tmp_path / "run" / "table.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["experiment=noise", "methods=[sparse_kmeans]"], "Choose from micl"),
        (["experiment=noise", "data.path=my.csv"], "simulates its data"),
        (["experiment=needles", "method.micl.n_components=3"], "sets the number of clusters"),
        (["experiment=mixed", "experiment.missing=1"], "between 0 and 1"),
        (["experiment=significance", "experiment.noises=[pink]"], "student_t"),
        (["experiment=significance", "method.micl.covariance=full"], "no null"),
    ],
)
def test_bad_settings_are_refused(run, overrides, message):
    with pytest.raises(InputError, match=message):
        run(*overrides)


def test_scattering_moves_the_truth_with_the_columns():
    dataset = shifted_clusters(0, n_rows=10, n_relevant=3, n_variables=50, centres=(1, -1))
    moved = scattered(dataset, 1)
    assert set(moved.table.columns[moved.relevant]) == {"x1", "x2", "x3"}
    assert not moved.relevant[:3].all()


@pytest.mark.parametrize(
    ("kind", "neighbours"),
    [("student_t", 0), ("log_normal", 0), ("rounded", 0), ("correlated", 0.8)],
)
def test_only_correlated_noise_has_dependent_columns(kind, neighbours):
    correlation = noise(0, 5000, 4, kind).table.corr().to_numpy()
    np.testing.assert_allclose(np.diag(correlation, 1), neighbours, atol=0.05)


def test_only_relevant_mixed_variables_depend_on_the_cluster():
    dataset, kinds = mixed_table(0, 6000, 2, 9)
    values = dataset.table.apply(lambda c: c.map(ord) if kinds[c.name] == "categorical" else c)
    spread = values.groupby(dataset.truth).mean().std() / values.std()
    np.testing.assert_array_equal(spread > 0.2, dataset.relevant)


@pytest.mark.parametrize("design", ["tilted", "minor_axis"])
def test_simulated_roles_are_the_true_ones(design):
    dataset, roles = correlated_tables.DESIGNS[design](0, 5000)
    x, clusters = dataset.table.to_numpy(), np.eye(3)[dataset.truth]
    regressors = np.column_stack([x[:, roles == "relevant"], clusters])
    effects = np.abs(np.linalg.lstsq(regressors, x[:, roles != "relevant"])[0])
    follows = effects[:2].max(axis=0) > 0.3
    np.testing.assert_array_equal(follows, roles[roles != "relevant"] == "redundant")
    assert effects[2:].max() < 0.3
