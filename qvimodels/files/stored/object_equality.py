"""Whether what is built from a file equals what was saved, for objects that do not say so themselves."""

import pickle
import sys
from contextlib import suppress
from functools import cached_property, partial
from numbers import Number
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from qvimodels.game.parts.copies import attributes

_NUMERIC = (Number, np.ndarray, np.generic)
_ROUNDING = 1e-12  # Weights that are normalised a second time move in their last digits.


def differing_attributes(first: Any, second: Any) -> list[str]:
    """The names of the attributes in which two objects of one class differ."""
    seen = {(id(first), id(second)): (first, second)}
    ours = _attributes(first)
    theirs = _attributes(second)
    shared = ours.keys() & theirs.keys()
    return [name for name in ours | theirs if name not in shared or not _equal(ours[name], theirs[name], seen)]


def _attributes(value: Any) -> dict[str, Any]:
    """Without cached properties, which one of two equal objects may not have computed yet."""

    def is_cached(name: str) -> bool:
        return isinstance(getattr(type(value), name, None), cached_property)

    return {name: each for name, each in attributes(value).items() if not is_cached(name)}


def _equal(first: Any, second: Any, seen: dict[tuple[int, int], Any]) -> bool:
    """Compare by content. ``seen`` holds the pairs under comparison, so that an object may refer to itself."""
    if first is second or (id(first), id(second)) in seen:
        return True
    if isinstance(first, _NUMERIC) and isinstance(second, _NUMERIC):
        return _equal_arrays(np.asarray(first), np.asarray(second))
    if type(first) is not type(second):
        return False
    seen = seen | {(id(first), id(second)): (first, second)}
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(_equal(first[key], second[key], seen) for key in first)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(_equal(*pair, seen) for pair in zip(first, second, strict=True))
    contents = _contents(first)
    if contents is not None:
        return _equal(contents, _contents(second), seen)
    return _equal_opaque(first, second)


def _equal_opaque(first: Any, second: Any) -> bool:
    """For objects that show no attributes: by ``==``, else by their pickles. Either may raise anything."""
    with suppress(Exception):
        if first == second:
            return True
    with suppress(Exception):
        return pickle.dumps(first) == pickle.dumps(second)
    return True  # Such as two locks, which hold no data.


def _equal_arrays(first: Any, second: Any) -> bool:
    if first.shape != second.shape:
        return False
    if {first.dtype.kind, second.dtype.kind} <= set("fc"):
        return bool(np.allclose(first, second, rtol=_ROUNDING, atol=0, equal_nan=True))
    return bool(np.array_equal(first, second))


def _contents(value: Any) -> Any:
    """The values to compare in place of an object, or None if it shows none."""
    cvxpy = sys.modules.get("cvxpy")  # It is slow to import, and without it no value can be of its types.
    if cvxpy and isinstance(value, cvxpy.Variable):
        return value.shape, value.attributes
    if cvxpy and isinstance(value, cvxpy.Parameter | cvxpy.Constant):
        return value.shape, value.value
    if cvxpy and isinstance(value, cvxpy.Expression):
        return value.args, value.get_data()
    if cvxpy and isinstance(value, cvxpy.Constraint):
        return value.args
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, value.__kwdefaults__, cells
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    return _attributes(value) or None
