"""The folders in which compiled kernels are looked for and stored."""

import os
from contextlib import suppress
from pathlib import Path

from numba import config
from numba.core.caching import _CacheLocator
from numba.misc.appdirs import AppDirs


def install_folder(source: Path) -> Path:
    """Beside the package, where kernels serve every user."""
    return source.parent / "__pycache__"


def cache_folders(source: Path) -> list[Path]:
    """The folders for the kernels of the file ``source``, the preferred one first. Any may be absent or read-only."""
    subfolder = _CacheLocator.get_suitable_cache_subpath(str(source))
    install = install_folder(source)
    folders = [install]
    user_cache = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir)
    if user_cache.is_absolute():  # For a user without a home it begins with a literal "~".
        folders.append(user_cache / subfolder)
    if not config.CACHE_DIR:
        return folders

    chosen = Path(config.CACHE_DIR, subfolder)
    if not _writable(chosen):
        return [chosen, *folders]
    if os.access(install, os.W_OK):  # NUMBA_CACHE_DIR moves the user's own kernels, so a new one starts empty.
        return [chosen]
    return [chosen, install]


def _writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)
