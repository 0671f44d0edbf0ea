"""The kernels' cache on disk: which version a file belongs to, and the removal of the others."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from qvimodels\.((?:compiler|closed_form|cooperative)[\w.]*) import (.*)", re.MULTILINE)
_CACHED = re.compile(r"(\w+)\.\w+_([0-9a-f]{8})-\d+\.py\d+(\.\d+)?\.nb[ic](\.\w+\.tmp)?")


@cache
def digest(source: Path) -> str:
    """Of a file of kernels and those that it imports.

    With this in a cached kernel's name, an edit to its own file or to that of a callee compiles afresh.
    """
    text = source.read_text(encoding="utf-8")
    parts = [text, *(digest(path) for path in _imported(text) if path.is_file())]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:8]


def _imported(text: str) -> Iterator[Path]:
    """The files that the imports in ``text`` may mean: ``from a import b`` reads a.py or a/b.py."""
    for module, names in _IMPORT.findall(text):
        path = _PACKAGE.joinpath(*module.split("."))
        yield path.with_suffix(".py")
        if path.is_dir():
            yield from (path / f"{name}.py" for name in re.findall(r"\w+", names))


def remove_outdated(cache_folder: Path, source_folder: Path) -> None:
    """Delete the kernels that were compiled from other versions of the files in ``source_folder``."""
    with suppress(OSError):  # Another process may be doing the same.
        for path in list(cache_folder.iterdir()):
            if found := _CACHED.fullmatch(path.name):
                source = source_folder / f"{found[1]}.py"
                if not source.is_file() or digest(source) != found[2]:
                    path.unlink(missing_ok=True)
