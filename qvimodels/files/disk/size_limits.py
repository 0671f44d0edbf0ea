"""How large a file may be. Each limit is checked before anything is allocated."""

import math
from pathlib import Path

from qvimodels.common.errors import InputError
from qvimodels.common.validation import limit_from_environment, require_at_most

ENTRIES_VARIABLE, MOST_ENTRIES = "QVIMODELS_MAX_FILE_ENTRIES", 500_000_000
TEXT_VARIABLE, MOST_TEXT_BYTES = "QVIMODELS_MAX_TEXT_BYTES", 250_000_000
_CELL_BYTES = 1024  # the memory that it takes to list one entry of a cell


def require_entries(what: str, shape: tuple[int, ...], item_bytes: int = 8) -> None:
    """Items wider than a complex number, such as long strings, count as several entries."""
    entries = math.prod(shape) * -(-item_bytes // 16)
    require_at_most(
        f"{what} is too large: its shape {shape} has {entries:,} entries", entries, ENTRIES_VARIABLE, MOST_ENTRIES
    )


def require_cells(shape: tuple[int, ...]) -> None:
    """For the entries of one of MATLAB's or Octave's cells or struct arrays."""
    require_entries("a cell or struct", shape, _CELL_BYTES)


def require_text_size(path: Path, times: int = 1, size: int | None = None) -> None:
    """A regular long table may be several ``times`` as large. An archive counts at its unpacked ``size``."""
    limit, size = times * limit_from_environment(TEXT_VARIABLE, MOST_TEXT_BYTES), size or path.stat().st_size
    if size > limit:
        raise InputError(
            f"{path.name} is too large: it has {size:,} bytes, and the limit for text is {limit:,.0f}. Save it "
            f"as .npy or .h5, or raise the limit with the environment variable {TEXT_VARIABLE}."
        )
