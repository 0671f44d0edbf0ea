"""The datasets of HDF5 files. MATLAB and Octave store their axes in reverse, which is undone where it shows."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from qvimodels.files.formats import octave_hdf5
from qvimodels.files.formats.cells_and_structs import arrays_inside
from qvimodels.files.formats.hdf5_items import ContainerWalk, array_in, is_in_this_file, text_of
from qvimodels.files.formats.variable import MATLAB_NUMBERS, Variable, unreadable
from qvimodels.files.notation.axes import RX, TX, array_axis_name

_REVERSED_AXES_WARNING = (
    "may come from MATLAB's h5write, Julia or Fortran, which store axes in reverse. It is read in the order that "
    "h5py shows. Confirm that with --axes, or list the axes there in the reverse of their order in MATLAB."
)


def variables(path: Path) -> list[Variable]:
    """Each dataset, and the arrays inside each variable that Octave wrote."""
    import h5py

    found: list[Variable] = []
    with h5py.File(path, "r") as file:
        walk = ContainerWalk(path, octave_hdf5.value)
        from_octave: set[str] = set()  # its variables and all below them, which the walk has read
        for name, item in _all_items(file).items():
            parent, _, _ = name.rpartition("/")
            if parent in from_octave:
                from_octave.add(name)
            elif octave_hdf5.is_variable(item):
                from_octave.add(name)
                found.extend(arrays_inside(name.replace("/", "."), walk.value(item)))
            elif isinstance(item, h5py.Dataset):
                read = _from_matlab if "MATLAB_class" in item.attrs else _from_other_writer
                found.append(read(path, name, item))
    return found


def _all_items(file: Any) -> dict[str, Any]:
    """The groups and datasets at every depth, by name, each after its parent."""
    items: dict[str, Any] = {}
    file.visititems(items.__setitem__)
    return {name: item for name, item in items.items() if is_in_this_file(item)}


def _from_matlab(path: Path, name: str, dataset: Any) -> Variable:
    """A dataset with MATLAB's attributes, in a file without MATLAB's header."""
    name = name.replace("/", ".")
    kind = text_of(dataset.attrs["MATLAB_class"])
    if "MATLAB_empty" in dataset.attrs:
        return unreadable(name, "it is empty")
    if kind not in MATLAB_NUMBERS:
        return unreadable(name, f"it is of class {kind}")
    array = array_in(path, dataset, reverse=True)
    return replace(array, name=name, note=array.note or "axes as MATLAB shows them")


def _from_other_writer(path: Path, name: str, dataset: Any) -> Variable:
    """A dataset in the order that h5py shows, with the names of its axes if their labels give them."""
    import h5py

    array = array_in(path, dataset, reverse=False)
    labels = tuple(array_axis_name(each.label) for each in dataset.dims)
    labelled = all(labels) and {RX, TX} <= set(labels) and len(set(labels)) == len(array.shape)
    # h5py leaves out the time stamps that the library writes by default, so a stamp points to another writer.
    may_be_reversed = not labelled and h5py.h5g.get_objinfo(dataset.id).mtime
    return replace(
        array,
        name=name,
        axes=labels if labelled else None,
        note=array.note or "axes as h5py shows them, the reverse of MATLAB's h5write",
        axes_warning=_REVERSED_AXES_WARNING if may_be_reversed else "",
    )
