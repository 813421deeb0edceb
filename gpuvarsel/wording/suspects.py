"""What may explain the clusters: a fact to check and its remedy. See ``judging.confounders``."""

from collections.abc import Iterable, Sequence

from gpuvarsel.errors import listing
from gpuvarsel.io.common.patterns import flags_for
from gpuvarsel.wording.phrases import joined

#: Each warning has its suspect's remedy, and is known by that. Only flags follow the remedy.
REMEDIES = {
    "ids": (
        "If that part names the groups that you expected, all is well. If it names a subject that "
        "was measured several times, average each subject's rows and fit again. If it names a "
        "plate, a run or a batch, give it as the batch (batch, --batch)."
    ),
    "holes": (
        "Check whether those rows were measured less deeply, or in another batch. If so, leave out "
        "the rows or the columns with many missing values, and fit again."
    ),
    "total": (
        "If size or severity is what you are after, all is well. If it is depth, dilution or a "
        "style of answering, scale the rows to one total, or give the total as a covariate "
        "(covariates, --adjust)."
    ),
    "run": (
        "Check whether they say one thing many times, as linked markers do. If so, keep one of "
        "them, leave out the rest (--exclude), and fit again."
    ),
    "sex": "Unless sex is what you are after, leave out the genes that tell it, and fit again:",
    "mitochondrial": (
        "A high share often marks damaged cells or samples. Drop those rows, or leave out the "
        "genes and fit again:"
    ),
    "ribosomal": (
        "The share often reflects growth or the library's preparation. Unless that is what you are "
        "after, leave out the genes and fit again:"
    ),
    "control": "They measure the assay, and not the sample. Leave them out, and fit again:",
    "skip": "To cluster on what everyone was asked, leave these columns out:",
    "code": "If it means no answer, make it a missing value (NaN) and fit again:",
}


def part_of_ids(parts: list[str], clusters: list[str]) -> str:
    fact = f"{_which(clusters)} follow a part of the row ids: {listing(parts, 3)}."
    return f"{fact} {REMEDIES['ids']}"


def share_missing(clusters: list[str]) -> str:
    fact = f"{_which(clusters)} follow each row's share of missing values, and little else."
    return f"{fact} {REMEDIES['holes']}"


def total(clusters: list[str]) -> str:
    return f"{_which(clusters)} follow each row's total, and little else. {REMEDIES['total']}"


def run(names: list[str], clusters: list[str]) -> str:
    return (
        f"{_which(clusters)} follow one run of {len(names):,} neighbouring, near-identical "
        f"columns, {names[0]!r} to {names[-1]!r}. {REMEDIES['run']}"
    )


def genes(name: str, columns: Iterable[int], names: list[str], clusters: list[str]) -> str:
    own = [names[j] for j in columns]
    what = {"sex": "sex", "control": "control probes"}.get(name, f"the {name} share")
    fact = f"{_which(clusters)} follow {what}, and differ mainly in {listing(own, 4)}."
    return f"{fact} {REMEDIES[name]} {flags_for('--exclude', own, names)}."


def without_genes(sets: list[str]) -> str:
    return f"This view comes from fitting again without the {joined(sets)} genes."


def see_view(place: int) -> str:
    return f"View {place} is the grouping without them."


def _which(clusters: list[str]) -> str:
    return f"Clusters {joined(clusters)}" if clusters else "The clusters"


def found(warnings: Sequence[str]) -> dict[str, str]:
    """Return the suspects that a fit's warnings name, each with its fact."""
    return {
        name: warning.partition(remedy)[0].rstrip()
        for warning in warnings
        for name, remedy in REMEDIES.items()
        if remedy in warning
    }
