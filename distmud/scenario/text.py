"""The one place where bytes from users' text files become text."""

import codecs
import re
from pathlib import Path

from distmud import limits
from distmud.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = {b"\x1f\x8b": "gzip data", b"PK\x03\x04": "a zip archive or a spreadsheet"}
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # pasted from Markdown
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        size_within(path, limit)
        with path.open("rb") as stream:
            # A pipe reports no size, so its length is checked as it is read.
            chunks = []
            size = 0
            while chunk := stream.read(2**20):
                chunks.append(chunk)
                size += len(chunk)
                _require_size(path, size, limit)
    except OSError as error:
        raise unreadable(path, error) from None
    return b"".join(chunks)


def size_within(path: Path, limit: int) -> None:
    try:
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    _require_size(path, size, limit)


def unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. Check the path.")


def _require_size(path: Path, size: int, limit: int) -> None:
    limits.require_at_most(f"The size of {path} in bytes", size, limit, "Keep only the part that you need.")


def read_text(path: Path, limit: int = limits.TEXT_BYTES) -> str:
    """The file's text with plain newlines, spaces and minus signs."""
    return as_text(read_bytes(path, limit), path)


def as_text(data: bytes, path: Path) -> str:
    """The same for bytes that were read from `path`."""
    text = _decode(data, path)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\u2212", "-")
    return _FENCE.sub("", _INVISIBLE.sub("", _ODD_SPACE.sub(" ", text)))


def _decode(data: bytes, path: Path) -> str:
    for mark, kind in _PACKED.items():
        if data.startswith(mark):
            raise InputError(f"{path} is {kind}. Unpack it, or save it as plain text or CSV.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _bare_utf16(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise InputError(f"{path}, line {line}: damaged {encoding} text. Save it as UTF-8.") from None
    # Digits and keywords are the same in every Windows code page; only names can come out wrong.
    warn(f"{path}, line {line}: not UTF-8, so read as Windows-1252. If names look wrong, save it as UTF-8.")
    return data.decode("cp1252", errors="replace")


def _bare_utf16(data: bytes) -> str | None:
    head = data[:2000]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return None
