"""What the formats of genotypes share: a row for each individual, and a dosage for each allele."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpuvarsel.io.common import limits
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.formats.matrices import from_matrix
from gpuvarsel.io.tidying.ids import as_ids
from gpuvarsel.io.tidying.selection import chosen

DOSAGE = np.float32


def check_shape(n_individuals: int, n_variants: int) -> None:
    """Refuse a table of dosages that is beyond the limits."""
    limits.check_width(n_variants)
    limits.check_size(np.dtype(DOSAGE).itemsize * n_individuals * n_variants)


def variant_name(id: str, chromosome: str, position: str, allele: str, other: str) -> str:
    """Return a name that ends in the counted allele, so that one for the other cannot match it.

    A place tells its one base, but not how many bases are replaced, so a longer ``other`` is named.
    """
    if id in ("", "."):
        id = f"{chromosome}:{position}" + f":{other}" * (len(other) > 1 and other.isalpha())
    return f"{id}_{allele}"


def from_dosages(
    dosages: np.ndarray, people: pd.DataFrame, names: list[str], options: ReadOptions, notes: Notes
) -> Raw:
    """Return a table of dosages. ``people`` has the ids as its index, and any annotations."""
    return from_matrix(dosages, with_ids(people, notes), pd.DataFrame(index=names), options)


def with_ids(people: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Return the individuals with their ids checked and typed."""
    return people.set_axis(as_ids(people.index.to_series(), people.index.name, notes))


def with_chosen_individuals(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    """Keep the individuals that ``columns`` picks, where the file has a column for each."""
    raw = replace(raw, transposed=True)
    if not options.columns or raw.ids is None:
        return raw
    is_chosen = chosen([str(name) for name in raw.ids], options, notes)
    return raw.rows(is_chosen)
