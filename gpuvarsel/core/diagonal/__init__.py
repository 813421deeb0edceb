"""The paper's model, in which variables are independent within a cluster."""

from gpuvarsel.core.diagonal.likelihood import DiagonalLikelihood
from gpuvarsel.core.diagonal.objective import Diagonal

__all__ = ["Diagonal", "DiagonalLikelihood"]
