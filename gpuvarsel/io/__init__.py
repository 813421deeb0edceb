"""Read tables from the files that people really have.

One of ``formats`` turns a file's content into a ``Raw`` table, and ``layouts`` takes away what
a known tool writes around its data. ``tidying`` then trims the table, finds its ids and types its
columns, in the same way for every format. ``source`` runs the three in turn.
"""

from gpuvarsel.errors import MissingFileError
from gpuvarsel.io.source import Source, read_source, read_table

__all__ = ["MissingFileError", "Source", "read_source", "read_table"]
