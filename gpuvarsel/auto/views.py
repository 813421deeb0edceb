"""The clustering of a table, and further ones of the same rows that cross it."""

from dataclasses import replace
from itertools import combinations, compress

import numpy as np
import scipy
import torch

from gpuvarsel.auto import settings
from gpuvarsel.auto.candidate import Candidate
from gpuvarsel.auto.mixture import Clustering, Rows, fit_mixture
from gpuvarsel.auto.propose import Candidates, Options
from gpuvarsel.auto.rules import (
    FOR_THE_TABLE,
    Choice,
    behind_gradients,
    choose,
    model_holds,
    most_apart,
)
from gpuvarsel.auto.screening import Screen
from gpuvarsel.auto.space import Space
from gpuvarsel.auto.subtables import Subtable
from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.dependence import LEVEL
from gpuvarsel.core.explore.gap_test import gap_tree
from gpuvarsel.core.explore.scores import FEW_COLUMNS, ranks
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.core.table.shifted import Linear, linear, shifted
from gpuvarsel.preparation.blocks import DENSE_CELLS, dense_subsample, subsample_indices
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.preparation.ties import ROUNDED_SHARE, tied
from gpuvarsel.results.overlap import adjusted_rand, overlap
from gpuvarsel.wording import choices as say


def first(rows: Rows, options: Options, n_views: int) -> list[Clustering]:
    """The table's clustering; or, if views are wanted, the groupings whose product it is."""
    space = Space.of(rows.table, rows.kept)
    if n_views > 1 and (found := _crossed(rows, space, options)):
        return found
    whole = fit_mixture(rows, _chosen(space, options))
    return _factorised(rows, whole, options) if n_views > 1 and options.counts is None else [whole]


def _chosen(space: Space, options: Options) -> Choice:
    return choose(Candidates.of(space, options), FOR_THE_TABLE)


def own_rows(rows: Rows, found: list[Clustering]) -> Rows:
    """Return the rows without the columns that the further clusterings select.

    Every cluster would otherwise be split by those columns again.
    """
    others = np.concatenate([found[0].columns[:0], *(each.selected for each in found[1:])])
    return rows._replace(table=rows.table.on(np.setdiff1d(rows.table.columns, others)))


def _crossed(rows: Rows, space: Space, options: Options) -> list[Clustering]:
    """The clusterings of independent sets of columns, the strongest first, if there are several."""
    blocks = sorted(_independent_blocks(space.whole, space.screen), key=len, reverse=True)
    if len(blocks) < 2:
        return []
    clusterings = [each for block in blocks for each in _of_block(rows, block, options)]
    is_good = [c.n_clusters > 1 and (c.choice.holds or c.is_apart) for c in clusterings]
    notes = (say.crossed(len(clusterings)),)
    found = [each._replace(notes=notes) for each in compress(clusterings, is_good) if is_good[0]]
    # g clusters make g − 1 components. Any more would be structure that ties the sets together.
    explained = sum(each.n_clusters - 1 for each in found) + len(clusterings) - len(found)
    if len(found) < 2 or space.screen.loadings.shape[1] > explained + 1:
        return []
    # Three clusters differ in two directions, whose columns are uncorrelated but not independent.
    if not all(
        _cross(a.labels[space.rows], b.labels[space.rows]) for a, b in combinations(found, 2)
    ):
        return []
    return sorted(found, key=lambda each: -each.fit.optimum.score)


def _cross(one: np.ndarray, other: np.ndarray) -> bool:
    """Return whether two clusterings pass Pearson's test of independence."""
    counts = scipy.stats.contingency.crosstab(one, other).count
    return bool(scipy.stats.chi2_contingency(counts).pvalue > LEVEL**2)


def _of_block(rows: Rows, block: np.ndarray, options: Options) -> list[Clustering]:
    """Return the clustering of a set of columns, or one for each independent part of it.

    Chance can join two groupings' columns, which a closer look parts again.
    """
    space = Space.of(rows.table.on(block), rows.kept)
    if len(inner := _independent_blocks(space.whole, space.screen)) > 1:
        return [each for columns in inner for each in _of_block(rows, columns, options)]
    return [fit_mixture(rows, _chosen(space, options))]


