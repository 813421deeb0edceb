"""A saved model, as an estimator again."""

from os import PathLike
from typing import Any

import torch

from gpuvarsel.core.runtime.devices import choose_device
from gpuvarsel.estimators.auto import AutoMixture
from gpuvarsel.estimators.varsel import VarSelMixture
from gpuvarsel.results.panel import Panel, read_either
from gpuvarsel.results.result import Result, arguments_of


def load(
    path: str | PathLike[str], *, device: str | torch.device = "auto"
) -> AutoMixture | VarSelMixture | Panel:
    """Open a saved model or panel, whichever device it was fitted on.

    Parameters
    ----------
    path : str or path
        A file that ``save`` wrote, or the folder of a command's ``--out``.
    device : str or torch.device, default "auto"
        Where the model will predict.

    Returns
    -------
    AutoMixture, VarSelMixture or Panel
        Whichever was saved, fitted.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, load
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> model.save("iris.safetensors")
    >>> load("iris.safetensors").predict(X.iloc[[0, 149]]).tolist()
    [1, 0]
    """
    result = read_either(path)
    choose_device(device, 0)  # Refuse a bad device now, not at the first prediction.
    return result if isinstance(result, Panel) else estimator_of(result, device=device)


def estimator_of(result: Result, **machine: Any) -> Any:
    """Return the fitted estimator that shows a result."""
    kind = VarSelMixture if result.auto is None else AutoMixture
    model = kind(**arguments_of(result), **machine)
    model._show(result)
    return model
