"""The user's own labels, checked, and the result that describes their groups."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from gpuvarsel.data.extras import Extras
from gpuvarsel.errors import InputError, counted, listing
from gpuvarsel.fitting.auto_request import AutoRequest
from gpuvarsel.fitting.sample import Sample
from gpuvarsel.preparation.covariates import refuse_other_order
from gpuvarsel.results.names import Names, digest
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.result import Result

#: More groups than this are ids or measurements.
MOST_GROUPS = 200


def with_labels(request: AutoRequest, labels: Any, X: Any) -> tuple[AutoRequest, np.ndarray]:
    """Return the request with its rows' groups, and the groups of all the user's rows."""
    labels, names = _numbered(labels, X, request.sample.whole.shape[0])
    own, count = labels[request.sample.rows], len(names.given)
    _refuse_too_few(own, names)
    if request.counts not in (None, (count,)):
        raise InputError(f"The labels have {count} groups, so leave the number of clusters out.")
    settings = request.settings | {"n_components": count}
    return replace(request, labels=own, counts=(count,), settings=settings, names=names), labels


def _numbered(labels: Any, X: Any, n_rows: int) -> tuple[np.ndarray, Names]:
    """Return each row's group as a number from 0, and the groups' names in their sorted order."""
    refuse_other_order(labels, X, "labels")
    labels = labels.detach().cpu().numpy() if isinstance(labels, torch.Tensor) else labels
    values = np.asarray(labels, object)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.shape != (n_rows,):
        raise InputError(
            f"labels has the shape {values.shape}, and the table has {n_rows:,} rows. Give one "
            "label for each row, such as table['group']."
        )
    codes, found = pd.factorize(values)
    names = [_plain(each) for each in found]
    blank = [code for code, name in enumerate(names) if not str(name).strip()]
    if len(missing := np.flatnonzero(np.isin(codes, [-1, *blank]))):
        raise InputError(
            f"The label is missing in {counted(len(missing), 'row')}, first in row "
            f"{missing[0] + 1}. Drop those rows, or give them a label of their own."
        )
    if len({type(name) for name in names}) > 1:
        is_numbers = all(type(name) in (int, float) for name in names)
        names = [float(name) if is_numbers else str(name) for name in names]
    given = sorted(set(names), key=_natural_order)
    if len(given) > MOST_GROUPS:
        raise InputError(
            f"The labels have {len(given):,} different values, such as {listing(given, 3)}, and "
            f"at most {MOST_GROUPS} groups can be compared. Give groups, not ids or measurements."
        )
    return np.array([given.index(name) for name in names])[codes], Names(tuple(given))


def _plain(label: Any) -> Any:
    """Return a label as a value that JSON can hold."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, float) and np.isfinite(label):
        return int(label) if label.is_integer() else label
    return label if isinstance(label, int) else str(label)


def _natural_order(name: Any) -> Any:
    """Return a key by which "c2" comes before "c10"."""
    if not isinstance(name, str):
        return name
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))], name


def _refuse_too_few(labels: np.ndarray, names: Names) -> None:
    """Refuse one group, or a group with under two rows whose weights are not 0."""
    if len(names.given) < 2:
        raise InputError(
            f"The labels have one group, {names.given[0]!r}, so there is nothing to compare it "
            "with. Give at least two."
        )
    sizes = np.bincount(labels, minlength=len(names.given))
    if lone := [names.given[k] for k in np.flatnonzero(sizes < 2)]:
        raise InputError(
            f"A group needs at least two rows, and these labels have one row or none that counts: "
            f"{listing(lone)}. Drop those rows, or join them to another group."
        )


def with_all_labels(result: Result, sample: Sample, labels: np.ndarray) -> Result:
    """Return a result over the user's rows in which each has its own label, whatever its weight.

    Identical rows may be in different groups, so the result also knows the table by its digest.
    """
    auto = result.auto
    assert auto is not None
    keys = Predictor(result).encode(sample.whole, Extras(None, sample.frame)).keys
    view, names = replace(auto.views[0], labels_=labels), replace(auto.names, table=digest(keys))
    auto = replace(auto, views=(view,), names=names)
    return replace(result, labels=labels, partition=labels, auto=auto)
