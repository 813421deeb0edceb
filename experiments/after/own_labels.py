"""Whether ``from_labels`` tells real groups from slices that were cut from the same table."""

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.decomposition import PCA

from experiments.after.study import CaseStudy, percent, quietly
from experiments.framework.experiment import Row, Unit
from experiments.simulate import named
from gpuvarsel import from_labels

#: The kind of table, how many real groups it has, and how the first of them is cut.
DESIGNS = {
    f"{form}_{n_real}_{cut}": (form, n_real, cut)
    for form in ("narrow", "wide", "noise", "counts", "ratings")
    for n_real in (1, 3)
    for cut in ("hand", "kmeans", "graph")
}
N_ROWS, N_SLICES = 450, 3


def drawn(random: np.random.Generator, form: str, truth: np.ndarray) -> np.ndarray:
    """Return groups that lie far apart. Each is a cloud with two latent factors, or pure noise."""
    n_variables = {"narrow": 6, "ratings": 15}.get(form, 300)
    loadings = random.normal(0, 0.0 if form == "noise" else 0.5, (2, n_variables))
    values = random.normal(random.standard_normal((len(truth), 2)) @ loadings)
    n_markers = min(n_variables // 3, 20)
    shift = {"narrow": 7.0, "ratings": 5.0}.get(form, 2.5)
    values += shift * (np.arange(n_variables) // n_markers == truth[:, None]) * (truth.max() > 0)
    if form == "counts":
        return random.poisson(np.exp(values / 2) * random.lognormal(0, 0.3, (len(truth), 1)) * 2)
    return (values / 1.5 + 2).round().clip(1, 5) if form == "ratings" else values


def sliced(points: np.ndarray, cut: str, seed: int) -> np.ndarray:
    """Cut at the terciles of the first component, by k-means, or along the graph of neighbours."""
    points = PCA(min(points.shape[1], 10), random_state=seed).fit_transform(points)
    if cut == "hand":
        return pd.qcut(points[:, 0], N_SLICES, labels=False)
    if cut == "kmeans":
        return KMeans(N_SLICES, random_state=seed).fit_predict(points)
    graph = {"affinity": "nearest_neighbors", "n_neighbors": 15}
    return SpectralClustering(N_SLICES, random_state=seed, **graph).fit_predict(points)


class OwnLabels(CaseStudy):
    designs = DESIGNS
    methods = ("auto",)

    def run(self, unit: Unit, seed: int) -> list[Row]:
        (form, n_real, cut), random = DESIGNS[unit["case"]], self.random(unit)
        truth = random.integers(n_real, size=N_ROWS)
        values, labels = drawn(random, form, truth), truth + N_SLICES - 1
        points = np.log1p(values / values.mean(1, keepdims=True)) if form == "counts" else values
        labels[truth == 0] = sliced(points[truth == 0], cut, seed)
        with quietly():
            model = from_labels(named(values), labels, **self.model("auto", seed).get_params())
        groups, markers = model.separate_labels_, model.markers_
        return [
            {
                "found": True,
                "false_gap": len(np.unique(groups[truth == 0])) > 1,
                "false_q_values": markers["q_value"][markers["cluster"] < N_SLICES].notna().any(),
                "missed_gap": bool(pd.Series(truth).groupby(groups).nunique().max() > 1),
            }
        ]

    def table(self, results: pd.DataFrame) -> str:
        header = {
            "false_gap": "slices called apart",
            "false_q_values": "slices with q-values",
            "missed_gap": "real groups merged",
        }
        return "# The verdict on given groups, in % of tables\n\n" + self.by_design(
            results, list(header.values()), lambda rows: [percent(rows[name]) for name in header]
        )
