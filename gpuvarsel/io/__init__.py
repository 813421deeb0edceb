"""Read tables from the files that people really have.

``files`` unpacks a file, and one reader for each format turns its content into a ``Raw`` table.
``source`` then tidies that, finds its ids and types its columns, in the same way for every format.
"""

from gpuvarsel.io.files import MissingFileError
from gpuvarsel.io.source import Source, read_source, read_table

__all__ = ["MissingFileError", "Source", "read_source", "read_table"]
