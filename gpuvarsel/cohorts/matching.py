"""The columns that a cohort shares with a model, and the model cut down to those."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel.cohorts.discovery import Discovery
from gpuvarsel.core.models.full import JointGaussian
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.encoding import Matrix
from gpuvarsel.encoding.matrix import names_of
from gpuvarsel.errors import InputError, counted, listing
from gpuvarsel.io.common.names import as_model_names
from gpuvarsel.kinds import numeric_kinds
from gpuvarsel.preparation.blocks import dense_subsample, subsample_indices
from gpuvarsel.preparation.covariates import Covariate
from gpuvarsel.preparation.steps import Step, changes_of
from gpuvarsel.preparation.steps.base import NewCohort
from gpuvarsel.results.classifier import Preparation

#: A cohort must have this share of the selected variables, or else this many of them.
LEAST_SHARE, ENOUGH_VARIABLES = 0.2, 10
#: The steps are tried on this many rows.
N_ROWS = 200


def matched(
    discovery: Discovery, table: Any, covariates: tuple[Covariate, ...]
) -> tuple[Discovery, Matrix, np.ndarray]:
    """Return the model on the shared columns, the cohort's numbers in them, and which have any.

    Empty columns are dropped if the table has names, by which the others can be found again.
    """
    schema = discovery.schema
    columns, places = _shared(discovery, table)
    # On another scale, counts need not be whole numbers.
    lenient = replace(
        schema, kinds=np.where(np.isin(schema.kinds, numeric_kinds()), "continuous", schema.kinds)
    )
    _require_enough(discovery, columns, table)
    own = table.iloc[:, places] if isinstance(table, pd.DataFrame) else table[:, places]
    matrix = replace(lenient.take(columns), named=False).encode(own)
    is_seen = _has_values(matrix, {i: schema.levels.get(j) for i, j in enumerate(columns.tolist())})
    _require_enough(discovery, columns[is_seen], table)
    names = names_of(table)
    is_named = names is not None and len(set(names)) == len(names)
    if is_named and not is_seen.all():
        columns, places, matrix = columns[is_seen], places[is_seen], matrix[:, is_seen]
        is_seen = is_seen[is_seen]
    preparation = Preparation(_shared_steps(discovery, columns, matrix, covariates), covariates)
    discovery = replace(_narrowed(discovery, columns, is_seen), preparation=preparation)
    if names is not None and (is_named or schema.named):
        own_names = [names[j] for j in places.tolist()]
        discovery = replace(
            discovery, schema=replace(discovery.schema, names=own_names, named=True)
        )
    return discovery, matrix, is_seen


def _shared(discovery: Discovery, table: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the model's columns that the table has, and where it has them."""
    known, names, width = discovery.schema.names, names_of(table), table.shape[1]
    everything = np.arange(len(known))
    if names == known:
        return everything, everything
    if names is None or not (discovery.schema.named or set(names) & set(known)):
        if width not in (discovery.width, len(known)):
            raise InputError(
                f"The table has {counted(width, 'column')} and the model {discovery.width:,}, and "
                "they cannot be matched unless both have names. Give the model's columns in its "
                "order, with NaN in those that the cohort lacks."
            )
        return everything, discovery.places if width == discovery.width else everything
    index = pd.Index(as_model_names(names, known))
    repeated = {*index[index.duplicated()], *pd.Index(known)[pd.Index(known).duplicated()]}
    if repeated := repeated.intersection(known).intersection(index):
        raise InputError(
            f"Columns are matched by name, and {listing(sorted(repeated))} name several. Keep one "
            "column for each name."
        )
    place = {name: j for j, name in enumerate(index)}
    is_found = np.array([name in place for name in known])
    # A factor is lost with any one of its dummy variables.
    first = changes_of(discovery.preparation.steps, len(known)).first_dummy
    is_found &= (first < 0) | ~np.isin(first, first[~is_found])
    columns = everything[is_found]
    return columns, np.array([place[known[j]] for j in columns], np.int64)


