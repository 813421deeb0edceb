"""Every experiment, by the name of its file in ``configs/experiment/``.

Classes are named, not imported, so that a run loads only the one that it needs.
"""

EXPERIMENTS = {
    "well_specified": "experiments.paper.criteria.Criteria",
    "misspecified": "experiments.paper.criteria.Criteria",
    "scenarios": "experiments.paper.scenarios.Scenarios",
    "benchmarks": "experiments.paper.benchmarks.Benchmarks",
    "fit": "experiments.fit.Fit",
    "refit": "experiments.refit.Refit",
}
