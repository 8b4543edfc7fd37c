"""Reads text files as people really save them.

The encodings are a fixed list. A library that guesses takes short Western files for Japanese.
"""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from covey.common.errors import InputError, unreadable

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)""")
_PIECE_BYTES = 2**20


def read_text(path: Path, bytes_max: int) -> str:
    """The file's text with plain newlines.

    It is UTF-8, UTF-16, UTF-32, or what an XML file declares. Anything else is read as
    Windows-1252, which gets the digits and the separators of every code page right.
    """
    raw = bytearray()
    try:
        with path.open("rb") as file:
            while len(raw) <= bytes_max and (piece := file.read(_PIECE_BYTES)):
                raw += piece
    except OSError as error:
        raise unreadable(path, error) from None
    if len(raw) > bytes_max:
        raise InputError(f"{path}: is over the limit of {bytes_max / 2**20:g} MiB; shorten it")
    for encoding in _encodings(bytes(raw[:256])):
        try:
            text = raw.decode(encoding, "replace" if encoding == "cp1252" else "strict")
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: is not a text file; save it as UTF-8")


def read_lines(path: Path) -> Iterator[str]:
    """The same a line at a time, with its newline, for a file of any size."""
    try:
        with path.open("rb") as raw:
            encoding = _encodings(raw.read(256))[0]
            if encoding == "utf-8" and not _is_utf8(raw):
                encoding = "cp1252"
            raw.seek(0)
            with io.TextIOWrapper(raw, encoding, "replace") as file:
                while line := file.readline(_PIECE_BYTES):
                    if "\0" in line:
                        raise InputError(f"{path}: is not a text file; save it as UTF-8")
                    yield line.lstrip("\ufeff")
    except OSError as error:
        raise unreadable(path, error) from None


def _is_utf8(file: IO[bytes]) -> bool:
    """By its beginning. A letter may be cut in two at the end of that."""
    file.seek(0)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(file.read(_PIECE_BYTES))
    except UnicodeDecodeError:
        return False
    return True


def _encodings(head: bytes) -> tuple[str, ...]:
    """Those to try, in order, for a file that begins so."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return (encoding,)
    if 8 * head.count(0) > len(head):  # UTF-16 without a mark: ASCII letters have a zero byte.
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    declared = [found[1].decode()] if (found := _DECLARED.match(head)) else []
    return ("utf-8", *(name for name in declared if not name.lower().startswith("utf")), "cp1252")
