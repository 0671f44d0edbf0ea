"""The datasets of HDF5 files. MATLAB and Octave store their axes in reverse, which is undone where it shows."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from qvimodels.files.axes import RX, TX, axis_name
from qvimodels.files.hdf5_items import array_in, is_inside, text_of
from qvimodels.files.variable import MATLAB_NUMBERS, Variable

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


def _walk(file: Any) -> list[tuple[str, Any]]:
    items: list[tuple[str, Any]] = []
    file.visititems(lambda name, item: items.append((name, item)))
    return [(name, item) for name, item in items if is_inside(item)]


def _is_octave(group: Any) -> bool:
    return "OCTAVE_NEW_FORMAT" in group.attrs or (set(group) == {"type", "value"} and group["type"].dtype.kind in "SO")


def _variable(path: Path, item: Any, name: str, reverse: bool, **more: Any) -> Variable:
    array = array_in(path, item, reverse=reverse)
    numbers = text_of(item.attrs.get("MATLAB_class", "double")) in MATLAB_NUMBERS and "MATLAB_empty" not in item.attrs
    return replace(array, name=name, numeric=array.numeric and numbers, **more)
