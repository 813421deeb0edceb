"""Find a table's clusters, how many there are, and which columns define them.

The names in ``__all__`` and the functions of ``gpuvarsel.plots`` are the public interface. They
load on first use, so that the command line can answer ``--help`` without importing torch.

Data takes the stages in this order:

1. read: ``io``, and ``data`` for a table in memory or on disk
2. encode: ``encoding``, and ``preparation`` for a raw table
3. search and refit: ``core``, which ``auto`` and ``fitting`` call and turn into ``results``
4. judge: ``judging``, and ``after`` for fit indices, standard errors, outcomes and panels
5. present: ``wording``, ``plots`` and ``report``

``pipeline`` runs stages 2 to 4 for the two front doors, ``estimators`` and ``cli``. Of a table that
stays on disk it searches a subsample, and ``streaming`` carries those clusters to all of it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpuvarsel.errors import FitWarning, InputError
from gpuvarsel.pickles import answer_for_former_modules

if TYPE_CHECKING:
    from gpuvarsel.core.prior import Prior
    from gpuvarsel.estimators.after import (
        fit_indices,
        membership_odds,
        panel,
        profiles,
        relate,
        residuals,
    )
    from gpuvarsel.estimators.annotated import annotate, from_anndata
    from gpuvarsel.estimators.auto import AutoMixture
    from gpuvarsel.estimators.checks import significance, stability
    from gpuvarsel.estimators.evidence import integrated_likelihood
    from gpuvarsel.estimators.labelled import from_labels
    from gpuvarsel.estimators.loading import load
    from gpuvarsel.estimators.many import fit_many
    from gpuvarsel.estimators.transferring import transfer
    from gpuvarsel.estimators.varsel import VarSelMixture
    from gpuvarsel.io import read_table

__version__ = "0.4.0"

__all__ = [
    "AutoMixture",
    "FitWarning",
    "InputError",
    "Prior",
    "VarSelMixture",
    "annotate",
    "fit_indices",
    "fit_many",
    "from_anndata",
    "from_labels",
    "integrated_likelihood",
    "load",
    "membership_odds",
    "panel",
    "profiles",
    "read_table",
    "relate",
    "residuals",
    "significance",
    "stability",
    "transfer",
]

_HOMES = {
    "AutoMixture": "estimators.auto",
    "Prior": "core.prior",
    "VarSelMixture": "estimators.varsel",
    "annotate": "estimators.annotated",
    "fit_indices": "estimators.after",
    "fit_many": "estimators.many",
    "from_anndata": "estimators.annotated",
    "from_labels": "estimators.labelled",
    "integrated_likelihood": "estimators.evidence",
    "load": "estimators.loading",
    "membership_odds": "estimators.after",
    "panel": "estimators.after",
    "profiles": "estimators.after",
    "read_table": "io",
    "relate": "estimators.after",
    "residuals": "estimators.after",
    "significance": "estimators.checks",
    "stability": "estimators.checks",
    "transfer": "estimators.transferring",
}

answer_for_former_modules()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"gpuvarsel.{_HOMES[name]}"), name)
    if name == "plots":
        return import_module("gpuvarsel.plots")
    raise AttributeError(f"module 'gpuvarsel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
