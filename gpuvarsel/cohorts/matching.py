"""The columns that a cohort shares with a model, and the model cut down to those."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel.cohorts.preparing import shared_steps
from gpuvarsel.cohorts.source import Source
from gpuvarsel.core.models.full import JointGaussian
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.encoding import Matrix
from gpuvarsel.encoding.matrix import names_of
from gpuvarsel.errors import InputError, counted, listing
from gpuvarsel.io.common.names import as_model_names
from gpuvarsel.preparation.steps import (
    Factors,
    Gradients,
    Step,
)

#: A cohort must have this share of the selected variables, or else this many of them.
LEAST_SHARE, ENOUGH_VARIABLES = 0.2, 10


def matched(source: Source, table: Any) -> tuple[Source, Matrix, np.ndarray]:
    """Return the model on the shared columns, the cohort's numbers in them, and which have any.

    Empty columns are dropped if the table has names, by which the others can be found again.
    """
    schema = source.schema
    columns, places = _shared(source, table)
    # On another scale, counts need not be whole numbers.
    lenient = replace(schema, kinds=np.where(schema.kinds == "count", "continuous", schema.kinds))
    _require_enough(source, columns, table)
    own = table.iloc[:, places] if isinstance(table, pd.DataFrame) else table[:, places]
    matrix = replace(lenient.take(columns), named=False).encode(own)
    is_seen = _has_values(matrix, {i: schema.levels.get(j) for i, j in enumerate(columns.tolist())})
    _require_enough(source, columns[is_seen], table)
    names = names_of(table)
    is_named = names is not None and len(set(names)) == len(names)
    if is_named and not is_seen.all():
        columns, places, matrix = columns[is_seen], places[is_seen], matrix[:, is_seen]
        is_seen = is_seen[is_seen]
    source = _narrowed(source, columns, is_seen, matrix)
    if names is not None and (is_named or schema.named):
        own_names = [names[j] for j in places.tolist()]
        source = replace(source, schema=replace(source.schema, names=own_names, named=True))
    return source, matrix, is_seen


def _shared(source: Source, table: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the model's columns that the table has, and where it has them."""
    known, names, width = source.schema.names, names_of(table), table.shape[1]
    everything = np.arange(len(known))
    if names == known:
        return everything, everything
    if names is None or not (source.schema.named or set(names) & set(known)):
        if width not in (source.width, len(known)):
            raise InputError(
                f"The table has {counted(width, 'column')} and the model {source.width:,}, and "
                "they cannot be matched unless both have names. Give the model's columns in its "
                "order, with NaN in those that the cohort lacks."
            )
        return everything, source.places if width == source.width else everything
    index = pd.Index(as_model_names(names, known))
    repeated = {*index[index.duplicated()], *pd.Index(known)[pd.Index(known).duplicated()]}
    if repeated := repeated.intersection(known).intersection(index):
        raise InputError(
            f"Columns are matched by name, and {listing(sorted(repeated))} name several. Keep one "
            "column for each name."
        )
    place = {name: j for j, name in enumerate(index)}
    is_found = np.array([name in place for name in known])
    for step in (step for step in source.preparation.steps if isinstance(step, Factors)):
        for is_dummy in step.levels.numpy() > 0:
            is_found[is_dummy] = is_found[is_dummy].all()
    columns = everything[is_found]
    return columns, np.array([place[known[j]] for j in columns], np.int64)


def _require_enough(source: Source, columns: np.ndarray, table: Any) -> None:
    n_selected, n_found = int(source.support.sum()), int(source.support[columns].sum())
    if n_found >= min(LEAST_SHARE * n_selected, ENOUGH_VARIABLES):
        return
    absent = np.setdiff1d(np.flatnonzero(source.support), columns)
    wanted, names = [source.schema.names[j] for j in absent], names_of(table) or []
    remedy = "Columns are matched by name, so give both cohorts the same kind of identifier."
    if isinstance(table, pd.DataFrame) and table.index.isin(wanted).sum() > len(wanted) / 2:
        remedy = "They are in its rows, so transpose it (--transpose)."
    elif {name.casefold() for name in set(wanted) - set(names)} & set(map(str.casefold, names)):
        remedy = "Letter case matters, and some of its names differ only in that."
    raise InputError(
        f"The cohort has values in {n_found:,} of the {n_selected:,} columns that define the "
        f"model's clusters, which is too few. It lacks {listing(wanted, 5)}. {remedy}"
    )


