"""Bring text in any usual encoding, with any line end, to UTF-8 lines."""

import codecs
import re

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.raw import Notes, quote

# The UTF-32 marks come first because one of them starts with a UTF-16 mark.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_NAME_IT = "Name its encoding with --encoding (cp1250, cp1251, gbk, shift_jis, mac_roman, ...)."
_NOT_TEXT = (
    "This is neither text nor a format that can be read, or it is damaged. "
    "Save the table again as CSV, Excel or Parquet."
)


def to_utf8(data: bytes, encoding: str | None, notes: Notes) -> bytes:
    """Return text as UTF-8 with no byte-order mark, in which every line ends in LF or CRLF."""
    encoding = encoding or _marked_encoding(data)
    if encoding is not None:
        data = _decode(data, encoding).encode()
    if b"\0" in data:
        raise _zero_byte_error(data)
    if encoding is None and not _is_utf8(data):
        data = _decode_western(data, notes).encode()
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in data and re.search(rb"\r(?!\n)", data):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return data


def _marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or UTF-16's zero bytes do."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def _zero_byte_error(data: bytes) -> InputError:
    position = data.index(b"\0")
    if _CONTROL.search(data[:4096]) or b"\n" not in data[:position]:
        return InputError(_NOT_TEXT)
    return InputError(
        f"Line {_line_at(data, position)} has a NUL character, as a damaged file often does. "
        "Remove it, or export the table again."
    )


def _line_at(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1


def _is_utf8(data: bytes, chunk_bytes: int = 2**20) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), chunk_bytes):
            decoder.decode(data[start : start + chunk_bytes])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"There is no encoding called {encoding!r}. {_NAME_IT}") from None
    except UnicodeDecodeError as error:
        line = _line_at(data, error.start)
        raise InputError(f"Line {line} is not valid {encoding} text. {_NAME_IT}") from None


def _decode_western(data: bytes, notes: Notes) -> str:
    """Decode as Windows-1252, unless runs of high bytes show that the script is another."""
    if _CONTROL.search(data[:4096]):
        raise InputError(_NOT_TEXT)
    _refuse_broken_utf8(data)
    if foreign := re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        line = _line_at(data, foreign.start())
        raise InputError(f"Line {line} is neither UTF-8 nor Western European text. {_NAME_IT}")
    text = data.decode("cp1252")
    example = re.search(r"[A-Za-z]{0,20}[^\x00-\x7f]\w{0,20}", text)
    notes.caution(
        f"The file is not UTF-8 and was read as Windows-1252. If {quote(example and example[0])} "
        "looks wrong, name the encoding with --encoding."
    )
    return text


def _refuse_broken_utf8(data: bytes) -> None:
    """Refuse text that is mostly UTF-8, which Windows-1252 would garble throughout."""
    text = data.decode(errors="replace")
    n_invalid = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * n_invalid:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"The file is mostly UTF-8, but line {line} is not. Retype that line, or name the "
            "encoding with --encoding."
        )
