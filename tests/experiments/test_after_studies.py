"""Each study of what follows the clusters, at a tiny size."""

import pytest

TINY = {
    "indices": ([], "| two_classes | 2 | 1 | "),
    "outcomes": (["methods=[micl]", "experiment.cases=[three]"], "| three | micl | 1 of 1 | 0."),
    "panels": (["experiment.designs.ratings.n_rows=150"], "| ratings | "),
    "cohorts": (["experiment.designs.narrow.n_rows=90"], "| narrow | 1 | 1.00 | "),
    "markers": ([], "| few_rows | 1 of 1 | "),
    "profiles": (["methods=[micl]"], "| items | micl | 1 of 1 | "),
    "odds": (["methods=[micl]"], "| items | micl | 1 of 1 | 0."),
    "residuals": (["methods=[micl]"], "| items | micl | 1 of 1 | "),
    "inclusion": (["methods=[micl]"], "| uniform | micl | 1 of 1 | 0."),
    "own_labels": ([], "| narrow_3_hand | auto | 1 of 1 | 0.0 | 0.0 | 0.0 |"),
    "weighted_tests": ([], "| both | micl | 1 of 1 | "),
    "rare_outcomes": ([], "| items | micl | 1 of 1 | "),
}


@pytest.mark.parametrize("name", TINY)
def test_it_runs(name, run, tmp_path):
    overrides, line = TINY[name]
    run(f"experiment={name}", "method.auto.n_init=4", *overrides)
    assert line in (tmp_path / "run" / "table.md").read_text("utf-8")
