"""Every experiment, by the name of its file in ``configs/experiment/``.

Classes are named, not imported, so that a run loads only the one that it needs.
"""

EXPERIMENTS = {
    "well_specified": "experiments.paper.criteria.Criteria",
    "misspecified": "experiments.paper.criteria.Criteria",
    "scenarios": "experiments.paper.scenarios.Scenarios",
    "benchmarks": "experiments.paper.benchmarks.Benchmarks",
    "units": "experiments.studies.units.Units",
    "noise": "experiments.studies.noise.Noise",
    "needles": "experiments.studies.needles.Needles",
    "power": "experiments.studies.power.Power",
    "real_data": "experiments.studies.real_data.RealData",
    "optima": "experiments.studies.optima.Optima",
    "significance": "experiments.studies.significance.Significance",
    "mixed": "experiments.studies.mixed.Mixed",
    "correlated": "experiments.studies.correlated.Correlated",
    "speed": "experiments.speed.benchmark.Speed",
    "fit": "experiments.fit.Fit",
    "refit": "experiments.refit.Refit",
}
