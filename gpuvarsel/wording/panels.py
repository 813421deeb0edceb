"""A panel, in words."""

from gpuvarsel.results.panel import Panel
from gpuvarsel.wording.phrases import counted, joined

NO_CLUSTERS = "There is one cluster, so there is nothing for a panel to reproduce."
#: A cluster is lost if under this share of its held-out rows get it back.
LOST = 0.5


def finding(panel: Panel) -> str:
    count = len(panel.variables)
    return (
        f"{counted(count, 'variable')} give{'s' * (count == 1)} {panel.agreement:.1%} of held-out "
        f"rows the model's own cluster, in a {panel.n_folds}-fold cross-validation of "
        f"{panel.n_rows:,} rows that chose the variables afresh in each fold."
    )


def cautions(panel: Panel) -> list[str]:
    found = []
    if not panel.is_enough:
        found.append(
            f"An agreement of {100 * panel.accuracy:g}% is out of reach. The best panel, of up to "
            f"{counted(len(panel.curve), 'variable')}, has {len(panel.variables)} and reaches "
            f"{panel.agreement:.1%}. Fewer clusters, or a coarser level, are easier to reproduce."
        )
    if lost := [panel.names.long(k) for k in panel.clusters[panel.by_cluster < LOST]]:
        found.append(f"The panel misses most rows of {joined(lost)}, so do not rely on it there.")
    return found
