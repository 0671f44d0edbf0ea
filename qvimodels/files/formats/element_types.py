"""The type of an array's elements, in HDF5 or NumPy: a number, an array of numbers, or a real and imaginary pair."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.files.formats.variable import NUMERIC_KINDS
from qvimodels.files.notation.names import ComplexPart, Component, complex_part

_PAIR_NAMES = {("r", "i"), ("i", "q"), ("re", "im"), ("inphase", "quadrature")}  # the real part first
_SPELLED_OUT_PAIR = re.compile(r"real(?P<rest>\w*) imag(inary)?(?P=rest)")  # "realpart imagpart"
_MOST_FIELDS_SHOWN = 8
_OTHER_CONTENTS = {"b": "booleans", "S": "text", "U": "text"}  # by NumPy's letter for the kind of type


class _ComplexFields(NamedTuple):
    real: str
    imaginary: str


def inner_shape(dtype: np.dtype[Any]) -> tuple[int, ...]:
    """The axes inside one element, which follow those of the array."""
    if dtype.subdtype:
        return (*dtype.shape, *inner_shape(dtype.base))
    fields = _complex_fields(dtype)
    return dtype[fields.real].shape if fields else ()


def why_not_numbers(dtype: np.dtype[Any]) -> str:
    """Why elements of this type cannot be channels, for a message. Empty if `as_numbers` can read them."""
    if dtype.subdtype:
        return why_not_numbers(dtype.base)
    if dtype.kind in NUMERIC_KINDS or _complex_fields(dtype):
        return ""
    if dtype.names:
        return (
            f"its fields {', '.join(dtype.names[:_MOST_FIELDS_SHOWN])} are not a real and an imaginary part, such as "
            "re and im or I and Q. Save the field that holds the channels as an array of its own"
        )
    if dtype.kind == "O":
        return "it holds text, references or rows of varying length. Save the channels as a rectangular array"
    return f"it holds {_OTHER_CONTENTS.get(dtype.kind, dtype)}"


def as_numbers(values: NDArray[Any]) -> NDArray[Any]:
    """Pairs of a real and an imaginary field as complex numbers, and anything else as it is."""
    fields = _complex_fields(values.dtype)
    return values[fields.real] + 1j * values[fields.imaginary] if fields else values


def _complex_fields(dtype: np.dtype[Any]) -> _ComplexFields | None:
    """The fields of the real and the imaginary part, if there are just those two."""
    if dtype.names is None or len(dtype.names) != 2:
        return None
    first, second = dtype.names
    if dtype[first].shape != dtype[second].shape or any(dtype[name].base.kind not in "iuf" for name in dtype.names):
        return None
    if _name_real_and_imaginary(first, second):
        return _ComplexFields(real=first, imaginary=second)
    if _name_real_and_imaginary(second, first):
        return _ComplexFields(real=second, imaginary=first)
    return None


def _name_real_and_imaginary(real: str, imaginary: str) -> bool:
    """``I`` and ``Q``, say; or two names that differ only in their part, as ``h_re`` and ``h_im`` do."""
    without_punctuation = tuple(re.sub(r"[\W_]", "", name).lower() for name in (real, imaginary))
    if without_punctuation in _PAIR_NAMES or _SPELLED_OUT_PAIR.fullmatch(" ".join(without_punctuation)):
        return True
    part = complex_part(real)
    if part is None or part.component is not Component.REAL:
        return False
    return complex_part(imaginary) == ComplexPart(Component.IMAGINARY, part.stem)
