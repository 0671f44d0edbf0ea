"""What every stored format shares: plain values, versions, and text that stays text."""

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
    if str(found).strip().removesuffix(".0") not in map(str, range(1, newest + 1)):
        raise InputError(
            f"{path.name} has format version {found!r}, but this release reads up to {newest}. Upgrade qvimodels."
        )


def json_ready(value: Any) -> Any:
    """``value`` as strict JSON holds it. JSON has no infinity or NaN, so those become the text "inf" and "nan"."""
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind in "biu" or (value.dtype.kind == "f" and np.isfinite(value).all())
        return value.tolist() if finite else json_ready(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): json_ready(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [json_ready(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int) else str(value)


def inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return (
        "'" + cell
        if isinstance(cell, str) and (cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith("="))
        else cell
    )


def csv_bytes(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([inert(cell) for cell in row] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Write columns of equal length. A single value stands for a whole column of it."""
    length = max(len(column) for column in columns.values() if np.ndim(column))
    cells = [json_ready(column) if np.ndim(column) else [column] * length for column in columns.values()]
    with atomic(path) as file:
        file.write(csv_bytes([list(columns), *zip(*cells, strict=True)]))
