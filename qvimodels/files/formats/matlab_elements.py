"""The tagged elements that a file of ``save -v6`` or ``-v7`` is made of, as in MathWorks' "MAT-File Format"."""

import io
import struct
import zlib
from pathlib import Path
from typing import NamedTuple

from qvimodels.common.errors import InputError

FILE_HEADER_BYTES = 128
_TAG_BYTES = 8  # a type and a length
_LARGEST_VARIABLE = 2**32 + _TAG_BYTES  # A tag has four bytes for the length.
# Types of element.
_ARRAY = 14
_COMPRESSED = 15
_NUMBERS_AND_TEXT = {*range(1, 8), 9, 12, 13, 16, 17, 18}  # integers of 8 to 64 bits, floats, and UTF-8, 16 and 32
# A short element keeps up to four bytes of data in the second half of its tag, and their count above its type.
_SHORT_DATA_BYTES = 4
_TYPE_BITS = 16
# Bits of an array's flags.
_COMPLEX = 0x800
_LOGICAL = 0x200
_CLASS = 0xFF
_CLASSES = {
    1: "cell",
    2: "struct",
    3: "object",
    4: "char",
    5: "sparse",
    6: "double",
    7: "single",
    8: "int8",
    9: "uint8",
    10: "int16",
    11: "uint16",
    12: "int32",
    13: "uint32",
    14: "int64",
    15: "uint64",
    16: "function_handle",
    17: "opaque",
}
_SPARSE_INDICES = 2  # the rows, and where each column starts


class ArrayHeader(NamedTuple):
    """What an array says of itself before its values."""

    name: str
    kind: str  # MATLAB's class
    shape: tuple[int, ...]
    parts: int = 1  # how many elements hold the values: none in an entry that was never set
    logical: bool = False
    wraps_an_array: bool = False  # in place of values, as an object does


class Extent(NamedTuple):
    """Where a variable lies in the file, in bytes."""

    start: int
    length: int


class ElementReader:
    """The bytes of one variable, read from the front."""

    def __init__(self, file_header: bytes, content: bytes) -> None:
        self.place = 0
        self._file_header = file_header
        self._content = memoryview(content)
        self._order = _byte_order(file_header)

    def take(self) -> memoryview:
        """The data of the next element."""
        type_and_short_length, length = self._tag()
        start = self.place + _TAG_BYTES
        if short_length := type_and_short_length >> _TYPE_BITS:
            self.place = start
            return self._content[start - _SHORT_DATA_BYTES :][:short_length]
        if start + length > len(self._content):
            raise EOFError("a variable has fewer bytes than its shape needs")
        padding = -length % _TAG_BYTES  # Each element starts at a multiple of eight bytes.
        self.place = start + length + padding
        return self._content[start : start + length]

    def array_header(self) -> ArrayHeader:
        """Read the header of the next array."""
        element, length = self._tag()
        self.place += _TAG_BYTES
        if element != _ARRAY:
            raise ValueError("a variable is corrupt, and does not start as an array does")
        if length == 0:
            return ArrayHeader("", "double", (0, 0), parts=0)
        flags = self._integers()[0]
        kind = _CLASSES.get(flags & _CLASS, "unknown")
        if kind == "opaque":  # a string, a table, or any other object of a classdef
            name = self._text()
            self.take()  # its family of classes
            return ArrayHeader(name, self._text(), (1, 1), parts=1, wraps_an_array=True)
        shape = self._integers()
        name = self._text()
        if kind == "function_handle":
            return ArrayHeader(name, kind, shape, parts=1, wraps_an_array=True)
        if kind == "object":
            self.take()  # the name of its class
        parts = 2 if flags & _COMPLEX else 1
        logical = bool(flags & _LOGICAL)
        if kind == "sparse":
            return ArrayHeader(name, kind, shape, parts=parts + _SPARSE_INDICES, logical=logical)
        return ArrayHeader(name, "logical" if logical else kind, shape, parts)

    def field_names(self) -> list[str]:
        """Read the names that follow the header of a struct, each padded to one width."""
        [width] = self._integers()
        padded = bytes(self.take())
        starts = range(0, len(padded), max(width, 1))
        names = [padded[at : at + width].partition(b"\0")[0].decode(errors="replace") for at in starts]
        # MATLAB can write a name twice. The repeats are numbered as SciPy numbers them.
        seen: dict[str, int] = {}
        for place, name in enumerate(names):
            if repeats := seen.get(name, 0):
                names[place] = f"_{repeats}_{name}"
            seen[name] = repeats + 1
        return names

    def skip(self, header: ArrayHeader) -> None:
        """Pass the values that follow ``header``. SciPy would crash on values of a type that does not exist."""
        for _ in range(header.parts):
            type_and_short_length, _ = self._tag()
            element = type_and_short_length % 2**_TYPE_BITS
            if element not in _NUMBERS_AND_TEXT and not header.wraps_an_array:
                raise ValueError(f"a variable is corrupt, with values of the unknown type {element}")
            self.take()

    def require_end(self) -> None:
        """Refuse a variable with bytes left over, a sign that its shape was damaged."""
        if self.place < len(self._content):
            raise ValueError("a variable is corrupt, with more bytes than its shape needs")

    def as_file(self, start: int = 0, end: int | None = None) -> io.BytesIO:
        """A MATLAB file that holds only the array between these places."""
        return io.BytesIO(self._file_header + self._content[start:end])

    def _tag(self) -> tuple[int, ...]:
        """The type and the length of the next element, without passing them."""
        return struct.unpack_from(f"{self._order}II", self._content, self.place)

    def _integers(self) -> tuple[int, ...]:
        data = self.take()
        return struct.unpack(f"{self._order}{len(data) // 4}I", data)

    def _text(self) -> str:
        return bytes(self.take()).decode("latin-1")


def extents(path: Path) -> list[Extent]:
    """Where each variable lies. Refuses a file that ends inside one."""
    found = []
    size = path.stat().st_size
    with path.open("rb") as file:
        order = _byte_order(file.read(FILE_HEADER_BYTES))
        start = FILE_HEADER_BYTES
        while start < size:
            file.seek(start)
            _, length = struct.unpack(f"{order}II", file.read(_TAG_BYTES))
            if length == 0:
                raise InputError(f"{path.name} is truncated or damaged: no variable starts at byte {start:,}.")
            found.append(Extent(start, _TAG_BYTES + length))
            start += _TAG_BYTES + length
    if start > size:
        raise InputError(f"{path.name} is truncated: its last variable needs {start - size:,} more bytes.")
    return found


def unpacked(path: Path, extent: Extent, *, most_bytes: int | None = None) -> ElementReader:
    """A reader of one variable, decompressed; or of only ``most_bytes`` from its front."""
    with path.open("rb") as file:
        file_header = file.read(FILE_HEADER_BYTES)
        file.seek(extent.start)
        content = file.read(min(extent.length, most_bytes or extent.length))
    element, _ = struct.unpack_from(f"{_byte_order(file_header)}II", content)
    if element == _COMPRESSED:
        packed = memoryview(content)[_TAG_BYTES:]
        content = zlib.decompressobj().decompress(packed, most_bytes or _LARGEST_VARIABLE)
    return ElementReader(file_header, content)


def _byte_order(file_header: bytes) -> str:
    """As `struct` writes it. The header ends in the letters MI as one 16-bit number."""
    return "<" if file_header.endswith(b"IM") else ">"
