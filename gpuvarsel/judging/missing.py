"""Warnings about missing values: codes that may stand for them, and clusters that rest on them."""

from collections.abc import Iterator

import numpy as np

from gpuvarsel.encoding import Matrix
from gpuvarsel.encoding.codes import find_codes
from gpuvarsel.encoding.kinds import declared_kinds
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import PRESENT, markers
from gpuvarsel.wording import cautions as say


def about_codes(matrix: Matrix, result: Result) -> Iterator[str]:
    """Yield a warning of codes for missing values that were fitted as values, undeclared."""
    schema = result.schema
    declared = declared_kinds(result.settings["kinds"], schema.names)
    columns = np.flatnonzero(schema.is_number & (declared != "categorical"))
    plain, doubtful = find_codes(matrix, columns)
    if codes := {v: plain.get(v, []) + doubtful.get(v, []) for v in {*plain, *doubtful}}:
        yield say.codes_as_values(schema, codes)


def about_presence(result: Result) -> Iterator[str]:
    """Yield a warning if most markers only say whether a value was observed."""
    if result.auto is None or result.auto.presence is None or not result.has_clusters:
        return
    if markers(result)["level"].eq(PRESENT).mean() > 0.5:
        yield say.CLUSTERS_OF_MISSING