def _require_enough(discovery: Discovery, columns: np.ndarray, table: Any) -> None:
    n_selected, n_found = int(discovery.support.sum()), int(discovery.support[columns].sum())
    if n_found >= min(LEAST_SHARE * n_selected, ENOUGH_VARIABLES):
        return
    absent = np.setdiff1d(np.flatnonzero(discovery.support), columns)
    wanted, names = [discovery.schema.names[j] for j in absent], names_of(table) or []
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
    """Return which columns have any value. A level that the model has not seen is none."""
    if sparse.issparse(matrix):
        missing = np.bincount(matrix.indices[np.isnan(matrix.data)], minlength=matrix.shape[1])
        return missing < matrix.shape[0]
    found = ~np.isnan(matrix).all(0)
    for j, known in levels.items():
        found[j] = found[j] if known is None else np.isin(matrix[:, j], known).any()
    return found


def _narrowed(discovery: Discovery, columns: np.ndarray, is_seen: np.ndarray) -> Discovery:
    classifier, width = discovery.classifier, len(discovery.support)
    is_there = np.isin(np.arange(width), columns[is_seen])

    def split(mixture: Mixture, steps: tuple[Step, ...], temperature: float) -> dict[str, Any]:
        """Fewer variables repeat their evidence less often."""
        selected = np.concatenate([np.zeros(0, np.int64), *(p.columns for p in mixture.apart)])
        return {
            "mixture": _marginal(mixture, columns),
            "steps": tuple(step.measured_on(is_there, mixture).take(columns) for step in steps),
            "temperature": max(temperature * is_there[selected].sum() / max(len(selected), 1), 1.0),
        }

    first = split(classifier.mixture, discovery.first_steps, classifier.temperature)
    first_steps = first.pop("steps")
    branches = (replace(b, **split(b.mixture, b.steps, b.temperature)) for b in classifier.branches)
    place = {j: i for i, j in enumerate(columns.tolist())}
    return replace(
        discovery,
        schema=discovery.schema.take(columns),
        first_steps=first_steps,
        classifier=replace(classifier, **first, branches=tuple(branches)),
        mean=np.where(is_seen, discovery.mean[:, columns], np.nan),
        variance=discovery.variance[:, columns],
        loadings=discovery.loadings[:, columns],
        is_raw=discovery.is_raw[columns],
        levels={place[j]: each for j, each in discovery.levels.items() if is_there[j]},
        support=discovery.support[columns] & is_seen,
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


def _shared_steps(
    discovery: Discovery, columns: np.ndarray, matrix: Matrix, covariates: tuple[Covariate, ...]
) -> tuple[Step, ...]:
    """Return the model's steps, each adapted to a cohort that has these columns and covariates."""
    means = torch.from_numpy(discovery.weights @ discovery.mean[:, columns])
    fixed = (each for each in discovery.preparation.covariates if not each.is_batch)
    terms = np.flatnonzero([each in covariates for each in fixed for _ in each.centre])

    def work(cells: Cells) -> tuple[Step, ...]:
        found, every = list[Step](), np.arange(len(columns))
        is_logged = torch.zeros_like(means, dtype=torch.bool)
        cohort = NewCohort(columns, terms, dense_subsample(cells, every, N_ROWS), means, is_logged)
        for step in filter(None, (each.for_cohort(cohort) for each in discovery.preparation.steps)):
            found.append(step)
            if not step.needs_design:
                cells = step.apply(cells)
                cohort.block = dense_subsample(cells, every, N_ROWS)
        return tuple(found)

    return Placement(torch.device("cpu"), None).run(
        matrix[subsample_indices(matrix.shape[0], N_ROWS)], work
    )


def usable_covariates(
    known: tuple[Covariate, ...], table: Any, batch: Covariate | None
) -> tuple[tuple[Covariate, ...], list[str]]:
    """Return the model's covariates that the cohort has, then its batch; and the names of the rest.

    A covariate is kept if the table has it under its name, complete and with known levels.
    """
    fixed = [
        each for each in known if not each.is_batch and not (batch and batch.name == each.name)
    ]
    kept = [each for each in fixed if _is_usable(each, table)]
    return (*kept, *([batch] if batch else [])), [each.name for each in fixed if each not in kept]


def _is_usable(covariate: Covariate, table: Any) -> bool:
    if not isinstance(table, pd.DataFrame) or covariate.name not in table.columns:
        return False
    try:
        covariate.terms(table[covariate.name])
    except InputError:
        return False
    return True
