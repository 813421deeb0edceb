"""The distributions of single columns: the only code of the diagonal model that knows one."""

from gpuvarsel.core.families.base import Family, Marginals
from gpuvarsel.core.families.categorical import Categorical, CategoricalMarginals
from gpuvarsel.core.families.gaussian import Gaussian, GaussianMarginals
from gpuvarsel.core.families.poisson import Poisson, PoissonMarginals

__all__ = [
    "Categorical",
    "CategoricalMarginals",
    "Family",
    "Gaussian",
    "GaussianMarginals",
    "Marginals",
    "Poisson",
    "PoissonMarginals",
]
