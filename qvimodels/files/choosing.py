"""Which variable of a file holds the channels."""

from pathlib import Path

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.labels import part_named
from qvimodels.files.variable import Variable, complex_from
from qvimodels.files.variables import variables


def named_variable(path: Path, name: str, found: list[Variable] | None = None) -> Variable:
    found = variables(path) if found is None else found
    for each in found:
        if each.name.replace("/", ".") == name.strip().strip("/").replace("/", "."):
            if not each.numeric:
                raise InputError(f"{name} in {path.name} does not hold numbers{f': {each.note}' * bool(each.note)}.")
            return each
    if name.count(",") == 1:
        return complex_from(*(named_variable(path, part, found) for part in name.split(",")))
    raise unknown(f"variable in {path.name}:", name, [each.name for each in found if each.numeric][:40])


def pick_variable(path: Path, name: str | None, axes: int | None, *, square: bool = True) -> Variable:
    """The variable of that name, or the only one that could hold channels with so many ``axes``."""
    found = variables(path)
    if name is not None and path.suffix.lower() != ".npy":
        return named_variable(path, str(name), found)
    numeric = [each for each in found if each.numeric and 0 not in each.shape]
    parts = {part: each for each in numeric if (part := part_named(each.name))}
    for (side, stem), real in parts.items():
        if side == 0 and (imaginary := parts.get((1, stem))) and real.shape == imaginary.shape:
            numeric.append(complex_from(real, imaginary))

    def plausible(variable: Variable) -> bool:
        long = [size for size in variable.shape if size > 1]
        if axes and len(variable.shape) > axes:
            return False
        return len(long) > 1 and (not square or len(set(long)) < len(long) or len(variable.shape) == axes)

    candidates = [each for each in numeric if plausible(each)] or numeric
    inside = {member for each in candidates for member in each.members}
    candidates = [each for each in candidates if each.name not in inside]
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        others = "; ".join(f"{each.name}: {each.note}" for each in found[:10] if each.note)
        raise InputError(f"{path.name} holds no array of numbers{f' ({others})' * bool(others)}.")
    listed = ", ".join(f"{each.name} ({' x '.join(map(str, each.shape))})" for each in candidates[:40])
    raise InputError(
        f"{path.name} has several variables that could be the channels: {listed}. Pick one with --variable, or a "
        "real and an imaginary part as --variable A,B."
    )
