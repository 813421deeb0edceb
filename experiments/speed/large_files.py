"""Tables larger than memory, written chunk by chunk. Their rows are sorted by their groups."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.speed import cells
from gpuvarsel.io.common.extras import require
from gpuvarsel.io.common.files import BED_SIGNATURE

FILLED = 0.03
#: Each cell type's share of the cells, with a row for each family.
TYPE_SHARES = np.array(
    [[0.25, 0.12, 0.04], [0.18, 0.08, 0.01], [0.14, 0.05, 0.002], [0.08, 0.03, 0.018]]
)
#: The planted clusters of a wide table, and the share of its columns in which they differ.
CLUSTER_SHARES, RELEVANT = np.array([0.45, 0.33, 0.22]), 0.002
#: A relevant column has its clusters, in any order, at -1, 0 and 1 times this from its centre: in
#: standard deviations, or in the allele's frequency.
MEAN_SHIFT, FREQUENCY_SHIFT = 1.0, 0.2
SUFFIXES = {"cells": ".h5ad", "dosages": ".bed", "gaussian": ".zarr"}
_BLOCK = 4_000_000
_CELLS_A_BLOCK, _TICKETS = 1000, 1 << 24


@dataclass(frozen=True)
class LargeFile:
    """``kind`` is one of ``SUFFIXES``. The truth follows from these four, without the file."""

    kind: str
    n_rows: int
    n_columns: int
    seed: int

    @property
    def groups(self) -> np.ndarray:
        shares = TYPE_SHARES.ravel() if self.kind == "cells" else CLUSTER_SHARES
        ends = np.round(np.cumsum([0, *shares]) * self.n_rows).astype(int)
        return np.repeat(np.arange(len(shares)), np.diff(ends))

    @property
    def relevant(self) -> np.ndarray:
        """The positions of a wide table's planted columns, which its names hold too."""
        count = max(round(RELEVANT * self.n_columns), 1)
        return np.sort(self._random(0).choice(self.n_columns, count, replace=False))

    def within(self, folder: Path) -> Path:
        """The file, which is written unless it is there. It gets its name once it is whole."""
        name = f"{self.kind}-{self.n_rows}x{self.n_columns}-seed{self.seed}{SUFFIXES[self.kind]}"
        if not (folder / name).exists():
            write = {"cells": self._cells, "dosages": self._dosages, "gaussian": self._gaussian}
            with _moved_when_whole(folder / name) as draft:
                write[self.kind](draft)
        return folder / name

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    def _cells(self, path: Path) -> None:
        types = self.groups
        with require("h5py", extra="dask").File(path, "w") as file:
            _write_names(file, types, self.n_columns)
            matrix = file.create_group("X")
            matrix.attrs.update(_encoding("csr_matrix") | {"shape": (self.n_rows, self.n_columns)})
            growing = {"shape": (0,), "maxshape": (None,), "chunks": (min(self.n_rows, 1 << 18),)}
            data = matrix.create_dataset("data", dtype=np.float32, **growing)
            indices = matrix.create_dataset("indices", dtype=np.int32, **growing)
            lengths = [np.zeros(1, np.int64)]
            for counts, genes, n_filled in _counts(self._random(1), types, self.n_columns):
                for stored, new in (data, counts), (indices, genes):
                    stored.resize((len(stored) + len(new),))
                    stored[len(stored) - len(new) :] = new
                lengths.append(n_filled)
            # SciPy wants the type of the indices here, if that can hold them.
            whole = np.int32 if len(data) < 2**31 else np.int64
            matrix["indptr"] = np.concatenate(lengths).cumsum().astype(whole)

    def _shifts(self, random: np.random.Generator) -> Iterator[np.ndarray]:
        """For each block of columns, each one's -1, 0 and 1 by cluster, or zeros."""
        shifts = np.zeros((self.n_columns, len(CLUSTER_SHARES)), np.float32)
        shifts[self.relevant] = [random.permutation([-1, 0, 1]) for _ in self.relevant]
        for first in range(0, self.n_columns, self._step):
            yield shifts[first : first + self._step]

    @property
    def _step(self) -> int:
        return min(max(_BLOCK // self.n_rows, 1), self.n_columns)

    def _dosages(self, path: Path) -> None:
        random, clusters = self._random(1), self.groups
        with path.with_suffix(".fam").open("w") as fam, path.with_suffix(".bim").open("w") as bim:
            fam.writelines(f"0 row{row} 0 0 0 -9\n" for row in range(self.n_rows))
            bim.writelines(f"1 x{j} 0 {j + 1} A G\n" for j in range(self.n_columns))
        with path.open("wb") as bed:
            bed.write(BED_SIGNATURE)
            for shifts in self._shifts(random):
                lowest = np.where(shifts.any(axis=1), 0.05 + FREQUENCY_SHIFT, 0.05)
                frequencies = random.uniform(lowest, 0.5)[:, None] + FREQUENCY_SHIFT * shifts
                bed.write(_packed_calls(random, frequencies, clusters).tobytes())

    def _gaussian(self, path: Path) -> None:
        random, clusters = self._random(1), self.groups
        top = require("zarr", extra="dask").open_group(path, mode="w")
        _write_names(top, clusters, self.n_columns)
        shape, chunks = (self.n_rows, self.n_columns), (self.n_rows, self._step)
        matrix = top.zeros(name="X", shape=shape, chunks=chunks, dtype="f4")
        matrix.attrs.update(_encoding("array", "0.2.0"))
        for number, shifts in enumerate(self._shifts(random)):
            block = random.standard_normal((self.n_rows, len(shifts)), np.float32)
            first = number * self._step
            matrix[:, first : first + len(shifts)] = block + MEAN_SHIFT * shifts.T[clusters]


@contextmanager
def _moved_when_whole(path: Path) -> Iterator[Path]:
    """A path to write to. What is written beside it is moved first."""
    folder = path.with_name(f".{path.name}.partial")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    try:
        yield folder / path.name
        for file in sorted(folder.iterdir(), key=lambda file: file.name == path.name):
            file.replace(path.with_name(file.name))
    finally:
        shutil.rmtree(folder)


def _encoding(name: str, version: str = "0.1.0") -> dict[str, Any]:
    return {"encoding-type": name, "encoding-version": version}


def _write_names(top: Any, groups: np.ndarray, n_columns: int) -> None:
    """All of an AnnData but its matrix."""
    write = require("anndata.io", extra="dask").write_elem
    top.attrs.update(_encoding("anndata"))
    ids = pd.Index([f"row{row}" for row in range(len(groups))], dtype=object)
    types = pd.Index([f"type{group}" for group in range(groups.max() + 1)], dtype=object)
    write(top, "obs", pd.DataFrame({"type": pd.Categorical.from_codes(groups, types)}, ids))
    names = pd.Index([f"x{column}" for column in range(n_columns)], dtype=object)
    write(top, "var", pd.DataFrame(index=names))


def _packed_calls(
    random: np.random.Generator, frequencies: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """Calls in Hardy-Weinberg proportions. PLINK writes 2, 1 and 0 copies as 0, 2 and 3."""
    sizes = np.bincount(clusters, minlength=frequencies.shape[1])
    draws = random.integers(1 << 16, size=(len(frequencies), len(clusters)), dtype=np.uint16)
    two, some = (
        np.repeat((chance * (1 << 16)).astype(np.uint16), sizes, axis=1)
        for chance in (frequencies**2, 1 - (1 - frequencies) ** 2)
    )
    calls = 2 * (draws >= two).view(np.uint8) + (draws >= some)
    calls = np.pad(calls, ((0, 0), (0, -len(clusters) % 4)))
    return calls[:, ::4] | calls[:, 1::4] << 2 | calls[:, 2::4] << 4 | calls[:, 3::4] << 6


def _counts(
    random: np.random.Generator, types: np.ndarray, n_genes: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each block of cells, its counts, their genes, and how many each cell has.

    A Poisson number of molecules, each of which draws its gene, gives Poisson counts at a cost
    that does not grow with the zeros.
    """
    profiles = _profiles(random, n_genes)
    spread = np.exp(cells.DEPTH_SPREAD * random.standard_normal(400))
    typical = profiles[random.choice(len(profiles), len(spread), p=TYPE_SHARES.ravel())]
    scale = cells.scale_for(spread[:, None] * typical, FILLED)
    for profile, size in zip(profiles, np.bincount(types, minlength=len(profiles)), strict=True):
        ends = np.round(np.cumsum([0, *profile]) * min(_TICKETS, 1000 * n_genes)).astype(int)
        urn = np.repeat(np.arange(n_genes, dtype=np.min_scalar_type(n_genes)), np.diff(ends))
        for first, last in pairwise([*range(0, size, _CELLS_A_BLOCK), size]):
            totals = random.poisson(scale * random.lognormal(0, cells.DEPTH_SPREAD, last - first))
            starts = np.arange(len(totals) + 1, dtype=np.int32) * n_genes
            places = np.repeat(starts[:-1], totals)
            places += urn.take(random.integers(len(urn), size=len(places), dtype=np.uint32))
            places.sort()
            firsts = np.flatnonzero(np.diff(places, prepend=np.int32(-1)) != 0)
            counts, places = np.diff(firsts, append=len(places)), places[firsts]
            n_filled = np.diff(np.searchsorted(places, starts))
            yield counts.astype(np.float32), places - np.repeat(starts[:-1], n_filled), n_filled


def _profiles(random: np.random.Generator, n_genes: int) -> np.ndarray:
    """Each type's shares of the genes. A family changes some genes, and each type some more."""
    abundance = random.lognormal(0, cells.ABUNDANCE_SPREAD, n_genes)
    families = [abundance * cells.changes(random, abundance) for _ in TYPE_SHARES]
    profiles = np.repeat(families, TYPE_SHARES.shape[1], axis=0)
    for profile in profiles:
        profile *= cells.changes(random, abundance)
    return profiles / profiles.sum(axis=1, keepdims=True)
