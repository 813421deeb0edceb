"""Genes that often make clusters of no interest: of sex, mitochondria or ribosomes; controls."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpuvarsel.io.common import known_names
from gpuvarsel.judging.balanced_sample import BalancedSample, observed_mean

#: A share needs this many genes of its own, and any set this many others beside it.
LEAST_GENES, LEAST_OTHERS = 3, 10

_SETS = {
    "sex": (known_names.MALE_GENE, known_names.FEMALE_GENE, known_names.ESCAPING_GENE),
    "mitochondrial": (known_names.MITOCHONDRIAL_GENE,),
    "ribosomal": (known_names.RIBOSOMAL_GENE,),
    "control": (re.compile(f"(?:{known_names.CONTROL_PROBE.pattern}).*"),),
}
# A gene may follow its assay, genome or id, as in rna:XIST, and precede a version or an id.
_BEFORE, _AFTER = r"(?:.*[:|_ (])?", r"(?:\.\d+)?(?:[|_ ()].*)?"


class GeneSet(NamedTuple):
    """Each gene's sign is its part in the set's score: male genes less female ones, or a sum."""

    name: str
    columns: np.ndarray
    signs: np.ndarray


def gene_sets(names: Sequence[str], leading: Sequence[int] | None = None) -> list[GeneSet]:
    """Return the sets of which there are enough genes, with one among any ``leading`` columns."""

    def signs_of(columns: Iterable[int], lists: Sequence[re.Pattern[str]]) -> dict[int, int]:
        within = [re.compile(f"{_BEFORE}(?:{each.pattern}){_AFTER}", each.flags) for each in lists]
        pairs = list(zip((1, -1, 0), within, strict=False))
        return {j: sign for j in columns for sign, known in pairs if known.fullmatch(names[j])}

    found = []
    for name, lists in _SETS.items():
        if leading is not None and not signs_of(leading, lists):
            continue
        signs = signs_of(range(len(names)), lists)
        is_enough = sum(map(abs, signs.values())) >= (1 if name == "sex" else LEAST_GENES)
        if is_enough and len(names) - len(signs) >= LEAST_OTHERS:
            columns = sorted(signs)
            found.append(GeneSet(name, np.array(columns), np.array([signs[j] for j in columns])))
    return found


def levelled(sample: BalancedSample, genes: GeneSet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's score, these genes' cells and the others', free of the others' depth."""
    is_own = np.isin(sample.columns, genes.columns)
    others = sample.values[:, ~is_own]
    level = observed_mean(others, 1)[:, None]
    is_logged = (others < 0).any()
    cells = sample.values - level if is_logged else sample.values / level.clip(min=1e-300)
    own, signs = cells[:, is_own], genes.signs[np.isin(genes.columns, sample.columns)]
    if genes.name == "sex":
        # Each of these is on or off, however abundant it is.
        own = own - observed_mean(own, 0)
        own /= np.sqrt(observed_mean(own**2, 0)).clip(min=1e-150)
    return observed_mean(own * signs, 1), own, cells[:, ~is_own]
