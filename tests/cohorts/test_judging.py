"""Types that a model lacks, clusters that a cohort lacks, and rows that are off the scale."""

import numpy as np
import pytest
from scipy import stats

from gpuvarsel import AutoMixture, panel, transfer
from gpuvarsel.cohorts.replication import mode_p_values, valley_p_value
from tests.cohorts.planted import EVEN, SKEWED, discovery, population, warnings_of


@pytest.mark.parametrize("name", ["markers", "named", "counts", "categories"])
def test_a_new_type_is_marked(name):
    table, truth = population(name).draw(np.array([2, 2, 2, 1]), platform=True)
    found = transfer(discovery(name)[0], table)
    assert found.outliers_[truth == 3].mean() >= 0.8
    assert found.outliers_[truth < 3].mean() <= 0.05
    assert found.replication_["replicates"].all()


@pytest.mark.parametrize("name", ["markers", "named"])
@pytest.mark.parametrize("shares", [[1, 1, 0], [1, 1, 0, 1]], ids=["absent", "replaced"])
def test_a_cluster_that_the_cohort_lacks_does_not_replicate(name, shares):
    model, planted = discovery(name)
    found = transfer(model, population(name).draw(np.array(shares), platform=True).table)
    table = found.replication_
    assert table.index.name == "cluster"
    assert list(table) == ["n_rows", "agreement", "p_value", "replicates"]
    assert table["replicates"].tolist() == (planted != 2).tolist()
    assert table["n_rows"].tolist() == np.bincount(found.labels_, minlength=3).tolist()


@pytest.mark.parametrize("is_aligned", [False, True])
def test_one_cloud_replicates_nothing(is_aligned):
    source = population("named")
    for _ in range(3):
        found = transfer(discovery("named")[0], source.cloud(is_aligned))
        assert not found.replication_["replicates"].any()


def test_the_valleys_p_value_is_the_conditional_chance_under_a_flat_density():
    first, middle, last = 7, 3, 12
    along = np.repeat([0.0, 0.5, 1.0], [first, middle, last])
    chances = {
        m: stats.multinomial.pmf([(17 - m) // 2, m, (27 - m) // 2], 22, [1 / 3] * 3)
        for m in range(1, 18, 2)
    }
    expected = (chances[1] + chances[3]) / sum(chances.values())
    assert valley_p_value(along, np.ones(22, bool), 0, 1) == pytest.approx(expected)


@pytest.mark.parametrize("draw", ["normal", "logistic", "gumbel"])
def test_slices_of_one_mode_keep_the_level(draw):
    random, found = np.random.default_rng(0), []
    for _ in range(150):
        points = stats.zscore(getattr(random, draw)(size=(120, 1)))
        labels, centres = np.digitize(points[:, 0], [-0.5, 0.5]), np.array([[-1.0], [0], [1]])
        found.append(mode_p_values(points, centres, labels, np.zeros(120, bool)).min() < 0.05)
    assert np.mean(found) <= 0.05


def test_a_mode_is_credited_to_its_largest_cluster():
    points = np.random.default_rng(0).normal(size=(200, 1)) + 12 * (np.arange(200) < 50)[:, None]
    labels, centres = np.digitize(points[:, 0], [0.7, 6]), np.array([[0], [1.3], [12]])
    p_values = mode_p_values(points, centres, labels, np.zeros(200, bool))
    assert (p_values < 0.05).tolist() == [True, False, True]


def names_transfer(model, table):
    return any("transfer" in each for each in warnings_of(model.predict, table))


@pytest.mark.parametrize("name", ["markers", "named", "panel"])
def test_predict_warns_of_another_scale_and_not_of_other_shares(name):
    model, source = discovery(name)[0], population(name)
    for shares in EVEN, SKEWED, np.array([0, 0, 1]):
        table = source.draw(shares).table
        assert not names_transfer(model, table)
        assert not names_transfer(model, table[:12])
    table = source.draw(EVEN).table
    for moved in table + source.random.normal(0, 2, table.shape[1]), table * 4, table / 10:
        assert names_transfer(model, moved)


def test_a_panel_of_counts_warns_at_ten_times_the_depth():
    source, model = population("counts"), discovery("counts")[0]
    few = panel(model, population("counts", seed=100).draw(EVEN).table)
    assert isinstance(model, AutoMixture)
    assert not names_transfer(few, source.draw(EVEN).table)
    source.level += np.log(10)
    deep, truth = source.draw(EVEN)
    assert names_transfer(few, deep)
    assert np.mean(discovery("counts")[1][transfer(few, deep).labels_] == truth) >= 0.93
