"""A file or a folder as the formats see it. Each part is read when it is first asked for."""

import re
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.extras import require_h5py
from gpuvarsel.io.common.files import open_content, peek
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes
from gpuvarsel.io.text.decoding import to_utf8
from gpuvarsel.io.text.rows import without_skipped

_SAVE_AS = "Save the table as CSV, Excel or Parquet."
_FOREIGN_BINARY = {
    rb"\x80[\x02-\x05]": f"This is a pickle, which can run code and is never loaded. {_SAVE_AS}",
    rb"(?s).{36}ENCRYPTEDSAV": "This SPSS file has a password. Save it without one.",
    rb"\*\*COMPRESSED\*\*": "This is a SAS CPORT file. Save it as .sas7bdat, or as XPORT.",
    rb"MATLAB \d\.\d MAT": f"This is a MATLAB file. {_SAVE_AS}",
    rb"ARROW1": f"This is a Feather file. {_SAVE_AS}",
    rb"BCF[\x02\x04]": "This is a BCF file. Convert it with: bcftools view -o calls.vcf FILE",
    rb"\x6c\x1b[\x00\x02-\x04\x10\x11\x20\x21]": (
        "This is a PLINK .pgen file, or a .bed from before version 1. Convert it with --make-bed."
    ),
    rb"%PDF-": f"This is a PDF document. {_SAVE_AS}",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": (
        "This is a zstd, 7z or RAR archive. Unpack it, and name the file inside."
    ),
}
_FOREIGN_TEXT = {
    rb"(?i)\s*<(\?xml|!doctype|html|table)": f"This is a web page or XML, not a table. {_SAVE_AS}",
    rb'\s*(\{\s*"|\[\s*[\[{])': f"This is JSON. {_SAVE_AS}",
    rb"%%MatrixMarket": (
        "This is a Matrix Market file. It is read as part of a 10x folder: as matrix.mtx or "
        "matrix.mtx.gz, beside features.tsv and barcodes.tsv."
    ),
    rb"version https://git-lfs": "This is a Git LFS pointer. Fetch the file with: git lfs pull",
    rb"\^(DATABASE|SERIES|DATASET) =": "This is a GEO SOFT file. Download the series matrix.",
}


class InputFile(ExitStack):
    """A path, with the user's options and the notes on reading it. ``with`` closes it."""

    def __init__(self, path: Path, options: ReadOptions, notes: Notes) -> None:
        super().__init__()
        self.path, self.options, self.notes = path, options, notes

    @cached_property
    def content(self) -> IO[bytes]:
        """The file's bytes after any decompression, as a seekable stream."""
        return self.enter_context(open_content(self.path))

    @cached_property
    def start(self) -> bytes:
        """The first 512 bytes of the content."""
        return peek(self.content)

    @cached_property
    def hdf5(self) -> Any:
        """The content, opened by h5py."""
        h5py = require_h5py("10x" if self.path.suffix == ".h5" else "anndata")
        return self.enter_context(h5py.File(self.content, "r"))

    @cached_property
    def text(self) -> bytes:
        """The content as UTF-8, with skipped lines emptied. What is no table's text is refused."""
        _refuse(self.start, _FOREIGN_BINARY)
        text = to_utf8(self.content.read(), self.options.encoding, self.notes)
        text = without_skipped(text, self.options, self.notes)
        _refuse(text[:512], _FOREIGN_TEXT)
        return text


def _refuse(start: bytes, messages: dict[bytes, str]) -> None:
    for signature, message in messages.items():
        if re.match(signature, start):
            raise InputError(message)
