"""The batched search for the best partition and support. It knows no distribution."""

from gpuvarsel.core.search.breeding import refit_starts
from gpuvarsel.core.search.driver import (
    Optimum,
    draw_sample,
    improve,
    polish,
    search,
    search_each,
    spread,
)
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.search.search_space import SearchSpace

__all__ = [
    "Optimum",
    "Population",
    "SearchSpace",
    "draw_sample",
    "improve",
    "polish",
    "refit_starts",
    "search",
    "search_each",
    "spread",
]
