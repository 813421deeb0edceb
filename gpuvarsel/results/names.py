"""What the clusters are called: their numbers, or the names that the user gave them."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Names:
    """Clusters are numbered from 0 everywhere inside. These are their names outside.

    Attributes:
        given: The user's label for each cluster. Empty if the clusters were found by a fit.
        table: The ``digest`` of the table that those labels belong to.
    """

    given: tuple[Any, ...] = ()
    table: str = ""

    def __bool__(self) -> bool:
        return bool(self.given)

    def short(self, cluster: int) -> str:
        """Return "2", or the user's name."""
        return str(self.given[cluster] if self.given else cluster)

    def long(self, cluster: int) -> str:
        """Return "cluster 2", or the user's name if that is no number."""
        name = self.short(cluster)
        return f"cluster {name}" if name.lstrip("-").isdigit() else name

    def labels(self, clusters: Any) -> Any:
        """Return an array of clusters as the user's labels."""
        return pd.Index(self.given).to_numpy()[clusters] if self.given else clusters

    def in_table(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table with the user's labels in its column ``cluster``."""
        if not self.given:
            return table
        return table.assign(cluster=self.labels(table["cluster"].to_numpy()))


#: The names of clusters that a fit found.
NUMBERS = Names()


def digest(fingerprints: np.ndarray) -> str:
    """Return a checksum of some rows in their order."""
    return hashlib.sha256(fingerprints.tobytes()).hexdigest()
