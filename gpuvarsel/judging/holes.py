"""Warnings about missing values: codes that may stand for them, and clusters that rest on them."""

from collections.abc import Iterator

import numpy as np

from gpuvarsel.encoding import Matrix
from gpuvarsel.encoding.codes import find_codes
from gpuvarsel.encoding.kinds import KINDS, declared_kinds
from gpuvarsel.preparation.notes import spelt
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import PRESENT, markers


def about_codes(matrix: Matrix, result: Result) -> Iterator[str]:
    """Those that were fitted as values. Declared categories are the user's own choice."""
    schema = result.schema
    declared = declared_kinds(result.settings["kinds"], schema.names)
    is_number = np.isin(schema.kinds, KINDS) & (declared != "categorical")
    is_number[list(schema.labels)] = False
    plain, doubtful = find_codes(matrix, np.flatnonzero(is_number))
    if codes := {v: plain.get(v, []) + doubtful.get(v, []) for v in {*plain, *doubtful}}:
        flags = " ".join(f"--na={value:.10g}" for value in sorted(codes))
        yield (
            f"{spelt(schema, codes)} outside the scale, and were fitted as values. If they mean "
            f"that a value is missing, replace them with NaN ({flags})."
        )


def about_presence(result: Result) -> Iterator[str]:
    if result.auto is None or result.auto.presence is None or not result.has_clusters:
        return
    if markers(result)["level"].eq(PRESENT).mean() > 0.5:
        yield (
            "The clusters differ mainly in which columns have holes, and these were taken as too "
            "faint to see. If batches or panels made the holes, set them aside (covariates, "
            "--adjust), or keep the columns that all rows were measured on."
        )
