"""A fitted model as a fragment of HTML: no script, and colours that suit light and dark themes."""

import numpy as np

from gpuvarsel.estimator import VarSelMixture
from gpuvarsel.report import wording
from gpuvarsel.report.profiles import profiles
from gpuvarsel.report.rendering import environment

_PROFILES = 10


def card(model: VarSelMixture) -> str:
    sizes = {k: int(size) for k, size in enumerate(np.bincount(model.labels_)) if size}
    template = environment().get_template("notebook.html")
    return template.render(
        model=model,
        finding=wording.finding(model),
        explanation=wording.explanation(model),
        sizes=sizes,
        profiles=profiles(model, list(sizes), _PROFILES) if len(sizes) > 1 else [],
        n_selected=int(model.support_.sum()),
    )
