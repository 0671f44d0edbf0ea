"""The arrays inside binary files, listed from their headers and read only on demand. Nothing is unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.access import first_bytes, reading, wrong_type
from qvimodels.files.limits import require_entries

Index = tuple[int | slice, ...]
_MATLAB_NUMBERS = {"double", "single", "sparse", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}


@dataclass(frozen=True)
class Variable:
    """An array in a file. ``fetch`` returns a part of it, with axes as its author sees them."""

    name: str
    shape: tuple[int, ...]
    numeric: bool
    fetch: Callable[[Index], Any]
    matlab: bool = False  # MATLAB drops trailing axes of length 1


def read_part(path: Path, variable: Variable, index: Index = ()) -> NDArray[Any]:
    kept = [
        len(range(size)[part]) for size, part in zip(variable.shape, index, strict=False) if isinstance(part, slice)
    ]
    require_entries(f"{variable.name} in {path.name}", (*kept, *variable.shape[len(index) :]))
    with reading(path):
        return np.asarray(variable.fetch(index))


def variables(path: Path) -> list[Variable]:
    suffix, head = path.suffix.lower(), first_bytes(path)
    hdf5 = b"\x89HDF" in (head[:4], head[512:516])
    with reading(path):
        if suffix == ".npy" and head.startswith(npy.MAGIC_PREFIX):
            return [_npy(path)]
        if suffix == ".npz" and head.startswith(b"PK"):
            return list(_npz(path))
        if suffix in (".mat", ".h5", ".hdf5", ".hdf") and hdf5:
            return _hdf5(path, matlab=head.startswith(b"MATLAB"))
        if suffix == ".mat" and head[126:128] in (b"IM", b"MI") and not head.startswith(b"MATLAB 7.3"):
            return list(_mat5(path))
    if suffix == ".mat" and head.startswith(b"MATLAB"):
        raise InputError(f"{path.name} is truncated or damaged: it ends inside its header.")
    raise wrong_type(
        path,
        {".npy": "a NumPy array", ".npz": "a NumPy archive", ".mat": "a MATLAB v5 to v7.3 file"}.get(
            suffix, "an HDF5 file"
        ),
    )


def _header(file: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _refuse_objects(path: Path, name: str, dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise InputError(
            f"{name} in {path.name} holds pickled Python objects, which are never loaded. Save plain arrays."
        )


def _npy(path: Path) -> Variable:
    with path.open("rb") as file:
        shape, dtype = _header(file)
        missing = file.tell() + int(np.prod(shape, dtype=object)) * dtype.itemsize - path.stat().st_size
    _refuse_objects(path, "the array", dtype)
    if missing > 0:
        require_entries(path.name, shape)
        raise InputError(f"{path.name} is truncated: its shape {shape} needs {missing:,} more bytes.")
    return Variable("the array", shape, dtype.kind in "iufc", lambda index: np.load(path, mmap_mode="r")[index])


def _npz(path: Path) -> Iterator[Variable]:
    def load(member: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
        _refuse_objects(path, member.removesuffix(".npy"), dtype)
        require_entries(f"{member.removesuffix('.npy')} in {path.name}", shape, dtype.itemsize)
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)

    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _header(file)
                fetch = _whole(partial(load, member, shape, dtype))
                yield Variable(member.removesuffix(".npy"), shape, dtype.kind in "iufcO", fetch)


def _whole(load: Callable[[], Any]) -> Callable[[Index], Any]:
    """For formats that cannot be read in part: read once, and cut from that."""
    loaded = cache(load)
    return lambda index: loaded()[index] if index else loaded()


def _mat5(path: Path) -> Iterator[Variable]:
    from scipy.io import loadmat, whosmat

    def load(name: str, shape: tuple[int, ...]) -> Any:
        require_entries(f"{name} in {path.name}", shape)
        value = loadmat(path, variable_names=[name])[name]
        return value.toarray() if hasattr(value, "toarray") else value

    def inside(name: str, value: Any) -> Iterator[Variable]:
        if hasattr(value, "toarray"):
            require_entries(f"{name} in {path.name}", value.shape)
            value = value.toarray()
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names or value.dtype.hasobject:
            for place, entry in enumerate(value.ravel("F"), 1):
                if not value.dtype.names:
                    yield from inside(f"{name}{{{place}}}", entry)
                for field in value.dtype.names or ():
                    yield from inside(f"{name}({place}).{field}" if value.size > 1 else f"{name}.{field}", entry[field])
        else:
            yield Variable(name, value.shape, value.dtype.kind in "iufc", value.__getitem__, True)

    _require_complete_mat5(path)
    for name, shape, kind in whosmat(path):
        if kind in ("struct", "cell"):
            yield from inside(name, load(name, shape))
        elif not name.startswith("__"):
            yield Variable(name, shape, kind in _MATLAB_NUMBERS, _whole(partial(load, name, shape)), True)


def _require_complete_mat5(path: Path) -> None:
    """Each variable's tag gives its length. SciPy would list a cut file without complaint."""
    with path.open("rb") as file:
        little, end, size = file.read(128)[126:] == b"IM", 128, path.stat().st_size
        while end < size:
            file.seek(end + 4)
            end += 8 + int.from_bytes(file.read(4), "little" if little else "big")
    if end > size:
        raise InputError(f"{path.name} is truncated: its last variable needs {end - size:,} more bytes.")


def _hdf5(path: Path, *, matlab: bool) -> list[Variable]:
    import h5py

    def fetch(name: str, flipped: bool, axes: int, index: Index) -> Any:
        index = (*index, *[slice(None)] * (axes - len(index)))
        with h5py.File(path, "r") as file:
            part = np.asarray(file[name][index[::-1] if flipped else index])
        if part.dtype.names:
            real, imaginary = sorted(part.dtype.names, key=lambda field: not field.lower().startswith("r"))
            part = part[real] + 1j * part[imaginary]
        return part.T if flipped else part

    def note(name: str, item: Any) -> None:
        # Data kept in other files is left alone: only the file that was named is read.
        if (
            isinstance(item, h5py.Dataset)
            and item.shape is not None
            and not (name.startswith("#") or item.external or item.is_virtual)
        ):
            kind = item.attrs.get("MATLAB_class", b"double")
            flipped = matlab or "MATLAB_class" in item.attrs  # MATLAB stores its axes in reverse.
            pair = sorted(field.lower()[0] for field in item.dtype.names or ()) == ["i", "r"]
            numeric = (pair or item.dtype.kind in "iufc") and (
                kind.decode() if isinstance(kind, bytes) else kind
            ) in _MATLAB_NUMBERS
            shape, shown = (item.shape[::-1], name.replace("/", ".")) if flipped else (item.shape, name)
            found.append(Variable(shown, shape, numeric, partial(fetch, name, flipped, len(shape)), flipped))

    found: list[Variable] = []
    with h5py.File(path, "r") as file:
        file.visititems(note)
    return found
