"""A few variables that reproduce a model's clusters."""

import json
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel import __version__
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.matrix import as_table, names_of
from gpuvarsel.errors import InputError, counted, listing, warn
from gpuvarsel.io.common.names import as_model_names
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.results import model_file, stored
from gpuvarsel.results.names import NUMBERS, Names
from gpuvarsel.results.off_scale import JUDGED_ROWS, OFF_SCALE, is_off_scale
from gpuvarsel.results.panel_profiles import implied
from gpuvarsel.results.result import Result
from gpuvarsel.results.stored import Arrays
from gpuvarsel.results.terms import Terms

FORMAT, VERSION = "gpuvarsel-panel", 1

_ARRAYS = ("columns", "clusters", "slopes", "intercepts", "agreements", "by_cluster")
_PLAIN = ("accuracy", "n_columns", "n_rows", "n_folds", "added")
#: Rows are labelled this many at a time.
_ROWS = 1 << 14


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """The result of ``panel``: ``variables``, ``curve``, ``agreement``, ``predict`` and ``save``.

    Attributes:
        schema: Of its own variables, which are these ``columns`` of the model's ``n_columns``.
        slopes, intercepts: Of a multinomial logistic regression of the ``clusters`` on the terms.
        added, agreements: The variable that each size adds, and that size's held-out agreement.
        by_cluster: Each cluster's held-out agreement, at the panel's size.
        accuracy: The agreement that was asked for.
        n_rows, n_folds: Of the cross-validation.
        mixture: The clusters' profiles in its variables. A panel of version 0.3.0 has none.
    """

    schema: Schema
    terms: Terms
    columns: np.ndarray
    clusters: np.ndarray
    slopes: np.ndarray
    intercepts: np.ndarray
    agreements: np.ndarray
    by_cluster: np.ndarray
    accuracy: float
    n_columns: int
    n_rows: int
    n_folds: int
    added: list[str]
    mixture: Mixture | None = None
    names: Names = NUMBERS

    @property
    def profiles(self) -> Mixture:
        """The clusters' distributions after any logarithms, or those that the slopes suggest."""
        return self.mixture or implied(self.terms, self.slopes, self.intercepts, self.clusters)

    @property
    def variables(self) -> list[str]:
        """In the order in which they were chosen; in the table's own, if it needs them all."""
        return list(self.schema.names)

    @property
    def curve(self) -> pd.Series:
        """By the number of variables, the share of held-out rows that got the model's cluster."""
        sizes = pd.RangeIndex(1, len(self.agreements) + 1, name="n_variables")
        return pd.Series(self.agreements, sizes, name="agreement", copy=True)

    @property
    def agreement(self) -> float:
        """The curve at the panel's own size."""
        return float(self.agreements[len(self.columns) - 1])

    @property
    def is_enough(self) -> bool:
        return self.agreement >= self.accuracy

    def predict(self, X: Any) -> np.ndarray:
        """Assign each row to a cluster, from the panel's columns alone.

        Parameters
        ----------
        X : table
            With values as they were given to the fit. Columns are matched by name. Without names,
            give the whole table, or just the ``variables``.

        Returns
        -------
        array (row,)

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture, panel
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, random_state=0).fit(X)
        >>> few = panel(model, X)
        >>> few.predict(X[few.variables].iloc[[0, 149]]).tolist()
        [1, 0]
        """
        matrix = self.schema.encode(self._own_columns(as_table(X)))
        cells = np.array(matrix.toarray() if sparse.issparse(matrix) else matrix, float)
        if n_rows := int(np.isnan(cells[:, self.terms.faintest.isnan().numpy()]).any(1).sum()):
            warn(
                f"The panel's columns have missing values in {counted(n_rows, 'row')}. Each "
                "counts as a usual value, so those labels are less sure."
            )
        slopes = self.slopes.reshape(-1, len(self.clusters))
        scores = [
            self.terms.of(part).flatten(1).numpy() @ slopes + self.intercepts
            for part in torch.from_numpy(cells).split(_ROWS)
        ]
        labels, some = (
            self.clusters[np.vstack(scores).argmax(1)],
            subsample_indices(len(cells), JUDGED_ROWS),
        )
        numbers = self.terms.numbers(torch.from_numpy(cells[some]))
        if is_off_scale(self.profiles, numbers, torch.from_numpy(labels[some])):
            warn(OFF_SCALE)
        return self.names.labels(labels)

    def _own_columns(self, table: Any) -> Any:
        names, own, width = names_of(table), self.schema.names, table.shape[1]
        names = names and as_model_names(names, own)
        is_whole = width == self.n_columns
        if names is not None and (self.schema.named or set(own) <= set(names)):
            if is_whole and [names[j] for j in self.columns] == own:
                places = self.columns.tolist()
            elif absent := [name for name in own if name not in names]:
                raise InputError(
                    f"The table lacks the panel's columns {listing(absent)}. Add them."
                )
            elif names == own:
                return table
            elif any(names.count(name) > 1 for name in own):
                raise InputError("Column names repeat, so give just the panel's, in its order.")
            else:
                places = [names.index(name) for name in own]
        elif is_whole or width == len(own):
            places = self.columns.tolist() if is_whole else list(range(width))
        else:
            raise InputError(
                f"X has {counted(width, 'column')} without names. Give the panel's {len(own):,} in "
                f"the order of its variables, or all {self.n_columns:,} of the fitted table."
            )
        return table.iloc[:, places] if isinstance(table, pd.DataFrame) else table[:, places]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the panel to a safetensors file, which ``gpuvarsel.load`` opens.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture, load, panel
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, random_state=0).fit(X)
        >>> few = panel(model, X)
        >>> few.save("panel.safetensors")
        >>> load("panel.safetensors").variables == few.variables
        True
        """
        model_file.write_content(path, dumps(self))

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the file, which every later version reads."""
        return loads, (dumps(self), "The pickle")

    def __repr__(self) -> str:
        return f"Panel(variables={self.variables!r}, agreement={self.agreement:.3f})"


