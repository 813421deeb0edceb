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
    "shapes": "experiments.studies.shapes.Shapes",
    "significance": "experiments.studies.significance.Significance",
    "mixed": "experiments.studies.mixed.Mixed",
    "correlated": "experiments.studies.correlated.Correlated",
    "bench": "experiments.auto.bench.BenchStudy",
    "bench_views": "experiments.auto.bench_views.BenchViews",
    "one_cloud": "experiments.auto.one_cloud.OneCloud",
    "planted": "experiments.auto.planted.Planted",
    "auto_scenarios": "experiments.auto.scenarios.AutoScenarios",
    "calibration": "experiments.auto.calibration.Calibration",
    "gaps": "experiments.auto.gaps.Gaps",
    "gradients": "experiments.auto.gradients.Gradients",
    "nested": "experiments.auto.nested.Nested",
    "artefacts": "experiments.auto.artefacts.Artefacts",
    "levels": "experiments.auto.levels.Levels",
    "crossed": "experiments.auto.crossed.Crossed",
    "outcomes": "experiments.after.outcomes.Outcomes",
    "panels": "experiments.after.panels.Panels",
    "markers": "experiments.after.markers.Markers",
    "speed": "experiments.speed.benchmark.Speed",
    "fit": "experiments.fit.Fit",
    "refit": "experiments.refit.Refit",
}