def _has_values(matrix: Matrix, levels: dict[int, np.ndarray | None]) -> np.ndarray:
    """A level that the model has not seen is no value."""
    if sparse.issparse(matrix):
        missing = np.bincount(matrix.indices[np.isnan(matrix.data)], minlength=matrix.shape[1])
        return missing < matrix.shape[0]
    found = ~np.isnan(matrix).all(0)
    for j, known in levels.items():
        found[j] = found[j] if known is None else np.isin(matrix[:, j], known).any()
    return found


def _narrowed(source: Source, columns: np.ndarray, is_seen: np.ndarray, matrix: Matrix) -> Source:
    classifier, width = source.classifier, len(source.support)
    is_there = np.isin(np.arange(width), columns[is_seen])

    def split(mixture: Mixture, steps: tuple[Step, ...], temperature: float) -> dict[str, Any]:
        """Fewer variables repeat their evidence less often."""
        selected = np.concatenate([np.zeros(0, np.int64), *(p.columns for p in mixture.apart)])
        return {
            "mixture": _marginal(mixture, columns),
            "steps": tuple(_remetered(step, mixture, is_there).take(columns) for step in steps),
            "temperature": max(temperature * is_there[selected].sum() / max(len(selected), 1), 1.0),
        }

    first = split(classifier.mixture, source.first_steps, classifier.temperature)
    first_steps = first.pop("steps")
    branches = (replace(b, **split(b.mixture, b.steps, b.temperature)) for b in classifier.branches)
    steps = shared_steps(source, columns, matrix)
    place = {j: i for i, j in enumerate(columns.tolist())}
    return replace(
        source,
        schema=source.schema.take(columns),
        preparation=replace(source.preparation, steps=steps),
        first_steps=first_steps,
        classifier=replace(classifier, **first, branches=tuple(branches)),
        mean=np.where(is_seen, source.mean[:, columns], np.nan),
        variance=source.variance[:, columns],
        loadings=source.loadings[:, columns],
        is_raw=source.is_raw[columns],
        levels={place[j]: each for j, each in source.levels.items() if is_there[j]},
        support=source.support[columns] & is_seen,
    )


def _marginal(mixture: Mixture, columns: np.ndarray) -> Mixture:
    """Return the mixture of the selected variables among these columns."""
    parts = []
    for part in mixture.apart:
        if isinstance(part, JointGaussian):
            kept = torch.from_numpy(np.isin(part.columns.numpy(), columns))
            lower = part.lower[:, kept]
            lower = torch.linalg.cholesky(lower @ lower.mT).contiguous()
            part = JointGaussian(part.columns[kept], part.mean[:, kept], lower)
        parts.append(part)
    return Mixture(mixture.weights, tuple(parts), ()).on(columns)


def _remetered(step: Step, mixture: Mixture, is_there: np.ndarray) -> Step:
    """Return a step whose factors are measured on the columns that are there.

    The new meters read 1 for their own factor, and 0 for the others and for the clusters' means.
    """
    if not isinstance(step, Gradients) or not step.meters.numpy()[:, ~is_there].any():
        return step
    mean = mixture.moments(len(is_there))[0].numpy()
    offsets = np.nan_to_num(mean - mixture.weights.numpy() @ mean)
    # A factor was measured by its loadings over each column's variance.
    meters, loadings = step.meters.numpy(), step.loadings.numpy()
    scale = np.sqrt(np.abs(meters).sum(0) / np.abs(loadings).sum(0).clip(min=1e-300)) * is_there
    directions = np.vstack([loadings, offsets]) * scale
    lengths = np.linalg.norm(directions, axis=1, keepdims=True).clip(min=1e-300)
    duals = np.linalg.pinv(directions / lengths, rcond=0.05).T / lengths
    return replace(step, meters=torch.from_numpy(duals[: len(meters)] * scale))
