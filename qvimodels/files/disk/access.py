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
from typing import BinaryIO, NamedTuple

from qvimodels.common.errors import InputError
from qvimodels.files.disk import unsupported_formats
from qvimodels.files.disk.size_limits import require_text_size

PathLike = str | os.PathLike[str]
ZIP_SIGNATURE = b"PK"  # An .npz and a workbook are zip archives.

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
_BINARY_SIGNATURES = tuple(signature for signature in _SIGNATURES if signature != b"MATLAB ")  # A title may start so.
_HEAD_BYTES = 520  # The furthest signature is that of HDF5 in a MATLAB 7.3 file: 8 bytes, after a header of 512.

_DAMAGE_ERRORS = (EOFError, UnicodeError, struct.error, zipfile.BadZipFile, zlib.error)
_DAMAGE_WORDS = re.compile("truncat|corrupt|not read bytes|end of", re.IGNORECASE)

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# In UTF-16, the high byte of an ASCII character is zero. Above this share of zeros, unmarked text is UTF-16.
_UTF16_ZERO_SHARE = 0.6
_END_PADDING = "\x1a\x00"  # the end-of-file mark of DOS, and zero bytes
_CODE_FENCE = re.compile(r"\A\s*```\w*$|^```\s*\Z", re.MULTILINE)  # around text that was pasted from Markdown


class DecodedText(NamedTuple):
    text: str
    encoding: str


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}, but must be the name of a file.")
    return Path(path).expanduser()


def first_bytes(path: Path) -> bytes:
    """Enough of the file to tell its format. Refuses one that is missing or empty."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file.")
    if not path.is_file():
        raise InputError(f"{path} is not there: no such file.")
    with reading(path), path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError(f"{path.name} is empty.")
    return head


def wrong_type(path: Path, wanted: str) -> InputError:
    """The error for a file that is not what its name promises. It says what the file is, if its first bytes tell."""
    head = first_bytes(path)
    if refusal := unsupported_formats.by_content(path, head):
        return refusal
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return InputError(f"{path.name} is not {wanted}: it is {name}.")
    return InputError(f"{path.name} is not {wanted}, or is damaged.")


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
        damaged = isinstance(error, _DAMAGE_ERRORS) or _DAMAGE_WORDS.search(str(error))
        what = "is truncated or damaged" if damaged else f"could not be read ({type(error).__name__})"
        raise InputError(f"{path.name} {what}: {cause_of(error)}") from error


def cause_of(error: Exception) -> str:
    """The error's message on one line, or its type if it has none."""
    return " ".join(str(error).split()) or type(error).__name__


def read_text(path: Path) -> DecodedText:
    """The file's text with plain newlines, and the name of its encoding."""
    head = first_bytes(path)
    if head.startswith(_BINARY_SIGNATURES):
        raise wrong_type(path, "text")
    require_text_size(path)
    with reading(path):
        text, encoding = _decode(path.read_bytes(), _likely_encoding(head))
    text = text.rstrip(_END_PADDING)
    if "\x00" in text:
        raise wrong_type(path, "text")
    text = text.replace("\ufeff", "")  # byte order marks
    text = re.sub("\r+\n|\r", "\n", text)
    return DecodedText(_CODE_FENCE.sub("", text), encoding)


def _likely_encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in {"utf-16-le": head[1::2], "utf-16-be": head[0::2]}.items():
        if high_bytes.count(0) > _UTF16_ZERO_SHARE * len(high_bytes):
            return encoding
    return "utf-8"


def _decode(content: bytes, encoding: str) -> DecodedText:
    try:
        return DecodedText(content.decode(encoding), encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise
    # Numbers read the same in every legacy code page; only a name could come out misspelt.
    text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return DecodedText(text, "cp1252")


def require_writable(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse a target with none of these suffixes or without a folder, before any work is spent on it."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path.name}: its name must end in {' or '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder.")
    if not path.absolute().parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist.")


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
