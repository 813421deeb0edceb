"""A saved model, as an estimator again."""

from os import PathLike

import torch

from gpuvarsel.core.runtime.devices import choose_device
from gpuvarsel.estimators.auto import AutoMixture
from gpuvarsel.estimators.varsel import VarSelMixture
from gpuvarsel.results.panel import Panel, read_either
from gpuvarsel.results.result import arguments_of


def load(
    path: str | PathLike[str], *, device: str | torch.device = "auto"
) -> AutoMixture | VarSelMixture | Panel:
    """Open a model or a panel that ``save`` wrote, on whichever device it was fitted."""
    result = read_either(path)
    choose_device(device, 0)  # Refuse a bad device now, not at the first prediction.
    if isinstance(result, Panel):
        return result
    model = (VarSelMixture if result.auto is None else AutoMixture)(
        **arguments_of(result), device=device
    )
    model._show(result)
    return model
