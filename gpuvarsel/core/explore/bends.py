"""Whether two clusters are neighbouring stretches of one bent continuum, such as a trajectory.

An arc piles up at its ends when it is projected on a line, which leaves a valley where no gap is.
"""

import numpy as np
import scipy
import torch

from gpuvarsel.core.explore.distances import distances

#: The width of a window on the line between two clusters, as a share of their medians' distance.
WINDOW = 0.4
#: A cluster is bent if its rows' places on the line correlate this much with their neighbours'.
BENT = 0.1
#: Two clusters are joined if they share this many edges, for each that halving one would cut.
JOINED = 0.05
#: The rows of a cluster that show its bend, and the neighbours that each is compared with.
BEND_ROWS, BEND_NEIGHBOURS = 300, 5
#: The neighbours of a row in the graph, unless a cluster is too small for so many.
GRAPH_NEIGHBOURS = 25


def are_one_arc(
    sides: tuple[np.ndarray, ...], along: tuple[np.ndarray, ...], valley: float
) -> bool:
    """Return whether two clusters are bent, and the rows between them crowd as on one path.

    ``sides`` has their points, ``along`` their places on the line from 0 to 1 between their
    medians, and ``valley`` is the emptiest place on it.
    """
    axis = sides[1].mean(0) - sides[0].mean(0)
    bends = [bend(points, places, axis) for points, places in zip(sides, along, strict=True)]
    return bool(np.mean(bends) > BENT) and is_crowded(np.vstack(sides), np.hstack(along), valley)


def is_crowded(points: np.ndarray, places: np.ndarray, valley: float) -> bool:
    """Return whether the valley's rows are as close together as those at one of the medians.

    Stray rows between two real clusters, such as doublets of cells, are scattered more widely.
    """

    def lower_quartile(centre: float) -> float:
        away = np.abs(places - centre)
        count = np.clip((away < WINDOW / 2).sum(), BEND_NEIGHBOURS + 1, None)
        near = np.sort(np.argsort(away, kind="stable")[:count])[: BEND_ROWS // 2]
        return float(np.quantile(scipy.spatial.distance.pdist(points[near]), 0.25))

    return lower_quartile(valley) < max(lower_quartile(0), lower_quartile(1))


def bend(points: np.ndarray, places: np.ndarray, axis: np.ndarray) -> float:
    """Return how well a row's place along the axis is told by its nearest rows across the axis.

    It is a correlation: about 0 in a Gaussian cluster, and near 1 on an arc.
    """
    if len(points) <= BEND_NEIGHBOURS + 1 or points.shape[1] < 2:
        return 0.0
    some = slice(None, None, -(-len(points) // BEND_ROWS))
    points, places = points[some], places[some]
    theirs = places[_nearest(points - np.outer(places, axis), BEND_NEIGHBOURS)].mean(1)
    spread = places.std() * theirs.std()
    return float(np.cov(places, theirs, ddof=0)[0, 1] / spread) if spread > 0 else 0.0


def are_joined(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether mutual neighbours link two clusters, as they link the halves of either.

    Each is halved along its longest direction. On a continuum, all these cuts cost about the same.
    """
    count = int(np.clip(min(len(first), len(second)) // 2, 1, GRAPH_NEIGHBOURS))
    quarter = np.concatenate([_halves(first), 2 + _halves(second)])
    near, rows = _nearest(np.vstack([first, second]), count), np.arange(len(quarter))[:, None]
    is_near = np.zeros((len(quarter), len(quarter)), bool)
    is_near[rows, near] = True
    pairs = (4 * quarter[rows] + quarter[near])[is_near[near, rows]]
    edges = np.bincount(pairs, minlength=16).reshape(4, 4)
    return bool(edges[:2, 2:].sum() > JOINED * (edges[0, 1] + edges[2, 3]) / 2)


def _halves(points: np.ndarray) -> np.ndarray:
    centred = points - points.mean(0)
    places = centred @ np.linalg.eigh(centred.T @ centred).eigenvectors[:, -1]
    return (places > np.median(places)).astype(int)


def _nearest(points: np.ndarray, count: int) -> np.ndarray:
    """Return each row's nearest rows, in no order."""
    centred = torch.from_numpy(points - points.mean(0))
    squares = distances(centred, centred).numpy()
    np.fill_diagonal(squares, np.inf)
    # The places ride in the last bits, since a partition of integers is several times faster.
    mask, keys = (1 << len(points).bit_length()) - 1, squares.view(np.int64)
    keys &= ~mask
    keys |= np.arange(len(points))
    keys.partition(count - 1)
    return keys[:, :count] & mask
