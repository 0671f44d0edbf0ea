"""The cells of an Excel workbook (Office Open XML), with the values that its formulas last had.

A cell is an element such as ``<c r="B2" t="s" s="3"><f>formula</f><v>value</v></c>``, with its address in ``r``, its
type in ``t`` and its style in ``s``. The types are:

- ``n``, the default: a number, which its style may show as a date
- ``s``: an index into the workbook's shared strings
- ``str`` and ``inlineStr``: text, the latter in ``<t>`` elements
- ``b``, ``d`` and ``e``: a boolean, a date in ISO 8601, and an error
"""

import posixpath
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import IO, NamedTuple
from zipfile import ZipFile

from qvimodels.files.formats import excel_dates
from qvimodels.files.formats.sheet_cells import MergedRange, Sheet, SizeAllowance, cell_text, iso_moment
from qvimodels.files.formats.workbook_xml import Attributes, LocalNames, elements, parse

_DIGITS = "0123456789"
_LAST_COLUMN = 2**14  # of Excel
_QUOTED_CHARACTERS = 20  # of a corrupt address
_RANGE = re.compile(r"(?P<first_column>[A-Za-z]+)(?P<first_line>\d+):[A-Za-z]+(?P<last_line>\d+)")  # A2:B5
_ESCAPED = re.compile(r"_x(00[0-9A-Fa-f]{2})_")  # a control character, such as _x000D_


def sheets(archive: ZipFile, allowance: SizeAllowance) -> Iterator[Sheet]:
    book = _Workbook(archive)
    for name, member in book.sheets.items():
        sheet = Sheet(name, allowance)
        reader = _XlsxCellReader(book, sheet)
        parse(book.open(member), start=reader.start, end=reader.end, text=reader.text)
        yield sheet


class _Link(NamedTuple):
    kind: str  # of the part that it leads to, such as "styles"
    member: str  # the name of that part in the archive


