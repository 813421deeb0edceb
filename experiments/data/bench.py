"""Real tables with known groups, listed in ``bench/index.csv`` beside the data folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.data.dataset import Dataset
from experiments.framework.config import check_choice
from gpuvarsel import InputError

KINDS = ("expression", "counts", "narrow", "mixed")


@dataclass(frozen=True)
class Bench:
    """A folder of ``index.csv``, the tables that it lists, and ``other_labels/NAME.csv``."""

    folder: Path

    @classmethod
    def beside(cls, data_folder: str | Path | None) -> "Bench":
        """The folder ``bench`` beside ``data.folder``, which ``GPUVARSEL_DATA`` sets."""
        if not data_folder:
            raise InputError(
                "The bench tables are looked for beside the data folder, and none is named. "
                "Set GPUVARSEL_DATA or data.folder."
            )
        return cls(Path(data_folder).expanduser().resolve().parent / "bench")

    def index(self) -> pd.DataFrame:
        """One row for each table, by name: its ``kind``, its ``file`` and whatever else is told."""
        file = self.folder / "index.csv"
        index = _read(file, dtype={"name": str})
        if absent := sorted({"name", "kind", "file"} - set(index)):
            raise InputError(f"{file} has no column {absent[0]!r}. Add it.")
        if index["name"].duplicated().any():
            raise InputError(f"{file} lists a name twice. List each table once.")
        for kind in index["kind"].unique():
            check_choice(f"A kind in {file}", kind, KINDS)
        return index.set_index("name")

    def with_more(self) -> pd.DataFrame:
        """The index, and those of the folders ``more`` and ``fresh``. ``part`` says which."""
        parts = [self.index().assign(part="first")]
        for part in "more", "fresh":
            if (file := self.folder / part / "index.csv").is_file():
                more = _read(file, dtype={"name": str}).set_index("name")
                parts.append(more.assign(part=part, file=f"{part}/" + more["file"]))
        return pd.concat(parts)

    def load(self, name: str) -> Dataset:
        """A table with its values as they are in the file, and the groups of its ``class``."""
        file = self._file(name)
        table = _read(file)
        if "class" not in table:
            raise InputError(f"{file} has no column 'class'. Put the known groups in it.")
        truth = pd.factorize(table.pop("class"))[0].astype(np.int64)
        return Dataset(name, table, truth)

    def other_labels(self, name: str) -> pd.DataFrame:
        """Further labels of a table's rows, in their order. Empty if there are none."""
        self._file(name)
        part = str(self.with_more().loc[name, "part"])
        file = self.folder / ("" if part == "first" else part) / "other_labels" / f"{name}.csv"
        # With one column, a missing label is a blank line.
        return _read(file, skip_blank_lines=False) if file.is_file() else pd.DataFrame()

    def with_batches(self) -> pd.DataFrame:
        """The tables that have a batch, whole and unbalanced, with the rivals' results on them."""
        return _read(self.folder / "batches.csv").set_index(["name", "rows"])

    def sorted_groups(self, name: str) -> np.ndarray:
        """Each row's known group, numbered in sorted order."""
        return pd.factorize(_read(self._file(name), usecols=["class"])["class"], sort=True)[0]

    def _file(self, name: str) -> Path:
        index = self.with_more()
        check_choice("A bench table", name, index.index)
        return self.folder / str(index.loc[name, "file"])


def _read(file: Path, **options: object) -> pd.DataFrame:
    if not file.is_file():
        raise InputError(f"There is no {file}. Put it there, or name another data folder.")
    return pd.read_csv(file, float_precision="round_trip", low_memory=False, **options)
