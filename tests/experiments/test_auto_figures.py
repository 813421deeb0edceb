"""The arithmetic of the AutoMixture studies' tables, on results that are made up."""

import numpy as np
import pandas as pd
import pytest

from experiments.auto.calibration import binned
from experiments.auto.crossed import matched_aris
from experiments.framework.experiment import build


@pytest.fixture
def tabulate(configure, tmp_path):
    def tabulate(name, columns, rows, **shared):
        results = pd.DataFrame(rows, columns=columns.split()).assign(**shared)
        return build(configure(f"experiment={name}"), tmp_path).table(results)

    return tabulate


def test_bench_means_weigh_kinds_alike(tabulate):
    rows = [
        ("a", "narrow", "design", "auto", 1.0, 2, "[0,0,1,1]"),
        ("a", "narrow", "design", "auto", 0.6, 2, "[0,1,0,1]"),
        ("a", "narrow", "design", "analyst", 0.5, 1, None),
        ("b", "narrow", "held_aside", "auto", 0.4, 8, "[0,0,1,1]"),
        ("b", "narrow", "held_aside", "analyst", 0.5, 1, None),
        ("c", "counts", "design", "auto", 0.2, 1, "[0,0,1,1]"),
        ("c", "counts", "design", "auto", 0.2, 1, "[1,1,0,0]"),
        ("c", "counts", "design", "analyst", 0.1, 2, None),
    ]
    sizes = {"n_rows": 4, "n_variables": 2, "n_groups": 2, "n_components": 2}
    columns = "data kind part method ari seconds labels"
    text = tabulate("bench", columns, rows, clusters="chosen", published=0.7, **sizes)
    everything, design, held_aside = (line for line in text.splitlines() if "of the kinds" in line)
    assert everything.endswith("| 0.400 | 0.300 | 0.700 | – | 0.100 | 0.250 |")
    assert "| 0.500 | 0.300 |" in design
    assert "| 0.400 | 0.500 |" in held_aside
    assert "| narrow | 4.00 | 1.00 | 4.00 |" in text


def test_the_best_view_is_judged_by_the_known_groups_alone(tabulate):
    rows = [
        ("a", "class", 1, 0.2, 0.3),
        ("a", "class", 2, 0.8, 0.3),
        ("a", "batch", 1, 1.0, 0.3),
        ("b", "class", 1, 0.4, None),
    ]
    shared = {"part": "design", "method": "auto", "unit_seed": 0, "replicate": 0}
    text = tabulate("bench_views", "data labelling view ari overlap", rows, **shared)
    assert "| All tables (2) | 0.300 | 0.600 | 0.300 | 1.500 | 0.300 |" in text
    assert "| a | batch | auto | 0 | 1.00 | – |" in text


def test_only_independent_columns_must_give_one_cluster(tabulate):
    rows = [("floor", 1, 1), ("floor", 2, 1), ("factors", 3, 2)]
    text = tabulate("one_cloud", "shape n_components n_separate", rows, size="40x5")
    clusters, groups, _ = text.split("## Any one cloud")
    assert "| all | 1 of 2 | 50.0% |" in clusters
    assert "| all | 2 of 3 | 66.7% |" in groups


def test_planted_variables_are_exact_with_none_missed_or_extra(tabulate):
    rows = [(2, 1.0, 0, 0), (3, 0.5, 0, 3), (2, 0.0, 1, 0)]
    shared = {"case": "narrow", "n_rows": 9, "n_variables": 5, "n_relevant": 2, "form": "plain"}
    text = tabulate("planted", "n_components ari missed extra", rows, **shared)
    assert "| 2 of 3 | 0.50 ± 0.29 | 1 of 3 | 0.33 | 1.00 |" in text


def test_the_loss_is_paired_by_table(tabulate):
    rows = [("auto", 1, 0.8), ("auto", 2, 0.4), ("micl", 2, 0.5), ("micl", 1, 0.9)]
    shared = {"family": "scenario", "number": 2, "size": "", "clusters": "known"}
    text = tabulate("auto_scenarios", "method data_seed ari", rows, n_components=3, nrv=5, **shared)
    assert "| 0.600 ± 0.200 | 0.700 ± 0.200 | 0.100 ± 0.000 |" in text


def test_probabilities_are_scored_after_matching_the_clusters(tabulate):
    first = np.array([0.8, 0.78, 0.18, 0.2, 1.0, 0.0])
    bins = binned(np.column_stack([first, 1 - first]), np.array([1, 1, 0, 1, 1, 0]))
    shared = {"case": "narrow", "clusters": "known", "n_components": 2, "ari": 0.5}
    text = tabulate("calibration", " ".join(bins[0]), bins, **shared)
    assert "| narrow | known | 1 of 1 | 0.50 | 6 | 4 | 0.800 | 0.750 |" in text
    assert "| 0.99 to 1.0 | 2 | 1.000 | 1.000 |" in text


def test_power_counts_exactly_three_groups(tabulate):
    rows = [(3, 3), (4, 4), (3, 1)]
    text = tabulate("gaps", "n_components n_separate", rows, separation=2.0, ari=1.0)
    assert "| 2.0 | 1 of 3 | 1 of 3 | 2 of 3 |" in text


def test_gradients_are_judged_by_what_lies_behind_them(tabulate):
    rows = [("clusters", 1, 3, 3, 1.0), ("clusters", 5, 1, 1, 0.0), ("nothing", 1, 2, 1, None)]
    text = tabulate("gradients", "contents n_factors n_components n_separate ari", rows, n_rows=40)
    assert "| all | all | 1 of 2 | 1 of 2 | 0.50 ± 0.50 |" in text
    assert "| all | all | 0 of 1 | 1 of 1 | – |" in text


def test_recovery_needs_every_grouping_and_no_spare_view(tabulate):
    rows = [(0, 2, 1, 1.0), (0, 2, 2, 1.0), (1, 3, 1, 1.0), (1, 3, 2, 1.0)]
    rows += [(2, 2, 1, 1.0), (2, 2, 2, 0.4)]
    shared = {"case": "narrow", "groupings": "2x2", "n_views": 3}
    text = tabulate("crossed", "unit_seed views grouping ari", rows, **shared)
    assert "| 2 to 3 | 2 of 3 | 1.00, 0.80 | 0.40 | 1 of 3 |" in text


def test_a_view_serves_one_grouping():
    first, second = np.arange(8) % 2, np.arange(8) // 4
    assert matched_aris([first, second], [second]) == [0, 1]
