"""From a user's table to numbers and kinds, and back."""

from gpuvarsel.encoding.learning import Inference, learn_schema
from gpuvarsel.encoding.matrix import Matrix
from gpuvarsel.encoding.schema import Schema

__all__ = ["Inference", "Matrix", "Schema", "learn_schema"]
