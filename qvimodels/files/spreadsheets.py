"""The sheets of a workbook, as rows of text."""

import re
import unicodedata
import warnings
import zipfile
from pathlib import Path

from qvimodels.files.access import first_bytes, reading, wrong_type
from qvimodels.files.grid import Row, without_empty_columns
from qvimodels.files.limits import require_entries, require_text_size

SUFFIXES = (".xlsx", ".xlsm", ".ods")


def sheets(path: Path) -> dict[str, list[Row]]:
    from python_calamine import CalamineWorkbook

    if not first_bytes(path).startswith(b"PK"):
        raise wrong_type(path, "a spreadsheet")
    found = {}
    with reading(path):
        _inspect(path)
        with CalamineWorkbook.from_path(path) as book:
            for name in book.sheet_names:
                lines = enumerate(book.get_sheet_by_name(name).to_python(skip_empty_area=False), 1)
                rows = [
                    Row(line, [unicodedata.normalize("NFC", str(cell)).strip() for cell in cells])
                    for line, cells in lines
                ]
                found[name] = without_empty_columns([row for row in rows if any(row.cells)])
    return found


def _inspect(path: Path) -> None:
    """The reader makes room for a whole sheet at once, and gives a failed formula as an empty cell."""
    with zipfile.ZipFile(path) as archive:
        require_text_size(path, size=sum(member.file_size for member in archive.infolist()))
        for member in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]*\.xml", member):
                content = archive.read(member)
                last = max(map(int, re.findall(rb'<row r="(\d+)"', content)), default=1)
                letters = max(map(len, re.findall(rb'<c r="([A-Z]+)', content)), default=1)
                require_entries(f"a sheet of {path.name}", (last, 26**letters), 32)
                if re.search(rb'<c [^>]*t="e"|</f>(<v ?/>|<v></v>)?</c>', content):
                    warnings.warn(
                        f"{path.name} has formulas that failed or were never calculated. They are read as empty cells.",
                        stacklevel=2,
                    )
