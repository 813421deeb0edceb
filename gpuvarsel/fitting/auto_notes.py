"""How a clustering was chosen: in sentences, and as the table of its candidates."""

from typing import Any

import numpy as np

from gpuvarsel.auto import settings
from gpuvarsel.auto.candidate import Candidate
from gpuvarsel.auto.mixture import Clustering
from gpuvarsel.auto.rules import GIVEN, Choice, best_separated, model_holds, most_that_are_apart
from gpuvarsel.encoding import Schema
from gpuvarsel.preparation.steps import changes_of
from gpuvarsel.results.auto import View
from gpuvarsel.wording import choices as say

#: Another number of clusters is close within this many nats, or this share of the separation.
CLOSE_NATS, CLOSE_SHARE = 3.0, 0.01


def notes_of(found: Clustering, schema: Schema, asked: Any) -> tuple[str, ...]:
    """Return the sentences on how a view was chosen. ``asked`` is the argument ``n_components``."""
    choice, space, count = found.choice, found.choice.pick.space, found.membership.shape[1]
    if choice.rule == GIVEN:
        return (*_about_the_mixture(found, schema), say.given(count))
    why = [say.REASONS[choice.rule], *_close(choice)]
    why += [say.NO_LONGER_APART] * (
        choice.rule == most_that_are_apart.__name__ and not found.is_apart
    )
    if count == 1:
        is_few = len(space.rows) <= settings.FEW_ROWS
        why = [say.TOO_FEW] if is_few else why
        why = why if len(space.whole.columns) else [say.NOTHING_VARIES]
        return (say.ONE_ASKED,) if asked == 1 else tuple(why)
    n_working, n_columns = len(space.screen.columns), len(space.whole.columns)
    notes = [*found.notes, *[say.singled_out(n_working, n_columns)] * (n_working < n_columns)]
    if space.shape == "wide":
        sizes = len(space.table.columns), space.components.shape[1]
        notes.append(say.wide(*sizes, space.table.one_unit, bool(choice.candidates.searched)))
    notes += [say.fixed(count)] if isinstance(asked, int) else why
    return (*notes, *_about_the_mixture(found, schema))


def _about_the_mixture(found: Clustering, schema: Schema) -> list[str]:
    space = found.choice.pick.space
    is_categorical = set(found.selected.tolist()) <= set(schema.levels)
    is_classes = is_categorical or found.choice.pick.scorer.name == "classes"
    notes = [say.model("classes" if is_classes else found.plan.covariance)]
    changes = changes_of(found.plan.steps, space.table.cells.shape[1])
    if len(changes.loadings):
        notes = [say.gradients(len(changes.loadings))]
    if len(binned := space.table.in_users_table(np.flatnonzero(changes.is_binned))):
        notes.insert(0, say.binned([schema.names[j] for j in binned]))
    if changes.is_count.any():
        notes.append(say.SCALED_AGAIN)
    return notes


def _close(choice: Choice) -> list[str]:
    """Return a note on the other numbers of clusters that the same rule nearly took."""
    pick = choice.pick

    def is_close(other: Candidate) -> bool:
        if choice.rule == best_separated.__name__:
            return other.gain > 0 and other.separation > (1 - CLOSE_SHARE) * pick.separation
        return choice.rule == model_holds.__name__ and abs(pick.gain - other.gain) < CLOSE_NATS

    others = [each.n_clusters for each in choice.by_count if each is not pick and is_close(each)]
    return [say.close(pick.n_clusters, others)] if others else []


def models_of(root: Clustering, own: View, is_split_again: bool) -> dict[str, list]:
    """Return the columns of ``models_``: the first split's candidates, with the model's own."""
    pick, count, space = root.choice.pick, own.n_components_, root.choice.pick.space
    if is_split_again:
        pick = root.choice.candidates.measured(count, own.labels_[space.rows], pick.scorer)
    by_count = sorted(({c.n_clusters: c for c in root.choice.by_count} | {count: pick}).items())
    silhouettes = [
        None if g == 1 or root.choice.holds else float(each.measures[0]) for g, each in by_count
    ]
    columns: dict[str, list] = {
        "n_components": [g for g, _ in by_count],
        "micl": [each.micl if g > 1 else _null_score(pick) for g, each in by_count],
        "silhouette": silhouettes,
        "n_selected": [
            int(own.support_.sum()) if g == count else len(c.selected) for g, c in by_count
        ],
        "occurrence": [each.occurrence for _, each in by_count],
        "chosen": [g == count for g, _ in by_count],
        "separation": [
            None if width is None or (is_split_again and g == count) else each.separation
            for (g, each), width in zip(by_count, silhouettes, strict=True)
        ],
    }
    return {name: each for name, each in columns.items() if any(v is not None for v in each)}


def _null_score(pick: Candidate) -> float:
    """Return the score of one cluster, under the model that scored the other candidates."""
    return pick.scorer.model.null_score if len(pick.scorer.table.columns) else 0.0
