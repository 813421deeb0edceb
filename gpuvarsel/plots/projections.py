"""The rows in two dimensions."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import eigh
from scipy.sparse.linalg import svds

from gpuvarsel.core.models.build import JOINT
from gpuvarsel.data.extras import Extras
from gpuvarsel.plots import style
from gpuvarsel.plots.points import MOST_VARIABLES, features, scatter, shown_rows, title
from gpuvarsel.plots.rows import Rows, standardised
from gpuvarsel.results.prediction import Fitted

#: Up to this many rows or columns, a whole decomposition is the quicker.
_EXACT = 100

#: Points of (row, 2), and the names of the two axes.
View = tuple[np.ndarray, list[str]]


def projection(model: Fitted, X: Any, *, covariates: Any = None, batch: Any = None) -> Figure:
    """Draw the rows on two principal components of the standardised selected variables.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted rows or new ones, in any form that ``predict`` takes.
    covariates, batch : optional
        The rows' values of those that the fit had. A DataFrame ``X`` may hold them by name.

    Returns
    -------
    Figure
        With full or tied covariances the axes are linear discriminants, since the clusters may
        then differ along a minor axis. One or two numeric variables are the axes themselves. If
        none is selected, all are used. Numbers are as the model prepared them, and outliers are
        left out. A long table is shown by a random sample of its rows.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, plots
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> plots.projection(model, X).savefig("projection.png")
    """
    rows = Rows.of(model, X, Extras(None, covariates, batch)).without_outliers()
    is_joint = rows.result.covariance in JOINT and not rows.earlier
    shown = shown_rows(rows)
    labels, random = rows.labels[shown], np.random.default_rng(0)
    columns = rows.ranked
    if not len(columns):
        columns = random.permutation(rows.schema.layout.columns)
    n_candidates, columns = len(columns), columns[:MOST_VARIABLES]
    block = rows.prepared(columns, shown)
    is_categorical = [rows.is_categorical(j) for j in columns.tolist()]

    if len(columns) <= 2 and not any(is_categorical):
        points, names = block, [style.short(rows.schema.names[j], 48) for j in columns]
        names = [name + ", as prepared" * rows.is_prepared for name in names]
    elif is_joint and len(rows.members) > 1 and not any(is_categorical):
        points, names = _discriminants(standardised(block, hole=0.0), labels)
    else:
        points, names = _components(features(block, is_categorical))
    is_jittered = all(is_categorical)
    if is_jittered:
        points = points + 0.04 * (points.std() or 1) * random.standard_normal(points.shape)

    figure = style.new_figure(5.6, 4.2)
    axes = style.tidy(figure.subplots())
    if points.shape[1] == 1:
        points, names = np.c_[points, random.random(len(points))], [*names, "Spread at random"]
        axes.set_yticks([])
    scatter(axes, points, labels, rows.names)
    axes.set_xlabel(names[0] + ", jittered" * is_jittered, **style.literal(names))
    axes.set_ylabel(names[1], **style.literal(names))
    style.title(axes, title(rows, len(shown), n_candidates))
    return figure


def _components(centred: np.ndarray) -> View:
    total = np.vdot(centred, centred)
    if not total:
        return np.zeros((len(centred), 1)), ["The rows do not differ"]
    points = _leading(centred, min(2, *centred.shape))
    shares = (points**2).sum(0) / total
    names = [f"Principal component {i + 1} ({s:.0%} of variance)" for i, s in enumerate(shares)]
    return points, names


def _leading(centred: np.ndarray, count: int) -> np.ndarray:
    """Scores on the leading components, each turned so that its farthest row is positive."""
    if min(centred.shape) > _EXACT:
        left, singular, _ = svds(
            centred, count, v0=np.random.default_rng(0).random(min(centred.shape))
        )
    else:
        left, singular, _ = np.linalg.svd(centred, full_matrices=False)
    points = (left * singular)[:, np.argsort(-singular, kind="stable")[:count]]
    return points * np.sign(points[np.abs(points).argmax(0), np.arange(count)])


def _discriminants(centred: np.ndarray, labels: np.ndarray) -> View:
    centres = np.empty_like(centred)
    for k in np.unique(labels):
        centres[labels == k] = centred[labels == k].mean(0)
    between, within, total = (
        part.T @ part / len(part) for part in (centres, centred - centres, centred)
    )
    # Two clusters define only one direction. A trace of the total spread settles the second.
    _, vectors = eigh(between + 1e-6 * total @ total, within + 1e-9 * np.eye(len(total)))
    second = "Linear discriminant 2" if len(np.unique(labels)) > 2 else "Largest remaining spread"
    return centred @ vectors[:, [-1, -2]], ["Linear discriminant 1", second]
