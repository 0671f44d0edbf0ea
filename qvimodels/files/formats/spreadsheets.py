"""The sheets of a workbook, as rows of text.

They are read here, cell by cell. Libraries make room for the whole rectangle around a sheet's cells, or write out
its repeats unchecked, so that one far note or a small file can take all memory.
"""

import warnings
import zipfile
from pathlib import Path

from qvimodels.files.disk.access import first_bytes, reading, wrong_type
from qvimodels.files.disk.size_limits import require_text_size
from qvimodels.files.formats import ods, xlsx
from qvimodels.files.formats.sheet_cells import SizeAllowance
from qvimodels.files.tables.table_body import CellRow

SUFFIXES = (".xlsx", ".xlsm", ".ods")


def sheets(path: Path) -> dict[str, list[CellRow]]:
    """Rows of one width, without empty rows and columns. A merged range repeats its text down its first column."""
    if not first_bytes(path).startswith(b"PK"):
        raise wrong_type(path, "a spreadsheet")
    with reading(path), zipfile.ZipFile(path) as archive:
        require_text_size(path, size=sum(member.file_size for member in archive.infolist()))
        read = ods.sheets if ods.CONTENT in archive.namelist() else xlsx.sheets
        found = list(read(archive, SizeAllowance(path)))
        rows = {sheet.name: sheet.rows() for sheet in found}
    if any(sheet.has_failed_formulas for sheet in found):
        warnings.warn(
            f"{path.name} has formulas that failed or were never calculated. They are read as empty cells.",
            stacklevel=2,
        )
    return rows
