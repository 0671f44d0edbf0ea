"""Which version of the source a cached kernel belongs to, and the removal of the other versions.

A kernel's machine code holds copies of its callees and of the constants that it reads. So its version is a digest
of its own file and of the package's modules that it depends on:

- A file that imports Numba or this compiler depends on all that it imports.
- A plain module passes on only what can hold a constant or a kernel: the modules that it imports whole, those from
  which it takes a name in capitals, and those that import Numba or this compiler.

The second rule spares the kernels from compiling again after an edit to a class that merely prepares their arrays.
Its limit is that a plain module must not compute a kernel's constant with a function of another plain module.
"""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).parents[1]
_DIGEST_LENGTH = 8  # hexadecimal digits

# Every process reads the imports of all its kernels, so they are matched, and the files are not parsed.
_IMPORT = re.compile(
    r"""
    \n[ \t]* (?: from [ ]+ (?P<origin> [\w.]+ ) [ ]+ )? import [ ]*
    (?P<names>
        \( (?: [^)\#] | \#.*\n )* \)    # in parentheses, where a comment may hold another
        | (?: .*\\\n )* .*              # or to the end of the line, which backslashes continue
    )
    """,
    re.VERBOSE,
)
_COMMENT_OR_ALIAS = re.compile(r"#.*|\bas\s+\w+")
_NAME = re.compile(r"[\w.]+|\*")
_CACHED_FILE = re.compile(r"(?P<stem>\w+)\.\w+_(?P<digest>[0-9a-f]{8})-\d+\.py\d+(\.\d+)?\.nb[ic](\.\w+\.tmp)?")


class _ModuleSummary(NamedTuple):
    checksum: bytes  # of its text
    compiles: bool  # whether it imports Numba or this compiler
    imports: frozenset[Path]  # the package's files that it imports
    constant_imports: frozenset[Path]  # those of them from which it may read a constant


@cache
def digest(source: Path) -> str:
    """The version of the kernels in the file ``source``. It does not depend on where the package is installed."""
    found = {source}
    unread = [source]
    while unread:
        new = _dependencies(unread.pop()) - found
        found |= new
        unread.extend(new)
    checksums = sorted(_summary(path).checksum for path in found)
    return hashlib.sha256(b"".join(checksums)).hexdigest()[:_DIGEST_LENGTH]


def remove_outdated(cache_folder: Path, source_folder: Path) -> None:
    """Delete the kernels that were compiled from other versions of the files in ``source_folder``."""
    with suppress(OSError):  # Another process may be doing the same.
        for path in list(cache_folder.iterdir()):
            if found := _CACHED_FILE.fullmatch(path.name):
                source = source_folder / f"{found['stem']}.py"
                if not source.is_file() or digest(source) != found["digest"]:
                    path.unlink(missing_ok=True)


def _dependencies(source: Path) -> frozenset[Path]:
    summary = _summary(source)
    if summary.compiles:
        return summary.imports
    return summary.constant_imports | {path for path in summary.imports if _summary(path).compiles}


@cache
def _summary(source: Path) -> _ModuleSummary:
    text = source.read_text(encoding="utf-8")
    compiles = False
    imports = set()
    constant_imports = set()
    for module, name in _imported_names(source, text):
        if f"{module}.".startswith(("numba.", "qvimodels.compiler.")):
            compiles = True
        if path := _module_file(_PACKAGE, module):
            imports.add(path)
            if name == "*" or name.isupper():
                constant_imports.add(path)
    return _ModuleSummary(
        checksum=hashlib.sha256(text.encode()).digest(),
        compiles=compiles,
        imports=frozenset(imports),
        constant_imports=frozenset(constant_imports),
    )


def _imported_names(source: Path, text: str) -> Iterator[tuple[str, str]]:
    """Each imported name after the full name of its module. The name is ``*`` where a module is imported whole."""
    for statement in _IMPORT.finditer(f"\n{text}"):
        names = _NAME.findall(_COMMENT_OR_ALIAS.sub("", statement["names"]))
        if statement["origin"] is None:
            yield from ((module, "*") for module in names)
            continue
        module = _absolute(statement["origin"], source)
        path = _module_file(_PACKAGE, module)
        is_package = path is None or path.name == "__init__.py"
        for name in names:
            yield module, name
            if is_package:  # ``from a import b`` may mean the module a.b.
                yield f"{module}.{name}", "*"


def _absolute(module: str, importer: Path) -> str:
    """The full name of a module that ``importer`` may have named with leading dots."""
    dots = len(module) - len(module.lstrip("."))
    if dots == 0 or not importer.is_relative_to(_PACKAGE):
        return module
    folders = importer.relative_to(_PACKAGE).parts[:-dots]
    return ".".join(["qvimodels", *folders, module[dots:]]).rstrip(".")


@cache
def _module_file(package: Path, module: str) -> Path | None:
    """The source of ``module``, or None if it is not a module of the package."""
    top, *parts = module.split(".")
    if top != "qvimodels":
        return None
    path = package.joinpath(*parts)
    candidates = (path.with_suffix(".py"), path / "__init__.py")
    return next((candidate for candidate in candidates if candidate.is_file()), None)
