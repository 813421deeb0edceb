"""Six views of a fitted ``VarSelMixture``.

Each function returns a matplotlib ``Figure``, which shows itself in a notebook and has ``savefig``.
None of them uses pyplot or changes ``rcParams``. Where one takes ``X``, that may be the fitted
table or new rows, in any form that ``predict`` takes.
"""

from gpuvarsel.plots._certainty import certainty
from gpuvarsel.plots._criterion import criterion
from gpuvarsel.plots._distribution import distribution
from gpuvarsel.plots._heatmap import heatmap
from gpuvarsel.plots._power import discriminative_power
from gpuvarsel.plots._projection import projection

__all__ = [
    "certainty",
    "criterion",
    "discriminative_power",
    "distribution",
    "heatmap",
    "projection",
]
