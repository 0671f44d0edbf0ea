"""Which format a file has, by its name and its first bytes, and so which reader lists its arrays."""

import re
from pathlib import Path

from numpy.lib import format as npy

from qvimodels.common.errors import InputError
from qvimodels.files.disk import unsupported_formats
from qvimodels.files.disk.access import ZIP_SIGNATURE, first_bytes, reading, wrong_type
from qvimodels.files.formats import hdf5, matlab, matlab_hdf5, numpy_files, octave, spreadsheets
from qvimodels.files.formats.variable import Variable

_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
_ARRAY_SUFFIXES = (".mat", ".npy", ".npz", *_HDF5_SUFFIXES)
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat")
_KNOWN_SUFFIXES = (*_ARRAY_SUFFIXES, *_TEXT_SUFFIXES, *spreadsheets.SUFFIXES)
_FORMAT_NAMES = {".npy": "a NumPy array", ".npz": "a NumPy archive", ".mat": "a MATLAB file"}

_ONLY_NUMBERS = re.compile(rb"\s*[-+\d][-+.\d\seENaIinf]*")  # as MATLAB's save -ascii writes, with NaN and Inf
_HDF5_SIGNATURE = b"\x89HDF"
_HDF5_OFFSETS = (0, 512)  # MATLAB puts a header of its own before the signature.


def is_table(path: Path) -> bool:
    """Whether it holds a table, in text or a spreadsheet, rather than named arrays. Refuses an unknown suffix."""
    suffix = path.suffix.lower()
    head = first_bytes(path)
    if octave.is_octave(head) and suffix not in (".tar", ".zip"):  # An archive can show the text of its first file.
        return False
    if suffix not in _KNOWN_SUFFIXES:
        raise (
            unsupported_formats.by_name(path, head)
            or unsupported_formats.by_content(path, head)
            or InputError(f"{path.name} is of no known type. Channel files end in {', '.join(_KNOWN_SUFFIXES)}.")
        )
    if suffix == ".mat":
        return bool(_ONLY_NUMBERS.fullmatch(head))
    return suffix not in _ARRAY_SUFFIXES


def list_variables(path: Path) -> list[Variable]:
    """The arrays in a file that is no table, with those inside its cells and structs."""
    suffix = path.suffix.lower()
    head = first_bytes(path)
    with reading(path):
        if suffix == ".npy" and head.startswith(npy.MAGIC_PREFIX):
            return [numpy_files.npy_variable(path)]
        if suffix == ".npz" and head.startswith(ZIP_SIGNATURE):
            return list(numpy_files.npz_variables(path))
        if suffix in (".mat", *_HDF5_SUFFIXES) and _is_hdf5(head):
            return matlab_hdf5.variables(path) if head.startswith(b"MATLAB") else hdf5.variables(path)
        if octave.is_octave(head):
            return list(octave.variables(path))
        if suffix == ".mat" and matlab.is_version_5(head):
            return matlab.version_5_variables(path)
        if suffix == ".mat" and matlab.is_version_4(head):
            return list(matlab.version_4_variables(path))
    if suffix == ".mat" and head.startswith(b"MATLAB"):
        raise InputError(f"{path.name} is truncated or damaged: it ends inside its header.")
    if head.startswith(b"Octave-1"):
        raise InputError(f"{path.name} is in Octave's binary format. Save it with -v7, -hdf5 or -text.")
    raise wrong_type(path, _FORMAT_NAMES.get(suffix, "an HDF5 file"))


def _is_hdf5(head: bytes) -> bool:
    return any(head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS)
