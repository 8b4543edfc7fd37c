"""Reads the rigid bodies' names from Motive's data descriptions, whatever else those hold.

The `natnet` package reads a force plate with three corners where four are sent. It then takes a
coordinate for a count, and loops for hours. At a type that it does not know it loses every name.
"""

import struct

_MARKER_SET, _RIGID_BODY, _SKELETON, _FORCE_PLATE, _DEVICE, _CAMERA = range(6)
_PLATE_BYTES = 4 * (2 + 3 + 12 * 12 + 4 * 3 + 2)  # Size, origin, calibration, corners and types.


class _Cursor:
    """Every read moves on or raises, so no count can make a loop outlast the packet."""

    def __init__(self, data: bytes) -> None:
        self._data, self.at = data, 0

    def skip(self, size: int) -> None:
        self.at += size

    def number(self) -> int:
        self.at += 4
        return int(struct.unpack_from("<I", self._data, self.at - 4)[0])

    def text(self) -> str:
        start, self.at = self.at, self._data.index(b"\0", self.at) + 1
        return self._data[start : self.at - 1].decode(errors="replace")

    def skip_texts(self, count: int) -> None:
        for _ in range(count):
            self.text()


def body_names(payload: bytes, version: tuple[int, int]) -> dict[int, str]:
    """By streaming id. Raises `ValueError` or `struct.error` if the packet is cut short."""
    cursor, names = _Cursor(payload), {}
    for _ in range(cursor.number()):
        kind = cursor.number()
        end = cursor.number() + cursor.at if version >= (4, 1) else None
        if kind == _RIGID_BODY:
            number, name = _rigid_body(cursor, version)
            names[number] = name
        elif end is None and not _skip(cursor, kind, version):
            break  # Without a length there is no way past it. The names before it stand.
        if end is not None:
            cursor.skip(end - cursor.at)
    return names


def _rigid_body(cursor: _Cursor, version: tuple[int, int]) -> tuple[int, str]:
    name, number = cursor.text(), cursor.number()
    if version < (4, 1):  # From then on the description's length leads past the rest.
        cursor.skip(4 + 12)  # Its parent and its offset.
        markers = cursor.number() if version >= (3, 0) else 0
        cursor.skip(16 * markers)
        cursor.skip_texts(markers if version >= (4, 0) else 0)
    return number, name


def _skip(cursor: _Cursor, kind: int, version: tuple[int, int]) -> bool:
    """Return whether the layout of this kind is known."""
    if kind == _MARKER_SET:
        cursor.text()
        cursor.skip_texts(cursor.number())
    elif kind == _SKELETON:
        cursor.text()
        cursor.skip(4)
        for _ in range(cursor.number()):
            _rigid_body(cursor, version)
    elif kind in (_FORCE_PLATE, _DEVICE):
        cursor.skip(4)
        cursor.skip_texts(1 if kind == _FORCE_PLATE else 2)
        cursor.skip(_PLATE_BYTES if kind == _FORCE_PLATE else 8)
        cursor.skip_texts(cursor.number())
    elif kind == _CAMERA:
        cursor.text()
        cursor.skip(4 * (3 + 4))
    return kind <= _CAMERA
