"""The steps that change a table's values before it is modelled, one in each file.

``base.Step`` says what a step must do. To add one, write its file and list it in ``STEPS``.
"""

from gpuvarsel.preparation.steps.adjustment import Adjustment
from gpuvarsel.preparation.steps.alignment import Alignment
from gpuvarsel.preparation.steps.base import Design, Step, changes_of, prepared
from gpuvarsel.preparation.steps.batch_effects import BatchEffects
from gpuvarsel.preparation.steps.bins import Bins
from gpuvarsel.preparation.steps.depth import Depth
from gpuvarsel.preparation.steps.dummies import Dummies
from gpuvarsel.preparation.steps.floor import Floor
from gpuvarsel.preparation.steps.latent_factors import LatentFactors
from gpuvarsel.preparation.steps.logarithm import Logarithm
from gpuvarsel.preparation.steps.row_centring import RowCentring

__all__ = ["STEPS", "Design", "Step", "changes_of", "prepared"]

#: Every kind of step that a model file may name. ``auto`` asks each in this order to ``propose``
#: itself for each block of measurements.
STEPS: list[type[Step]] = [
    Dummies,
    Depth,
    Logarithm,
    RowCentring,
    Floor,
    Adjustment,
    BatchEffects,
    LatentFactors,
    Bins,
    Alignment,
]