class _Workbook:
    """Where the sheets are, and what their cells refer to."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._members = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        documents = [link.member for link in self._links("").values() if link.kind == "officeDocument"]
        main = documents[0] if documents else "xl/workbook.xml"
        links = self._links(main)

        listed = elements(self.open(main), "sheet", "workbookPr")
        self.sheets = {each["name"]: links[each["id"]].member for tag, each in listed if tag == "sheet"}
        if len(set(self.sheets.values())) < len(self.sheets):
            raise ValueError("its list of sheets is corrupt, and names one twice")
        self.from_1904 = any(each.get("date1904") in ("1", "true") for _, each in listed)

        # Without a link, these two are looked for in their usual places.
        linked = {link.kind: link.member for link in links.values()}
        folder = posixpath.dirname(main)
        self.strings = self._shared_strings(linked.get("sharedStrings", posixpath.join(folder, "sharedStrings.xml")))
        self.date_styles = self._date_styles(linked.get("styles", posixpath.join(folder, "styles.xml")))

    def open(self, member: str) -> IO[bytes]:
        if not self._has(member):
            raise EOFError(f"it lacks {member}, which a workbook has")
        return self._archive.open(self._members[member.lower()])

    def _has(self, member: str) -> bool:
        return member.lower() in self._members

    def _links(self, member: str) -> dict[str, _Link]:
        """The parts that ``member`` links to, by the identifier of each link."""
        folder, name = posixpath.split(member)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        if not self._has(listing):
            return {}
        links = {}
        for _, link in elements(self.open(listing), "Relationship"):
            target = posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/")
            links[link["Id"]] = _Link(kind=posixpath.basename(link.get("Type", "")), member=target)
        return links

    def _shared_strings(self, member: str) -> list[str]:
        reader = _SharedStrings()
        if self._has(member):
            parse(self.open(member), start=reader.start, end=reader.end, text=reader.text)
        return reader.strings

    def _date_styles(self, member: str) -> dict[str, excel_dates.TimeKind]:
        """The styles that show a date or a time, by their place among the styles of cells."""
        if not self._has(member):
            return {}
        own_codes = {}  # the workbook's own number formats, such as yyyy-mm-dd, by their identifier
        style_formats = []  # the identifier of each style's number format
        section = ""
        sections = ("numFmts", "cellXfs", "cellStyleXfs", "dxfs")  # The last two hold the same tags for other uses.
        for tag, attributes in elements(self.open(member), "numFmt", "xf", *sections):
            if tag in sections:
                section = tag
            elif section == "numFmts":
                own_codes[attributes["numFmtId"]] = attributes.get("formatCode", "")
            elif section == "cellXfs":
                style_formats.append(attributes.get("numFmtId", ""))
        kind_of = {each: excel_dates.kind_of_format(each, own_codes) for each in set(style_formats)}
        kinds = [kind_of[each] for each in style_formats]
        return {str(place): kind for place, kind in enumerate(kinds) if kind}


class _TextCollector:
    """Gathers the text of ``v`` and ``t`` elements, without the guides to pronunciation in ``rPh``."""

    def __init__(self) -> None:
        self._local = LocalNames()
        self._pieces: list[str] = []
        self._gathering = False
        self._in_guide = False

    def text(self, piece: str) -> None:
        if self._gathering:
            self._pieces.append(piece)

    def _start_text(self, tag: str) -> None:
        self._in_guide |= tag == "rPh"
        self._gathering = tag == "t" and not self._in_guide

    def _pop_text(self) -> str:
        text = "".join(self._pieces)
        self._pieces.clear()
        return text


class _SharedStrings(_TextCollector):
    def __init__(self) -> None:
        super().__init__()
        self.strings: list[str] = []

    def start(self, name: str, attributes: Attributes) -> None:
        self._start_text(self._local[name])

    def end(self, name: str) -> None:
        self._gathering = False
        if self._local[name] == "rPh":
            self._in_guide = False
        elif self._local[name] == "si":
            self.strings.append(_unescaped(self._pop_text()))


class _XlsxCellReader(_TextCollector):
    """Fills a `Sheet`, as the XML parser calls `start`, `text` and `end` for each element.

    A row or a cell without the attribute ``r`` follows the one before it.
    """

    def __init__(self, book: _Workbook, sheet: Sheet) -> None:
        super().__init__()
        self._book = book
        self._sheet = sheet
        self._line = 0
        self._column = 0
        self._cell: Attributes = {}
        self._is_formula = False

    def start(self, name: str, attributes: Attributes) -> None:
        tag = self._local[name]
        if tag == "c":
            self._cell = attributes
            self._is_formula = False
        elif tag == "v":
            self._gathering = self._cell.get("t") != "inlineStr"
        elif tag == "row":
            self._line = int(attributes.get("r", self._line + 1))
            self._column = 0
        elif tag == "f":
            self._is_formula = True
        elif tag == "mergeCell":
            self._add_merged_range(attributes.get("ref", ""))
        else:
            self._start_text(tag)

    def end(self, name: str) -> None:
        self._gathering = False
        tag = self._local[name]
        if tag == "c":
            self._end_cell()
        elif tag == "rPh":
            self._in_guide = False

    def _add_merged_range(self, address: str) -> None:
        if found := _RANGE.fullmatch(address.replace("$", "")):
            merged = MergedRange(
                first_line=int(found["first_line"]),
                last_line=int(found["last_line"]),
                first_column=_column_number(found["first_column"]),
            )
            self._sheet.merges.append(merged)

    def _end_cell(self) -> None:
        line = self._line
        if address := self._cell.get("r"):
            letters = address.rstrip(_DIGITS)
            line = int(address[len(letters) :])
            self._column = _column_number(letters)
        else:
            self._column += 1
        stored = self._pop_text()
        kind = self._cell.get("t")
        if kind == "e" or (self._is_formula and not stored):
            self._sheet.has_failed_formulas = True
        elif stored:
            text = self._value(stored, kind)
            if text:
                self._sheet.cells[line][self._column] = text

    def _value(self, stored: str, kind: str | None) -> str:
        if kind is None or kind == "n":
            try:
                number = float(stored)
            except ValueError:
                return cell_text(stored)
            if shown := self._book.date_styles.get(self._cell.get("s", "")):
                return excel_dates.written(number, shown, from_1904=self._book.from_1904)
            return str(number)
        if kind == "s":
            if not 0 <= int(stored) < len(self._book.strings):
                raise ValueError(f"sheet {self._sheet.name} is corrupt: row {self._line} refers to a missing text")
            return self._book.strings[int(stored)]
        if kind == "b":
            return str(stored.strip() not in ("0", "false"))
        return iso_moment(stored) if kind == "d" else _unescaped(stored)


@lru_cache(_LAST_COLUMN)
def _column_number(letters: str) -> int:
    """1 for A, and 27 for AA."""
    if not re.fullmatch("[A-Za-z]{1,7}", letters):
        raise ValueError(f"a cell's address is corrupt: it starts with {letters[:_QUOTED_CHARACTERS]!r}")
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _unescaped(text: str) -> str:
    return cell_text(_ESCAPED.sub(lambda found: chr(int(found[1], 16)), text))
