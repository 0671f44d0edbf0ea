"""One kernel's files in one folder: an index (.nbi), and a data file (.nbc) for each compiled variant.

Each file begins with a checksum of its content and of what it is meant to hold. So one that is damaged, or that
stands in another's place, reads as absent, and its machine code is never run.
"""

import hashlib
import json
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

LOCK_NAME = "kernels.lock"
LOCK_SECONDS = 2.0  # A write takes milliseconds, so a holder that takes this long is stuck.
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_READ_AND_WRITE_BITS = 0o666


@dataclass(frozen=True)
class CacheFiles:
    """``name`` begins each file's name. A ``key`` names a variant: the argument types, the processor, the versions.

    New files get the permissions of the file ``modes_from``, and a new folder those of its folder. Without it
    the umask decides.
    """

    folder: Path
    name: str
    modes_from: Path | None = None

    def load(self, key: str) -> bytes | None:
        """What was saved under ``key``, or None unless it is there and whole."""
        number = self._index().get(key)
        if number is None:
            return None
        return _read(self._data_path(number), label=key)

    def save(self, key: str, content: bytes) -> None:
        """Add the variant, or replace it. Raises `OSError` if the folder does not take it."""
        self._make_folder()
        lock = self.folder / LOCK_NAME
        with _locked(lock):
            self._share(lock)
            index = self._index()
            number = index.setdefault(key, len(index) + 1)
            self._write(self._data_path(number), content, label=key)
            self._write(self._index_path, json.dumps(index).encode(), label=self.name)

    @property
    def _index_path(self) -> Path:
        return self.folder / f"{self.name}.nbi"

    def _data_path(self, number: int) -> Path:
        return self.folder / f"{self.name}.{number}.nbc"

    def _index(self) -> dict[str, int]:
        content = _read(self._index_path, label=self.name)
        return {} if content is None else json.loads(content)

    def _make_folder(self) -> None:
        if self.folder.is_dir():
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        if self.modes_from:
            _set_mode(self.folder, self.modes_from.parent.stat().st_mode)

    def _share(self, path: Path) -> None:
        if self.modes_from:
            _set_mode(path, self.modes_from.stat().st_mode & _READ_AND_WRITE_BITS)

    def _write(self, path: Path, content: bytes, label: str) -> None:
        """Readers take no lock, so the file appears whole or not at all."""
        draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.tmp")
        try:
            draft.write_bytes(_checksum(content, label) + content)
            self._share(draft)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def _checksum(content: bytes, label: str) -> bytes:
    return hashlib.sha256(label.encode() + b"\0" + content).digest()


def _read(path: Path, label: str) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    return content if stored[:_CHECKSUM_BYTES] == _checksum(content, label) else None


def _set_mode(path: Path, mode: int) -> None:
    with suppress(OSError):  # Some file systems have no permissions.
        path.chmod(stat.S_IMODE(mode) | stat.S_IWUSR)  # Its owner must be able to replace it.


@contextmanager
def _locked(lock: Path) -> Iterator[None]:
    """Keep other writers out, so that none drops another's entry from an index.

    If the lock is stuck, or the file system has none, the write goes ahead. At worst an entry is then lost and
    compiled again.
    """
    from filelock import FileLock

    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):  # A timeout is an OSError.
            held.enter_context(FileLock(lock, timeout=LOCK_SECONDS))
        yield
