"""The kernels' cache on disk: which version a file belongs to, and the removal of the others."""

import hashlib
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from qvimodels\.(closed_form[\w.]*|cooperative[\w.]*) import", re.MULTILINE)
_CACHED = re.compile(r"(\w+)\.\w+_([0-9a-f]{8})-\d+\.py\d+(\.\d+)?\.nb[ic]")


@cache
def digest(source: Path) -> str:
    """Of a file of kernels and those that it imports.

    Numba checks a cached kernel against its own file only, not against the files of its callees. With
    this in its name, an edit to any of them compiles afresh.
    """
    text = source.read_text(encoding="utf-8")
    imported = (_PACKAGE.joinpath(*name.split(".")).with_suffix(".py") for name in _IMPORT.findall(text))
    parts = [text, *(digest(path) for path in imported if path.is_file())]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:8]


def remove_outdated(cache_folder: Path, source_folder: Path) -> None:
    """Delete the kernels that were compiled from other versions of the files in ``source_folder``."""
    with suppress(OSError):  # Another process may be doing the same.
        for path in list(cache_folder.iterdir()):
            if found := _CACHED.fullmatch(path.name):
                source = source_folder / f"{found[1]}.py"
                if not source.is_file() or digest(source) != found[2]:
                    path.unlink(missing_ok=True)
