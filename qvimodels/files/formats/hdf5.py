"""The datasets of HDF5 files. MATLAB and Octave store their axes in reverse, which is undone where it shows."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from qvimodels.files.formats import octave_hdf5
from qvimodels.files.formats.hdf5_items import ContainerWalk, array_in, is_inside, text_of
from qvimodels.files.formats.variable import MATLAB_NUMBERS, Variable, arrays_inside, unreadable
from qvimodels.files.notation.axes import RX, TX, named_axis

_DOUBT = (
    "may come from MATLAB's h5write, Julia or Fortran, which store axes in reverse. It is read in the order that "
    "h5py shows. Confirm that with --axes, or list the axes there in the reverse of their order in MATLAB."
)


def datasets(path: Path) -> list[Variable]:
    import h5py

    found: list[Variable] = []
    with h5py.File(path, "r") as file:
        walk = ContainerWalk(path, octave_hdf5.value)
        from_octave: set[str] = set()
        for name, item in _walk(file):
            if name.rpartition("/")[0] in from_octave:
                from_octave.add(name)
            elif octave_hdf5.is_variable(item):
                from_octave.add(name)
                found.extend(arrays_inside(name.replace("/", "."), walk.value(item)))
            elif isinstance(item, h5py.Dataset):
                read = _from_matlab if "MATLAB_class" in item.attrs else _plain
                found.append(read(path, name, item))
    return found


def _walk(file: Any) -> list[tuple[str, Any]]:
    items: list[tuple[str, Any]] = []
    file.visititems(lambda name, item: items.append((name, item)))
    return [(name, item) for name, item in items if is_inside(item)]


def _from_matlab(path: Path, name: str, dataset: Any) -> Variable:
    name = name.replace("/", ".")
    kind = text_of(dataset.attrs["MATLAB_class"])
    if "MATLAB_empty" in dataset.attrs:
        return unreadable(name, "it is empty")
    if kind not in MATLAB_NUMBERS:
        return unreadable(name, f"it is of class {kind}")
    array = array_in(path, dataset, reverse=True)
    return replace(array, name=name, note=array.note or "axes as MATLAB shows them")


def _plain(path: Path, name: str, dataset: Any) -> Variable:
    import h5py

    array = array_in(path, dataset, reverse=False)
    labels = tuple(named_axis(each.label) for each in dataset.dims)
    labelled = all(labels) and {RX, TX} <= set(labels) and len(set(labels)) == len(array.shape)
    # h5py leaves out the time stamps that the library writes by default.
    foreign = not labelled and h5py.h5g.get_objinfo(dataset.id).mtime
    return replace(
        array,
        name=name,
        axes=labels if labelled else None,
        note=array.note or "axes as h5py shows them, the reverse of MATLAB's h5write",
        doubt=_DOUBT if foreign else "",
    )