def dumps(panel: Panel) -> bytes:
    """Return the content of a panel's file."""
    arrays = {name: getattr(panel, name) for name in _ARRAYS}
    arrays |= {name: v.numpy() for name, v in stored.from_record(panel.terms, "terms.").items()}
    if panel.mixture is not None:
        arrays |= stored.from_mixture(panel.mixture, "profiles.")
    plain = {name: getattr(panel, name) for name in _PLAIN} | {"written_by": __version__}
    plain |= {"cluster_names": panel.names.given} if panel.names else {}
    description = json.dumps(plain | model_file.from_schema(panel.schema))
    return model_file.sealed(FORMAT, VERSION, description, arrays)


def loads(content: bytes, name: str) -> Panel:
    """Return the panel in a file's content. ``name`` is for messages."""
    return model_file.unsealed(content, name, FORMAT, VERSION, _decode)


def _decode(description: dict[str, Any], arrays: Arrays) -> Panel:
    plain: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
    terms = {name: torch.from_numpy(v) for name, v in arrays.items() if name.startswith("terms.")}
    return Panel(
        model_file.to_schema(description),
        stored.to_record(Terms, terms, "terms."),
        mixture=stored.to_mixture(arrays, "profiles.") if "profiles.weights" in arrays else None,
        names=Names(tuple(description.get("cluster_names", ()))),
        **plain,
        **{name: description[name] for name in _PLAIN},
    )


def read_either(path: str | PathLike[str]) -> Panel | Result:
    """Return a saved panel or a saved model, whichever the file holds."""
    content, name = model_file.content_of(path)
    is_panel = model_file.metadata_of(content).get("format") == FORMAT
    return loads(content, name) if is_panel else model_file.loads(content, name)
