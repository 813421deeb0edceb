"""What was read from a file, and what was left out."""

import shlex

from gpuvarsel.errors import listing
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.sparse_table import Table
from gpuvarsel.results.origin import Origin
from gpuvarsel.wording.phrases import counted


def account(
    origin: Origin, table: Table | LazyTable, truth: str | None, n_missing: int
) -> list[str]:
    """Return what was read, and what was left out."""
    size = f"{counted(len(table), 'row')} and {counted(table.shape[1], 'variable')}"
    sentences = [f"Read {size} from {origin.name}."]
    if isinstance(table, LazyTable):
        sentences = [f"Opened {size} in {origin.name}, to be read in passes."]
    if n_missing:
        share = n_missing / table.size
        sentences.append(f"Missing: {counted(n_missing, 'cell')} ({100 * share:.2g}%).")
    sentences.append(about_ids(origin.id_column))
    if truth is not None:
        sentences.append(f"{truth!r} is set aside for comparison.")
    if origin.adjusted:
        sentences.append(f"Adjusting for {listing(origin.adjusted)}.")
    if origin.batch is not None:
        sentences.append(f"Batches come from {origin.batch!r}.")
    if origin.weights is not None:
        sentences.append(f"Weights come from {origin.weights!r}.")
    if origin.excluded:
        sentences.append(f"Excluded: {listing(origin.excluded)}.")
    return [" ".join(sentences), *origin.notes]


NO_CLUSTER_NEEDED = (
    "The table was loaded here, and the scheduler has no work: only .h5ad, Zarr and .bed files are "
    "read in passes."
)


def drawn(part: tuple[int, int], whole: tuple[int, int]) -> str:
    """Return what the report's plots show of a table that stays on disk."""
    sizes = zip(part, whole, ("rows", "columns"), strict=True)
    some = " and ".join(f"{n:,} of its {m:,} {noun}" for n, m, noun in sizes if n < m)
    return (
        f"The plots of rows draw a sample of the table: {some}"
        f"{', with extra rows of small clusters' * (part[0] < whole[0])}. Their counts, and any "
        "doubtful rows, are of that sample. The tables describe all of it."
    )


def about_ids(id_column: str | None) -> str:
    if id_column is None:
        return "There is no id column, so rows are numbered from 1."
    places = {"(header)": "the header", "(row names)": "the row names"}
    return f"Ids come from {places.get(id_column, repr(id_column))}."


def matched(n_rows: int, n_columns: int, file: str, id_column: str | None, unused: list) -> str:
    """Return what was read for a saved model."""
    return (
        f"Read {counted(n_rows, 'row')} of the model's {counted(n_columns, 'variable')} from "
        f"{file}. {about_ids(id_column)}"
        + (f" Not in the model: {listing(unused, 5)}." if unused else "")
    )


def maybe_truth(name: str) -> str:
    return (
        f"{name!r} is clustered like any other variable. If it holds known groups, pass "
        f"--truth {name} to set it aside; if not, give it a --kind."
    )


def maybe_weights(name: str) -> str:
    return (
        f"{name!r} looks like a survey weight, and is clustered like any other variable. If it is "
        f"one, pass --weights {shlex.quote(name)} or leave it out; if not, give it a --kind."
    )


def level_for_each_row(names: list[str]) -> str:
    return (
        f"Did not cluster {listing(names)}: a level for nearly every row makes an id, and no "
        "variable. If one is a measurement, give it --kind NAME=continuous."
    )
