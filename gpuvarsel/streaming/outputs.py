"""What a command's outputs need of a table that stays on disk."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpuvarsel.data.extras import Extras
from gpuvarsel.preparation.blocks import spaced
from gpuvarsel.results.narrowing import on_columns, on_rows
from gpuvarsel.results.origin import Ledger
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.run import Shown
from gpuvarsel.streaming import predicting, settings
from gpuvarsel.streaming.stream import Stream


@dataclass(frozen=True)
class Outputs:
    """A model, and the stream that it was fitted to."""

    model: Predictor
    stream: Stream
    extras: Extras

    @property
    def ledger(self) -> Ledger:
        return self.stream.ledger

    def memberships(self) -> Iterator[np.ndarray]:
        return predicting.memberships(self.model, self.stream, self.extras, is_judged=False)

    def shown(self) -> Shown:
        """A sample in which every cluster has rows; of a wide table, in its leading columns."""
        result, stream, auto = self.model.result, self.stream, self.model.result.auto
        columns = None if auto is None else auto.classifier.columns
        if auto is None and stream.is_wide:
            modelled, most = result.schema.layout.columns, settings.DRAWN_COLUMNS
            columns = np.union1d(result.ranked[:most], modelled[spaced(len(modelled), most)])
        n_cells = stream.row_cells if columns is None else len(columns)
        count = int(
            np.clip(stream.n_cells_drawn / n_cells, settings.FEWEST_ROWS, settings.DRAWN_ROWS)
        )
        finest = auto.levels[-1].labels_ if auto and auto.levels else result.labels
        members = (np.flatnonzero(finest == k) for k in range(finest.max() + 1))
        some = [each[spaced(len(each), settings.DRAWN_OF_EACH)] for each in members]
        rows = np.union1d(spaced(len(finest), count), np.concatenate(some))

        result = on_rows(result, rows)
        model = replace(
            self.model, result=result if columns is None else on_columns(result, columns)
        )
        extras = Extras(*(None if each is None else each.iloc[rows] for each in self.extras))
        encoded = model.encode(stream.on(rows, columns).numbers("drawing a sample"), extras)
        if auto is None and columns is not None:
            membership = np.vstack([*predicting.memberships(self.model, stream.on(rows))])
        else:
            membership = model.membership(encoded)
        return Shown(model, encoded, membership, stream.table.index[rows])
