"""Reading the TOML file of a game or a study, as an editor or a word processor may have left it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import read_text
from qvimodels.files.stored.serialization import require_version

TOML_FORMAT = 3  # the newest version
_CASE_SENSITIVE = ("parameters", "grid")  # In a formula, M and m may be two parameters.
_QUOTED_CHARACTERS = 80  # of a faulty line, in an error
_UNQUOTED_QUANTITY = re.compile(r"=\s*\[?\s*[-+−]?[\d.,]+\s*[A-Za-z%]")  # budget = 23 dBm, or budget = [1 W, 2 W]
_UNQUOTED_FORMULA = re.compile(r"""\b(formula|utility|per|rule|rate.model)\s*=\s*[^\s"'{\[]""", re.IGNORECASE)
# What word processors put in place of quotes, minus signs and spaces. It is undone only in a file that fails to parse.
_TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, with its own keys in lower case and without ``format_version``."""
    text = read_text(path).text
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        try:
            tables = tomllib.loads(text.translate(_TYPOGRAPHY))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path.name} is not valid TOML: {error}.{_hint(text, str(error))}") from error
    tables = _normalised_keys(tables, path)
    require_version(path, tables.pop("format_version", TOML_FORMAT), TOML_FORMAT)
    if isinstance(tables.get("channels"), str):
        tables["channels"] = {"file": tables["channels"]}
    return dict(tables)


def _hint(text: str, error: str) -> str:
    """A sentence on the line that tomllib's ``error`` names, with the likely fix. Empty if it names none."""
    line_number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(line_number[1]) - 1].strip() if line_number else ""
    if not line:
        return ""
    quote = repr(line[:_QUOTED_CHARACTERS])
    if "\\" in line:
        return f" In {quote}, write a path with / or in single quotes."
    if _UNQUOTED_FORMULA.search(line):
        return f" In {quote}, put the formula in quotes."
    if _UNQUOTED_QUANTITY.search(line):
        return f' In {quote}, put a quantity with a unit in quotes, as in "23 dBm".'
    return f" The line is {quote}."


def normalised_key(key: str) -> str:
    """In lower case, and with underscores for dashes."""
    return key.strip().lower().replace("-", "_")


def _normalised_keys(value: Any, path: Path) -> Any:
    """``value`` with its keys normalised at every depth, but for those that may name a formula's parameter."""
    if isinstance(value, list):
        return [_normalised_keys(entry, path) for entry in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, entry in value.items():
        name = normalised_key(key)
        if name in table:
            raise InputError(f"{path.name} gives the key {name!r} twice.")
        table[name] = entry if name in _CASE_SENSITIVE else _normalised_keys(entry, path)
    return table
