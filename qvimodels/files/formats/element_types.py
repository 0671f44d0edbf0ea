"""The type of an array's elements, in HDF5 or NumPy: a number, an array of numbers, or a real and imaginary pair."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.files.tables.labels import part_named

_PAIRS = {("r", "i"), ("i", "q"), ("re", "im"), ("inphase", "quadrature")}  # the real part first
_MOST_FIELDS_SHOWN = 8


def inner_shape(dtype: np.dtype[Any]) -> tuple[int, ...]:
    """The axes inside one element, which follow those of the array."""
    if dtype.subdtype:
        return (*dtype.shape, *inner_shape(dtype.subdtype[0]))
    pair = _pair(dtype)
    return dtype[pair[0]].shape if pair else ()


def why_not_numbers(dtype: np.dtype[Any]) -> str:
    """Nothing, if `as_numbers` can read it."""
    if dtype.subdtype:
        return why_not_numbers(dtype.subdtype[0])
    if dtype.kind in "iufc" or _pair(dtype):
        return ""
    if dtype.names:
        return (
            f"its fields {', '.join(dtype.names[:_MOST_FIELDS_SHOWN])} are not a real and an imaginary part, such as "
            "re and im or I and Q. Save the field that holds the channels as an array of its own"
        )
    if dtype.kind == "O":
        return "it holds text, references or rows of varying length. Save the channels as a rectangular array"
    return {"b": "it holds booleans", "S": "it holds text", "U": "it holds text"}.get(dtype.kind, f"it holds {dtype}")


def as_numbers(values: NDArray[Any]) -> NDArray[Any]:
    """Pairs as complex numbers, and anything else as it is."""
    pair = _pair(values.dtype)
    return values[pair[0]] + 1j * values[pair[1]] if pair else values


def _pair(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields of the real and the imaginary part, if there are just those two."""
    if dtype.names is None or len(dtype.names) != 2:
        return None
    first, second = dtype.names
    if dtype[first].shape != dtype[second].shape or any(dtype[name].base.kind not in "iuf" for name in dtype.names):
        return None
    return next((pair for pair in ((first, second), (second, first)) if _name_the_parts(*pair)), None)


def _name_the_parts(real: str, imaginary: str) -> bool:
    """``I`` and ``Q``, say; or two names that differ only in their part, as ``h_re`` and ``h_im`` do."""
    bare = tuple(re.sub(r"[\W_]", "", name).lower() for name in (real, imaginary))
    if bare in _PAIRS or re.fullmatch(r"real(\w*) imag(inary)?\1", " ".join(bare)):
        return True
    named = part_named(real)
    return named is not None and named[0] == 0 and part_named(imaginary) == (1, named[1])
