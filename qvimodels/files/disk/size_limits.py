"""How large a file may be. Each limit is checked before anything is allocated, and the user can raise it."""

import math
from pathlib import Path

from qvimodels.common.errors import InputError
from qvimodels.common.validation import limit_from_environment, require_at_most

MOST_ENTRIES = 500_000_000  # of one array: 4 GB of doubles
ENTRIES_VARIABLE = "QVIMODELS_MAX_FILE_ENTRIES"
MOST_TEXT_BYTES = 250_000_000
TEXT_VARIABLE = "QVIMODELS_MAX_TEXT_BYTES"

_ENTRY_BYTES = 16  # a complex number
_CELL_BYTES = 1024  # the memory that it takes to list one entry of a cell


def require_entries(what: str, shape: tuple[int, ...], item_bytes: int = 8) -> None:
    """Refuse an array with too many entries. An item wider than a complex number, such as a string, counts as more."""
    entries_per_item = (item_bytes + _ENTRY_BYTES - 1) // _ENTRY_BYTES
    entries = math.prod(shape) * entries_per_item
    message = f"{what} is too large: its shape {shape} has {entries:,} entries"
    require_at_most(message, entries, ENTRIES_VARIABLE, MOST_ENTRIES)


def require_cells(shape: tuple[int, ...]) -> None:
    """Refuse a cell or struct array of MATLAB or Octave with too many entries."""
    require_entries("a cell or struct", shape, _CELL_BYTES)


def require_text_size(path: Path, *, times: int = 1, size: int | None = None) -> None:
    """Refuse a text file above so many ``times`` the limit. An archive counts at its unpacked ``size``, in bytes."""
    limit = times * limit_from_environment(TEXT_VARIABLE, MOST_TEXT_BYTES)
    size = size or path.stat().st_size
    if size > limit:
        raise InputError(
            f"{path.name} is too large: it has {size:,} bytes, and the limit for text is {limit:,.0f}. Save it "
            f"as .npy or .h5, or raise the limit with the environment variable {TEXT_VARIABLE}."
        )
