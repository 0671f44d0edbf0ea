"""The sheets of a workbook, as rows of text.

They are read here, cell by cell. Libraries make room for the whole rectangle around a sheet's cells, or write out
its repeats unchecked, so that one far note or a small file can take all memory.
"""

import warnings
import zipfile
from pathlib import Path

from qvimodels.files.disk.access import ZIP_SIGNATURE, first_bytes, reading, wrong_type
from qvimodels.files.disk.size_limits import require_text_size
from qvimodels.files.formats import ods, xlsx
from qvimodels.files.formats.cell_rows import CellRow
from qvimodels.files.formats.sheet_cells import SizeAllowance

SUFFIXES = (".xlsx", ".xlsm", ".ods")


def sheets(path: Path) -> dict[str, list[CellRow]]:
    """The rows of each sheet, by its name. They have one width, and empty rows and columns are left out.

    A merged range repeats its text down its first column.
    """
    if not first_bytes(path).startswith(ZIP_SIGNATURE):
        raise wrong_type(path, "a spreadsheet")
    with reading(path), zipfile.ZipFile(path) as archive:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        require_text_size(path, size=unpacked_bytes)
        read = ods.sheets if ods.CONTENT in archive.namelist() else xlsx.sheets
        found = list(read(archive, SizeAllowance(path)))
        rows = {sheet.name: sheet.rows() for sheet in found}
    if any(sheet.has_failed_formulas for sheet in found):
        warnings.warn(
            f"{path.name} has formulas that failed or were never calculated. They are read as empty cells.",
            stacklevel=2,
        )
    return rows
