"""The datasets of HDF5 files. MATLAB and Octave store their axes in reverse, which is undone where it shows."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.files.axes import RX, TX, axis_name
from qvimodels.files.variable import Index, Variable

MATLAB_NUMBERS = {"double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_DOUBT = (
    "may come from MATLAB's h5write, Julia or Fortran, which store axes in reverse. It is read in the order that "
    "h5py shows. Confirm that with --axes, or list the axes there in the reverse of their order in MATLAB."
)


def datasets(path: Path) -> list[Variable]:
    import h5py

    found = []
    with h5py.File(path, "r") as file:
        for name, item in _walk(file):
            if not isinstance(item, h5py.Dataset):
                continue
            octave = _is_octave(item.parent)
            if octave and not name.endswith("/value"):
                continue
            if octave or "MATLAB_class" in item.attrs:
                shown = name.removesuffix("/value").replace("/value/", "/") if octave else name
                author = "Octave" if octave else "MATLAB"
                found.append(_variable(path, item, shown.replace("/", "."), True, note=f"axes as {author} shows them"))
                continue
            labels = tuple(axis_name(each.label) for each in item.dims)
            axes = labels if all(labels) and {RX, TX} <= set(labels) and len(set(labels)) == len(labels) else None
            # h5py leaves out the time stamps that the library writes by default.
            foreign = axes is None and h5py.h5g.get_objinfo(item.id).mtime
            note = "axes as h5py shows them, the reverse of MATLAB's h5write"
            found.append(_variable(path, item, name, False, axes=axes, note=note, doubt=_DOUBT if foreign else ""))
    return found


def matlab_arrays(path: Path) -> tuple[list[Variable], dict[str, int]]:
    """Of a version 7.3 file: its plain arrays, and the variables with cells, struct arrays or sparse matrices inside,
    each with the most entries that it can hold."""
    import h5py

    plain, containers = [], []
    with h5py.File(path, "r") as file:
        items = dict(_walk(file))
        for name, item in items.items():
            if name.startswith("#") or "MATLAB_sparse" in item.parent.attrs:
                continue
            if "MATLAB_sparse" in item.attrs or (isinstance(item, h5py.Dataset) and item.dtype.hasobject):
                containers.append(name.split("/")[0])
            elif isinstance(item, h5py.Dataset):
                plain.append(_variable(path, item, name.replace("/", "."), True))
        sizes = {name: item.size for name, item in items.items() if isinstance(item, h5py.Dataset)}
    return plain, {
        top: sum(size for name, size in sizes.items() if name.split("/")[0] in (top, "#refs#")) for top in containers
    }


def _walk(file: Any) -> list[tuple[str, Any]]:
    """Data kept in other files is left alone: only the file that was named is read."""
    items: list[tuple[str, Any]] = []
    file.visititems(lambda name, item: items.append((name, item)))
    return [
        (name, item)
        for name, item in items
        if not hasattr(item, "external") or not (item.external or item.is_virtual or item.shape is None)
    ]


def _is_octave(group: Any) -> bool:
    return "OCTAVE_NEW_FORMAT" in group.attrs or (set(group) == {"type", "value"} and group["type"].dtype.kind in "SO")


def _variable(path: Path, item: Any, name: str, flipped: bool, **more: Any) -> Variable:
    kind = item.attrs.get("MATLAB_class", b"double")
    pair = sorted(field.lower()[0] for field in item.dtype.names or ()) == ["i", "r"]
    numeric = (pair or item.dtype.kind in "iufc") and "MATLAB_empty" not in item.attrs
    numeric &= (kind.decode() if isinstance(kind, bytes) else kind) in MATLAB_NUMBERS
    fetch = partial(_fetch, path, item.name, flipped, item.ndim)
    return Variable(name, item.shape[::-1] if flipped else item.shape, numeric, fetch, flipped, **more)


def _fetch(path: Path, name: str, flipped: bool, axes: int, index: Index) -> Any:
    import h5py

    index = (*index, *[slice(None)] * (axes - len(index)))
    with h5py.File(path, "r") as file:
        part = np.asarray(file[name][index[::-1] if flipped else index])
    if part.dtype.names:
        real, imaginary = sorted(part.dtype.names, key=lambda field: not field.lower().startswith("r"))
        part = part[real] + 1j * part[imaginary]
    return part.T if flipped else part
