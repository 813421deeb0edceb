"""Open a file, and undo any compression within the size limit."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from gpuvarsel.errors import InputError, MissingFileError, counted
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.raw import listing

ZIP_SIGNATURE = b"PK\x03\x04"
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
BED_SIGNATURE = b"\x6c\x1b\x01"

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_BGZF = re.compile(rb"(?s)\x1f\x8b\x08\x04.{8}BC\x02\x00")
_BGZF_END = b"\x1b\x00\x03" + bytes(9)
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MAX_LAYERS = 3
_CHUNK_BYTES = 2**22
# A stream does not declare its size. Its rate of expansion tells, once this share of the limit
# is out; the margin allows for a file whose start is more repetitive than the rest.
_FORECAST_SHARE = 1 / 16
_FORECAST_MARGIN = 1.2


@contextmanager
def open_content(path: Path) -> Iterator[IO[bytes]]:
    """Yield the unpacked content of a file, as a seekable stream."""
    with open_file(path) as file:
        content = file if file.seekable() else _drain(file)
        # These need not be read whole, so their readers check the matrix instead.
        if not peek(content).startswith((HDF5_SIGNATURE, BED_SIGNATURE)):
            limits.check_size(size_of(content))
        for _ in range(_MAX_LAYERS):
            content = _unpack(content)
        yield content


def is_on_disk(content: IO[bytes]) -> bool:
    """Return whether the content is the file itself, and was neither unpacked nor piped."""
    return not isinstance(content, io.BytesIO)


def peek(stream: IO[bytes]) -> bytes:
    """Return the first bytes of a stream, which is left at its start."""
    stream.seek(0)
    start = stream.read(512)
    stream.seek(0)
    return start


def size_of(stream: IO[bytes]) -> int:
    """Return a stream's length in bytes, and leave it at its start."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    return size


def open_file(path: Path) -> IO[bytes]:
    """Open a file as bytes, or say why that cannot be done."""
    try:
        return path.open("rb")
    except (FileNotFoundError, NotADirectoryError):
        if re.match(r"(https?|ftp|s3|gs):", str(path)):
            raise MissingFileError("Only local files are read. Download it first.") from None
        raise MissingFileError("No such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"The file cannot be opened ({error.strerror}). Check its permissions, and close any "
            "program that has it open."
        ) from error


def _unpack(stream: IO[bytes]) -> IO[bytes]:
    """Remove one layer of packing, if there is one."""
    start = peek(stream)
    if _BGZF.match(start):
        _check_last_block(stream)
    for signature, decompressor in _DECOMPRESSORS.items():
        if re.match(signature, start):
            packed = _Metered(stream)
            with decompressor(packed) as unpacked:
                return _drain(unpacked, packed.share_read)
    if start.startswith(ZIP_SIGNATURE):
        return _unzip(stream)
    if start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:100]:
        return _untar(stream)
    return stream


def _check_last_block(stream: IO[bytes]) -> None:
    """Refuse a bgzip file that was cut short.

    bgzip writes many whole gzip streams, so only its empty last one shows that all are there.
    """
    stream.seek(max(size_of(stream) - len(_BGZF_END), 0))
    if stream.read() != _BGZF_END:
        raise InputError("The file is cut short: it lacks bgzip's last block. Download it again.")
    stream.seek(0)


class _Metered:
    """Hands a stream out in small pieces, so that its position shows the reader's progress."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._size = size_of(stream)

    def read(self, n_bytes: int) -> bytes:
        return self._stream.read(min(n_bytes, max(16, self._size // 1000)))

    def share_read(self) -> float:
        return self._stream.tell() / self._size


def _drain(stream: IO[bytes], share_read: Callable[[], float] = lambda: 1.0) -> IO[bytes]:
    """Copy a stream to memory, stopping as soon as it is clearly headed past the limit."""
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        content.write(chunk)
        limits.check_size(content.tell())
        if content.tell() >= _FORECAST_SHARE * limits.MAX_BYTES:
            forecast = content.tell() / share_read()
            if forecast > _FORECAST_MARGIN * limits.MAX_BYTES:
                limits.check_size(forecast)
    content.seek(0)
    return content


def _unzip(stream: IO[bytes]) -> IO[bytes]:
    with zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
        limits.check_size(sum(member.file_size for member in members))
        if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
            stream.seek(0)
            return stream
        if any(member.flag_bits & 1 for member in members):
            raise InputError("The archive has a password. Unpack it, and name the file inside.")
        name = _only_file([member.filename for member in members if not member.is_dir()])
        with archive.open(name) as member:
            return _drain(member)


def _untar(stream: IO[bytes]) -> IO[bytes]:
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        members = {member.name: member for member in archive if member.isfile()}
        member = members[_only_file(list(members))]
        limits.check_size(member.size)
        return _drain(archive.extractfile(member) or io.BytesIO())


def _only_file(names: list[str]) -> str:
    """Return the one file of an archive, apart from the hidden ones that macOS adds."""
    visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(visible) != 1:
        raise InputError(
            f"The archive holds {counted(len(visible), 'file')} ({listing(visible)}). "
            "Unpack it, and name the file that holds the table."
        )
    return visible[0]
