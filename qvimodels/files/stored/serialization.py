"""What every stored format shares: version numbers, and values as JSON and CSV can hold them."""

import csv
import io
import math
import platform
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import qvimodels
from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import atomic

_PACKAGES = ("numpy", "numba", "scipy", "cvxpy", "pyomo", "casadi", "cyipopt-wheels", "cyipopt")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


@cache
def versions() -> dict[str, str]:
    """Those of qvimodels, of Python, and of the installed packages that results depend on."""
    found = {"qvimodels": qvimodels.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def versions_line() -> str:
    return "; ".join(f"{name} {version}" for name, version in versions().items())


def require_version(path: Path, found: Any, newest: int) -> None:
    """Refuse a format version other than 1 to ``newest``. It may be written as 2, 2.0 or "2"."""
    readable = [str(version) for version in range(1, newest + 1)]
    if str(found).strip().removesuffix(".0") not in readable:
        raise InputError(
            f"{path.name} has format version {found!r}, but this release reads up to {newest}. Upgrade qvimodels."
        )


def json_ready(value: Any) -> Any:
    """``value`` as strict JSON holds it. JSON has no infinity or NaN, so those become the text "inf" and "nan"."""
    if isinstance(value, np.ndarray | np.generic):
        all_finite = value.dtype.kind in "biu" or (value.dtype.kind == "f" and np.isfinite(value).all())
        return value.tolist() if all_finite else json_ready(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): json_ready(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [json_ready(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int):
        return value
    return str(value)


def csv_bytes(rows: Iterable[Sequence[Any]]) -> bytes:
    """The rows as CSV in UTF-8, with no text that a spreadsheet would run as a formula."""
    text = io.StringIO()
    csv.writer(text).writerows([_escape_formula(cell) for cell in row] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _escape_formula(cell: Any) -> Any:
    """A leading apostrophe makes a spreadsheet show the cell as text."""
    if isinstance(cell, str) and (cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith("=")):
        return "'" + cell
    return cell


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Write columns of equal length, under their keys. A single value stands for a whole column of it."""
    length = max(len(column) for column in columns.values() if np.ndim(column))
    full_columns = [json_ready(column) if np.ndim(column) else [column] * length for column in columns.values()]
    rows = zip(*full_columns, strict=True)
    with atomic(path) as file:
        file.write(csv_bytes([list(columns), *rows]))
