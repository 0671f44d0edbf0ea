"""Stands in for Numba's cache, which raises on a damaged entry or a failed write, and reads one folder only."""

import logging
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

import qvimodels
from qvimodels.compiler.cache_files import CacheFiles
from qvimodels.compiler.cache_folders import cache_folders, install_folder
from qvimodels.compiler.cache_versions import remove_outdated

_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}"
_VERSIONS = (qvimodels.__version__, numba.__version__, llvmlite.__version__, np.__version__)

failures: list[str] = []  # Why, for each kernel that this process compiled and could not store.


class KernelCache(NullCache):
    """The compiled variants of ``function``, whose name ends in the `digest` of its source.

    That digest says whether an entry is current. The times of files play no part, since copies change them.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(function.__code__.co_filename)
        self._name = f"{self._source.stem}.{function.__qualname__}-{function.__code__.co_firstlineno}.{_PYTHON}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The first sound entry in any folder, or None, on which Numba compiles."""
        context.refresh()
        key = self._key(signature, context.codegen())
        for files in self._places():
            if content := files.load(key):
                with suppress(Exception):  # Unpickling can raise anything, and compiling afresh always works.
                    return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store it in the first folder that takes it."""
        if compiled.library.has_dynamic_globals:
            _note_failure(f"{self._name} holds addresses of this process")
            return
        key = self._key(signature, compiled.codegen)
        content = dumps(compiled._reduce())
        reasons = []
        for files in self._places():
            remove_outdated(files.folder, self._source.parent)
            try:
                files.save(key, content)
            except OSError as error:
                reasons.append(f"{files.folder}: {error.strerror or error}")
            else:
                return
        _note_failure("; ".join(reasons))

    def _key(self, signature: Any, codegen: Any) -> str:
        processor = codegen.magic_tuple()
        return repr((self._name, signature, processor, _VERSIONS))

    def _places(self) -> list[CacheFiles]:
        # Whoever may read the install's source may read its kernels, whatever the umask of the one who compiled them.
        install = install_folder(self._source)
        return [
            CacheFiles(folder, self._name, modes_from=self._source if folder == install else None)
            for folder in cache_folders(self._source)
        ]


def describe_failure(reason: str) -> str:
    return (
        f"compiled kernels could not be stored ({reason}), so each process will compile them again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write."
    )


def _note_failure(reason: str) -> None:
    if not failures:
        logging.getLogger("qvimodels").warning("qvimodels: %s", describe_failure(reason))
    failures.append(reason)
