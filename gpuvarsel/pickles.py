"""Opens earlier versions' pickles, which name modules and private classes that are gone.

A pickle imports each class by the name that it had. A finder answers for the modules that are gone.
It gives today's class for a public name, and for a private one a bare record, which only receives
its fields. ``unpacked`` turns those records into the contents of a model file of format 1, so that
they go the way of any saved model, and no private class has to keep its shape for their sake.

The package installs the finder on import, so this module must stay quick to load.
"""

import json
import sys
from collections import namedtuple
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class Record:
    """The fields of a private object of version 0.1.0."""


def _part(name: str) -> type:
    """A record of some variables' parameters, which a model file calls ``name``."""
    return type(name, (Record,), {"name_in_file": name})


#: What each module that is gone still offers: a class, or the module that has that name today.
FORMER: dict[str, dict[str, type | str]] = {
    "gpuvarsel.estimator": {"VarSelMixture": "gpuvarsel", "load": "gpuvarsel"},
    "gpuvarsel.evidence": {"integrated_likelihood": "gpuvarsel"},
    "gpuvarsel.checks": {
        "significance": "gpuvarsel",
        "stability": "gpuvarsel",
        "Significance": "gpuvarsel.results.judgements",
        "Stability": "gpuvarsel.results.judgements",
    },
    "gpuvarsel.io.files": {"MissingFileError": "gpuvarsel.errors"},
    "gpuvarsel.plots._style": {"Plot": "gpuvarsel.plots.style"},
    "gpuvarsel.core.explore.separation": {"Split": "gpuvarsel.core.explore.gap_test"},
    "gpuvarsel.result": {"Result": Record},
    "gpuvarsel.core.build": {
        "Layout": namedtuple("Layout", "continuous counts categorical n_levels levels")
    },
    "gpuvarsel.core.mixture": {"Mixture": Record},
    "gpuvarsel.core.families": {},
    "gpuvarsel.core.families.gaussian": {"GaussianMarginals": _part("continuous")},
    "gpuvarsel.core.families.poisson": {"PoissonMarginals": _part("count")},
    "gpuvarsel.core.families.categorical": {"CategoricalMarginals": _part("categorical")},
    "gpuvarsel.core.full": {},
    "gpuvarsel.core.full.mixture": {
        "FullMixture": Record,
        "JointGaussian": _part("joint"),
        "Regression": _part("regression"),
    },
}


class _Finder:
    """Finds and loads the modules of ``FORMER``."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in FORMER else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's plain module will do."""

    def exec_module(self, module: ModuleType) -> None:
        for name, item in FORMER[module.__name__].items():
            found = getattr(import_module(item), name) if isinstance(item, str) else item
            setattr(module, name, found)


def answer_for_former_modules() -> None:
    """The finder comes last, so it is asked only for what no other one finds."""
    sys.meta_path.append(_Finder())


def unpacked(record: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    """The description and the arrays that version 0.1.0 would have saved of this result."""
    import numpy as np

    fields = dict(vars(record))
    # The schema's module is still there, so it comes as today's class, with the fields of then.
    schema, mixture = vars(fields.pop("schema")), fields.pop("mixture")
    arrays = {name: fields.pop(name) for name in ("labels", "partition", "support", "power")}
    arrays["weights"] = mixture.weights.numpy()
    for group in ("apart", "shared"):
        for part in getattr(mixture, group):
            for name, tensor in vars(part).items():
                arrays[f"{group}.{part.name_in_file}.{name}"] = tensor.numpy()
    if not isinstance(prior := fields["settings"]["prior"], str):
        fields["settings"] = fields["settings"] | {"prior": vars(prior)}
    description = fields | {
        "names": schema["names"],
        "named": schema["named"],
        "kinds": schema["kinds"].tolist(),
        "levels": {j: values.tolist() for j, values in schema["levels"].items()},
        "level_labels": schema["labels"],
    }
    # joblib may have mapped the arrays from the pickle's file, which the model must outlive.
    copies = {name: np.array(array, order="C") for name, array in arrays.items()}
    return json.loads(json.dumps(description)), copies
