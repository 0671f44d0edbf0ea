"""Checks on the tables of a game file."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from qvimodels.common.errors import InputError, unknown


def require_keys(where: str, table: Any, allowed: Iterable[str], required: Iterable[str] = ()) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{where} is {table!r}, but must be a table of keys and values.")
    names = list(allowed)
    for key in table:
        if key not in names:
            raise unknown(f"key in {where}:", key, names)
    for key in required:
        if key not in table:
            raise InputError(f"{where} needs the key {key!r}.")


def file_in(folder: Path, where: str, name: Any) -> Path:
    """A file that a game file names, relative to that file's own folder."""
    if not isinstance(name, str | Path):
        raise InputError(f"{where} file is {name!r}, but must be the name of a file.")
    path = folder / Path(name).expanduser()
    return path if path.exists() else folder / Path(str(name).strip().replace("\\", "/")).expanduser()
