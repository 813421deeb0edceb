"""The estimator's advice, for someone who has only the command line."""

import re
from collections.abc import Sequence

_RESPELLINGS = (
    (re.compile(r"\b(?:n_components=range\([\d, ]+\)|covariance='\w+') \((--\w+ [\w-]+)\)"), r"\1"),
    (re.compile(r"\b(prepare|weighting)='(\w+)'"), r"--\1 \2"),
    (re.compile(r"\bAutoMixture \((gpuvarsel auto)\)"), r"'\1'"),
    (re.compile(r"\bn_init=(\d+) \(--starts\)"), r"--starts \1"),
    (re.compile(r"\b(covariance|estimate)='(diag|full|pooled|tied|mle|map)'"), r"--\1 \2"),
)


def with_flags(message: str) -> str:
    """Return a message with flags for arguments, as ``--estimate map`` for ``estimate='map'``."""
    for pattern, flag in _RESPELLINGS:
        message = pattern.sub(flag, message)
    return message


def all_choices(choices: Sequence[str]) -> list[str]:
    return list(map(with_flags, choices))


def all_warnings(of_reading: Sequence[str], of_fitting: Sequence[str]) -> list[str]:
    return [*of_reading, *map(with_flags, of_fitting)]
