"""Tell whether a large file has changed, without reading it whole."""

import hashlib
from pathlib import Path

#: The files that may stay on disk.
SUFFIXES = (".h5ad", ".zarr", ".bed")
_N_STRETCHES, _STRETCH_BYTES = 256, 4096


def sampled_digest(path: Path) -> str:
    """A SHA-256 of the sizes of a table's files, and of stretches from all over them."""
    beside = [path.with_suffix(suffix) for suffix in (".bim", ".fam") if path.suffix == ".bed"]
    files = [file for file in (path, *beside, *sorted(path.rglob("*"))) if file.is_file()]
    digest, n_stretches = hashlib.sha256(), max(_N_STRETCHES // len(files), 1)
    for file in files:
        size = file.stat().st_size
        digest.update(str(size).encode())
        with file.open("rb") as stream:
            for start in range(0, size, max(size // n_stretches, _STRETCH_BYTES)):
                stream.seek(start)
                digest.update(stream.read(_STRETCH_BYTES))
    return digest.hexdigest()
