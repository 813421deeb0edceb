"""Find a table's clusters, how many there are, and which columns define them.

The names in ``__all__`` and the functions of ``gpuvarsel.plots`` are the public interface. They
load on first use, so that the command line can answer ``--help`` without importing torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpuvarsel.errors import FitWarning, InputError

if TYPE_CHECKING:
    from gpuvarsel.checks import significance, stability
    from gpuvarsel.core.prior import Prior
    from gpuvarsel.estimator import VarSelMixture, load
    from gpuvarsel.evidence import integrated_likelihood
    from gpuvarsel.io import read_table

__version__ = "0.1.0"

__all__ = [
    "FitWarning",
    "InputError",
    "Prior",
    "VarSelMixture",
    "integrated_likelihood",
    "load",
    "read_table",
    "significance",
    "stability",
]

_HOMES = {
    "Prior": "core.prior",
    "VarSelMixture": "estimator",
    "integrated_likelihood": "evidence",
    "load": "estimator",
    "read_table": "io",
    "significance": "checks",
    "stability": "checks",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"gpuvarsel.{_HOMES[name]}"), name)
    if name == "plots":
        return import_module("gpuvarsel.plots")
    raise AttributeError(f"module 'gpuvarsel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
