"""Counts, lists and p-values inside a sentence."""

import math

from gpuvarsel.errors import counted

__all__ = ["counted", "joined", "p_clause", "p_text"]


def joined(items: list[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def p_text(value: float) -> str:
    """Return a p-value for a table's cell, which is empty if there is none."""
    return "" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.2g}"


def p_clause(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
