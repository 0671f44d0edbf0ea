"""The XML inside a workbook, read as a stream, and known by local names whatever prefixes it has."""

from collections.abc import Callable, Iterator
from typing import IO
from xml.parsers import expat

Attributes = dict[str, str]
_BLOCK_BYTES = 2**20
_ODFPY_RETURN = b"&#12;"  # what odfpy, and so pandas, writes for a carriage return. XML forbids it.


class LocalNames(dict[str, str]):
    """``row`` for ``x:row``, or for a namespace followed by a space and ``row``. Each is worked out once."""

    def __missing__(self, name: str) -> str:
        self[name] = name.rpartition(" ")[2].rpartition(":")[2]
        return self[name]


def parse(
    file: IO[bytes],
    *,
    start: Callable[[str, Attributes], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
    namespaces: bool = False,
) -> None:
    """Call ``start`` and ``end`` for each element, and ``text`` for each piece of text.

    With ``namespaces``, which is slower, a name has its namespace and a space in place of its prefix.
    """
    parser = expat.ParserCreate(namespace_separator=" " if namespaces else None)
    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = text
    parser.EntityDeclHandler = _refuse_entity
    try:
        for block in _blocks(file):
            parser.Parse(block)
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise ValueError(f"{file.name} inside it is corrupt: {error}") from error


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    """The XML, without the slips that its writers are known for."""
    pending = file.read(_BLOCK_BYTES).lstrip()
    while pending:
        # A block ends before a tag, so that it cuts no reference in two.
        rest_of_text, mark, following = file.read(_BLOCK_BYTES).partition(b"<")
        yield (pending + rest_of_text).replace(_ODFPY_RETURN, b"&#13;")
        pending = (mark + following) or file.read(_BLOCK_BYTES)


def elements(file: IO[bytes], *wanted: str) -> list[tuple[str, Attributes]]:
    """The local name and the attributes of each ``wanted`` element, and of no other."""
    found = []
    local = LocalNames()

    def start(name: str, attributes: Attributes) -> None:
        if local[name] in wanted:
            found.append((local[name], {local[key]: value for key, value in attributes.items()}))

    parse(file, start=start)
    return found


def _refuse_entity(*declaration: object) -> None:
    """Nested entities let a small file expand without bound."""
    raise ValueError("its XML defines entities, as no spreadsheet program does. Open it and save it again")