def _independent_blocks(table: PreparedTable, seen: Screen) -> list[np.ndarray]:
    """Return the sets of columns that are uncorrelated with each other.

    Columns whose loadings point one way form a bundle, and correlated bundles a set.
    """
    loadings, n_rows = seen.loadings, len(Subtable.of(table.on(seen.tested)).tested.rows)
    if not 1 < loadings.shape[1] <= settings.GAP_COMPONENTS:
        return []
    length = np.linalg.norm(loadings, axis=1)
    bar = scipy.special.chdtri(loadings.shape[1], LEVEL / len(length))
    strong = np.flatnonzero(-n_rows * np.log1p(-np.square(length).clip(max=1 - 1e-9)) > bar)
    strong = np.sort(
        strong[np.argsort(-length[strong], kind="stable")[: settings.EXPLORED_COLUMNS // 2]]
    )
    if len(strong) < 4:
        return []
    unit, columns = loadings[strong] / length[strong, None], seen.tested[strong]
    n_bundles, bundle = scipy.sparse.csgraph.connected_components(
        np.abs(unit @ unit.T) > settings.SAME_DIRECTION
    )
    scores = ranks(dense_subsample(table.cells, columns, n_rows))
    found = [
        leading(scores[:, table.sent(np.flatnonzero(bundle == b))], 2) for b in range(n_bundles)
    ]
    # A bundle's second component counts if it is more than one column's worth.
    axes = [points[:, : max(int((sizes > 1.5 * len(points)).sum()), 1)] for points, sizes in found]
    owner = np.repeat(np.arange(n_bundles), [each.shape[1] for each in axes])
    joined = torch.cat(axes, 1)
    joined = joined / joined.norm(dim=0)
    z = np.arctanh((joined.T @ joined).abs().cpu().numpy().clip(max=1 - 1e-6)) * np.sqrt(n_rows - 3)
    related = (z > -scipy.special.ndtri(LEVEL / len(owner) ** 2)) | (owner[:, None] == owner)
    block = scipy.sparse.csgraph.connected_components(related)[1][np.searchsorted(owner, bundle)]
    return [columns[block == b] for b in np.unique(block) if (block == b).sum() > 1]


def _factorised(rows: Rows, whole: Clustering, options: Options) -> list[Clustering]:
    """The groupings whose product a clustering is, as of a batch and a condition; else itself.

    They may share columns. What a coarser partition's means leave must be the other grouping.
    """
    choice, count = whole.choice, whole.n_clusters
    is_plain = choice.rule == model_holds.__name__ and not whole.plan.steps
    for coarser in choice.by_count if is_plain else []:
        if not 1 < coarser.n_clusters < count or count % coarser.n_clusters:
            continue
        one = fit_mixture(rows, choice._replace(pick=coarser))
        rest = _residual(rows, one)
        other = fit_mixture(rest, _chosen(Space.of(rest.table, rest.kept), options))
        cells = one.labels * other.membership.shape[1] + other.labels
        if (
            one.n_clusters * other.n_clusters == count
            and _agreement(whole.labels, cells) > settings.SAME_PRODUCT
            and _cosine(choice.pick.space, one, other) < settings.SAME_DIRECTION
        ):
            return [
                one._replace(notes=(say.factorised(count),)),
                *_factorised(rest, other, options),
            ]
    return [whole]


def _cosine(space: Space, *clusterings: Clustering) -> float:
    """Return the cosine of the least angle between the spans of two clusterings' means."""
    spans = []
    for labels in (each.labels[space.rows] for each in clusterings):
        means = np.array([space.points[labels == k].mean(0) for k in np.unique(labels)])
        spans.append(scipy.linalg.orth((means - means.mean(0)).T, 0.2))
    return float(np.linalg.norm(spans[0].T @ spans[1], 2)) if min(s.size for s in spans) else 1.0


def _residual(rows: Rows, found: Clustering) -> Rows:
    """The table less a clustering's means, and without the categorical columns that it explains."""
    table = rows.table
    own = one_hot(table.sent(found.labels[None]), found.membership.shape[1], torch.float64)[0]
    inside = own * table.sent(np.isin(np.arange(table.n_rows), found.fitted))
    is_explained = table.is_categorical & np.isin(
        table.in_users_table(table.columns), found.selected
    )
    columns = table.columns[~is_explained | is_explained.all()]
    if (thin := linear(table.cells)) and not is_explained.all():
        means = thin.sums(inside) / inside.sum(1, keepdim=True).clamp(min=1)
        cells = shifted(thin, own.T, means * table.sent(table.among(table.continuous)))
        # Most cells of a sparse column are tied, and a subtraction only shifts them.
        lattice = tuple(columns.tolist())
        rest = replace(table, cells=cells, columns=columns, lattice=lattice, rescaling=None)
        return rows._replace(table=rest)
    if isinstance(table.cells, Linear):
        most = max(DENSE_CELLS // 2 // table.n_rows, FEW_COLUMNS)
        columns = np.sort(columns[np.argsort(-table.variances[columns], kind="stable")[:most]])
    table, places = table.on(columns), np.arange(len(columns))
    block = table.block()
    means = inside @ block.nan_to_num(0.0) / (inside @ (~block.isnan()).double()).clamp(min=1)
    block = block - product(own.T, means) * table.sent(~table.is_categorical)
    is_rounded = tied(dense_subsample(table.cells, columns, 300), ROUNDED_SHARE) | np.isin(
        columns, table.lattice
    )
    rest = replace(
        table,
        cells=DenseCells(block * (not is_explained.all()), table.cells.budget, table.cells.mass),
        columns=places,
        levels={j: table.levels[int(columns[j])] for j in places[table.is_categorical].tolist()},
        unordered=tuple(places[np.isin(columns, table.unordered)].tolist()),
        origin=table.in_users_table(columns),
        lattice=tuple(places[is_rounded].tolist()),
        rescaling=None,
        assays=tuple(a._replace(columns=places[np.isin(columns, a.columns)]) for a in table.assays),
    )
    return rows._replace(table=rest)


def further(rows: Rows, found: list[Clustering], options: Options, most: int) -> list[Clustering]:
    """Take each clustering's means out and search again, while the new one is supported.

    On a wide table, the third view is first looked for behind the table's latent factors.
    """
    found, n_removed, rest = list(found), 0, rows
    while len(found) < most and found[-1].n_clusters > 1 and not found[-1].choice.holds:
        if len(found) == 2 and (view := _past_factors(rows, found[0], options)):
            if _is_new(view, found):
                found.append(view)
                continue
            # It may be the second view again, but cut at its gaps.
            if _is_new(view, found[:1]) and view.n_separate > found[1].n_separate:
                found[1] = view
        for each in found[n_removed:]:
            rest = _residual(rest, each)
        some = rest.kept[subsample_indices(len(rest.kept), settings.VIEW_ROWS)]
        n_removed, choice = len(found), _chosen(Space.of(rest.table, some), options)
        if not _is_worth_a_fit(choice.pick, found) or not _is_new(
            new := fit_mixture(rest, choice), found
        ):
            break
        found.append(new)
    return found


def _past_factors(rows: Rows, found: Clustering, options: Options) -> Clustering | None:
    """A view of a wide table in which its strongest latent factors count for nothing.

    g clusters need g − 1 components, and about as many again are allowed for factors. If their
    number is ours to choose, they must all be apart.
    """
    if (space := found.choice.pick.space).shape != "wide":
        return None
    geometry = replace(space.geometry, n_dimensions=2 * found.n_clusters + 2)
    candidates = Candidates.of(replace(space, geometry=geometry), options)
    pick = (
        most_apart(candidates.tied) if candidates.may_be_one else next(iter(candidates.tied), None)
    )
    if pick is None:
        return None
    return fit_mixture(rows, Choice(pick, behind_gradients.__name__, candidates))


def _is_worth_a_fit(pick: Candidate, earlier: list[Clustering]) -> bool:
    """Return whether a candidate may become a new view, judged before its mixture is fitted.

    This anticipates ``_is_new``. A small table's fit is cheap, and may differ, so there any
    candidate with several clusters passes.
    """
    if pick.n_clusters == 1 or len(pick.space.rows) <= settings.TESTED_ROWS:
        return pick.n_clusters > 1
    agreements = (_agreement(pick.labels, each.labels[pick.space.rows]) for each in earlier)
    joins = gap_tree(pick.points, pick.labels)
    return max(agreements) <= settings.NEAR_COPY and any(join.apart for join in joins)


def _is_new(view: Clustering, earlier: list[Clustering]) -> bool:
    """Return whether a view has a gap, and is no near copy of an earlier one.

    Among few rows and many columns the gap test misses real groups, so slices count too.
    """
    space = view.choice.pick.space
    is_sliced = space.shape == "wide" and len(space.rows) <= settings.TESTED_ROWS
    is_supported = view.n_separate > 1 or (is_sliced and view.n_clusters > 1)
    agreements = (_agreement(view.labels, each.labels) for each in earlier)
    return is_supported and max(agreements) <= settings.NEAR_COPY


def _agreement(one: np.ndarray, other: np.ndarray) -> float:
    return adjusted_rand(overlap(one, other, max(one.max(), other.max()) + 1))
