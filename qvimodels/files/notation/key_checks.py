"""Checks on the keys of a table of settings, and on the files that it names."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from qvimodels.common.errors import InputError, unknown


def require_keys(where: str, table: Any, allowed: Iterable[str], required: Iterable[str] = ()) -> None:
    """Refuse anything but a mapping that has the ``required`` keys, and only ``allowed`` ones."""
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
    if path.exists():
        return path
    with_slashes = str(name).strip().replace("\\", "/")  # It may have been written on Windows.
    return folder / Path(with_slashes).expanduser()
