"""The variables of MATLAB files, from version 4 to 7.3. One that cannot be read does not hide the others."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.files import hdf5
from qvimodels.files.access import cause_of
from qvimodels.files.limits import require_entries
from qvimodels.files.variable import Variable, contents, unreadable, whole


def classic(path: Path) -> Iterator[Variable]:
    """Versions 4 to 7."""
    import matio

    for name, (shape, kind) in matio.whosmat(path).items():
        kind = kind.removeprefix("complex ")
        if kind in ("struct", "cell"):
            yield from _container(path, name, shape)
        elif kind in hdf5.MATLAB_NUMBERS or kind == "sparse":
            yield Variable(name, tuple(shape), True, whole(partial(_dense, path, name, shape)), True)
        elif not name.startswith("__"):
            fetch = whole(partial(_load, path, name, shape))
            yield Variable(name, tuple(shape), False, fetch, True, note=f"it is of class {kind}")


def modern(path: Path) -> Iterator[Variable]:
    """Version 7.3, which is HDF5. Plain arrays are read straight from that, so that they can be read in part."""
    plain, containers = hdf5.matlab_arrays(path)
    yield from plain
    known = {each.name for each in plain}
    for name, entries in containers.items():
        yield from (each for each in _container(path, name, (entries,)) if each.name not in known)


def _load(path: Path, name: str, shape: tuple[int, ...]) -> Any:
    import matio

    require_entries(f"{name} in {path.name}", tuple(map(int, shape)))
    return matio.load_from_mat(path, variable_names=[name], raw_data=True)[name]


def _dense(path: Path, name: str, shape: tuple[int, ...]) -> Any:
    value = _load(path, name, shape)
    return value.toarray() if hasattr(value, "toarray") else value


def _container(path: Path, name: str, shape: tuple[int, ...]) -> list[Variable]:
    try:
        return list(contents(name, _load(path, name, shape)))
    except Exception as error:
        return [unreadable(name, f"reading it failed ({cause_of(error)})")]


def require_complete(path: Path) -> None:
    """From version 5, each variable's tag gives its length. A cut file would be listed without complaint."""
    with path.open("rb") as file:
        little, end, size = file.read(128)[126:] == b"IM", 128, path.stat().st_size
        while end < size:
            file.seek(end + 4)
            end += 8 + int.from_bytes(file.read(4), "little" if little else "big")
    if end > size:
        raise InputError(f"{path.name} is truncated: its last variable needs {end - size:,} more bytes.")


def is_version_4(head: bytes) -> bool:
    """It has no signature, but starts with five small integers: a type, two sizes, a flag and a name's length."""
    for order in "little", "big":
        kind, _, _, imaginary, length = (int.from_bytes(head[at : at + 4], order) for at in range(0, 20, 4))
        if kind < 5000 and imaginary < 2 and 1 < length < 256:
            return True
    return False
