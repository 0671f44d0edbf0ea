"""Opening files: one-line errors on the way in, and all-or-nothing writes on the way out."""

import codecs
import os
import re
import struct
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from qvimodels.common.errors import InputError
from qvimodels.files.disk import unsupported_formats
from qvimodels.files.disk.size_limits import require_text_size

PathLike = str | os.PathLike[str]
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive (.npz, or a spreadsheet)",
    b"\x93NUMPY": "a NumPy array (.npy)",
    b"MATLAB ": "a MATLAB file (.mat)",
    b"\x89HDF": "an HDF5 file (.h5)",
    b"\x89PNG": "a picture",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a gzip archive",
    b"\xd0\xcf\x11\xe0": "an old Office document",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_DAMAGE = (EOFError, UnicodeError, struct.error, zipfile.BadZipFile, zlib.error)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}, but must be the name of a file.")
    return Path(path).expanduser()


def first_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is {'a folder, not a file' if path.is_dir() else 'not there: no such file'}.")
    with reading(path), path.open("rb") as file:
        head = file.read(520)
    if not head:
        raise InputError(f"{path.name} is empty.")
    return head


def wrong_type(path: Path, wanted: str) -> InputError:
    head = first_bytes(path)
    if refusal := unsupported_formats.by_content(path, head):
        return refusal
    found = next((name for signature, name in _SIGNATURES.items() if head.startswith(signature)), None)
    return InputError(f"{path.name} is not {wanted}" + (f": it is {found}." if found else ", or is damaged."))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Give the many ways in which a library can fail on a file one error, of one line."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: permission denied.") from error
    except MemoryError as error:
        raise InputError(f"{path.name} does not fit in memory: {cause_of(error)}") from error
    except Exception as error:
        damaged = isinstance(error, _DAMAGE) or re.search(r"(?i)truncat|corrupt|not read bytes|end of", str(error))
        what = "is truncated or damaged" if damaged else f"could not be read ({type(error).__name__})"
        raise InputError(f"{path.name} {what}: {cause_of(error)}") from error


def cause_of(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__


def read_text(path: Path) -> tuple[str, str]:
    """The file's text with plain newlines, and the name of its encoding."""
    head = first_bytes(path)
    if head.startswith(tuple(signature for signature in _SIGNATURES if signature != b"MATLAB ")):
        raise wrong_type(path, "text")
    require_text_size(path)
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), "utf-8")
    for name, other_half in ("utf-16-le", head[1::2]), ("utf-16-be", head[0::2]):
        if encoding == "utf-8" and other_half.count(0) > 0.6 * len(other_half):
            encoding = name
    with reading(path):
        content = path.read_bytes()
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            if encoding != "utf-8":
                raise
            # Numbers read the same in every legacy code page; only a name could come out misspelt.
            encoding, text = ("cp1252", content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"))
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise wrong_type(path, "text")
    text = re.sub("\r+\n|\r", "\n", text.replace("\ufeff", ""))
    return re.sub(r"\A\s*```\w*$|^```\s*\Z", "", text, flags=re.MULTILINE), encoding  # Pasted with its fence.


def require_writable(path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path.name}: its name must end in {' or '.join(suffixes)}.")
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}.")


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` only once it is complete."""
    target = path.resolve()
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from error
    finally:
        if partial.exists():
            partial.unlink()
