"""Reading a TOML file as an editor or a word processor may have left it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import read_text
from qvimodels.files.stored.serialization import require_version

TOML_FORMAT = 2
_TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, with keys in lower case and without ``format_version``."""
    text = read_text(path)[0]
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        try:
            tables = tomllib.loads(text.translate(_TYPOGRAPHY))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path.name} is not valid TOML: {error}.{_hint(text, str(error))}") from error
    tables = _lower_keys(tables, path)
    require_version(path, tables.pop("format_version", TOML_FORMAT), TOML_FORMAT)
    if isinstance(tables.get("channels"), str):
        tables["channels"] = {"file": tables["channels"]}
    return dict(tables)


def _hint(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    if "\\" in line:
        return f" In {line[:80]!r}, write a path with / or in single quotes."
    if re.search(r"=\s*\[?\s*[-+−]?[\d.,]+\s*[A-Za-z%]", line):
        return f' In {line[:80]!r}, put a quantity with a unit in quotes, as in "23 dBm".'
    return f" The line is {line[:80]!r}." if line else ""


def _lower_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(entry, path) for entry in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, entry in value.items():
        name = key.strip().lower().replace("-", "_")
        if name in lowered:
            raise InputError(f"{path.name} gives the key {name!r} twice.")
        lowered[name] = _lower_keys(entry, path)
    return lowered
