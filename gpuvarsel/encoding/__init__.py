"""From a user's table to numbers and kinds, and back."""

from gpuvarsel.encoding.matrix import Matrix
from gpuvarsel.encoding.schema import Schema, learn_schema

__all__ = ["Matrix", "Schema", "learn_schema"]
