"""Figures of a fitted ``AutoMixture`` or ``VarSelMixture``.

Each function returns a matplotlib ``Figure``, which shows itself in a notebook and has ``savefig``.
None of them uses pyplot or changes ``rcParams``. Where one takes ``X``, that may be the fitted
table or new rows, in any form that ``predict`` takes, and with ``covariates`` as there.
"""

from gpuvarsel.plots.certainties import certainty
from gpuvarsel.plots.criteria import criterion
from gpuvarsel.plots.distributions import distribution
from gpuvarsel.plots.heatmaps import heatmap
from gpuvarsel.plots.powers import discriminative_power
from gpuvarsel.plots.profile_lines import profiles
from gpuvarsel.plots.projections import projection
from gpuvarsel.plots.splits import gaps

__all__ = [
    "certainty",
    "criterion",
    "discriminative_power",
    "distribution",
    "gaps",
    "heatmap",
    "profiles",
    "projection",
]
