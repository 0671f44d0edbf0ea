"""Turn what the caller passed into checked numbers and private arrays.

Each check takes the ``name`` under which the caller knows the value, and raises an `InputError` that uses it.
"""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError

Array = NDArray[np.float64]
Shape = tuple[int, ...]


def numeric(name: str, value: Any, kinds: str = "iuf") -> NDArray[Any]:
    """``value`` as an array of numbers, without copying it. ``kinds`` are the allowed ``dtype.kind`` codes."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them first.")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers.") from error
    if array.dtype.kind not in kinds:
        found = repr(value) if array.ndim == 0 else f"an array of {array.dtype.name}"
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{name} must hold {wanted}, but is {found}.")
    return array


def refuse_where(name: str, array: NDArray[Any], bad: NDArray[np.bool_], reason: str) -> None:
    """Raise for the first entry of ``array`` that ``bad`` marks."""
    if bad.any():
        index = np.unravel_index(int(np.argmax(bad)), array.shape)
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise InputError(f"{name}{place} is {array[index]:g}, but {reason}")


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """``array`` itself, made read-only."""
    array.flags.writeable = False
    return array


def amounts(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> Array:
    """A read-only copy of positive, finite numbers. ``zero`` and ``infinite`` admit those too."""
    array = np.array(numeric(name, value), dtype=np.float64)
    refuse_where(name, array, np.isnan(array), "it must be a number.")
    if not infinite:
        refuse_where(name, array, np.isinf(array), "it must be finite.")
    if zero:
        refuse_where(name, array, array < 0, "it cannot be negative.")
    else:
        refuse_where(name, array, array <= 0, "it must be positive.")
    return frozen(array)


def require_shape(name: str, array: NDArray[Any], *shapes: Shape) -> None:
    if array.shape not in shapes:
        wanted = " or ".join(f"of shape {shape}" if shape else "a scalar" for shape in dict.fromkeys(shapes))
        raise InputError(f"{name} has shape {array.shape}, but must be {wanted}.")


def scalar(name: str, value: Any, *, zero: bool = False) -> float:
    """One positive, finite number. ``zero`` admits that too."""
    array = amounts(name, value, zero=zero)
    require_shape(name, array, ())
    return float(array)


def count(name: str, value: Any, least: int = 1) -> int:
    """A whole number, at least ``least``. True and 2.0 are refused."""
    is_whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not is_whole or value < least:
        raise InputError(f"{name} is {value!r}, but it must be a whole number, at least {least}.")
    return int(value)


def switch(name: str, value: Any) -> bool:
    """True or false, of Python or of NumPy. 0 and 1 are refused."""
    is_boolean_array = isinstance(value, np.ndarray) and value.ndim == 0 and value.dtype == bool
    if not (isinstance(value, bool | np.bool_) or is_boolean_array):
        raise InputError(f"{name} is {value!r}, but must be true or false.")
    return bool(value)


def link_index(name: str, value: Any, links: int) -> int:
    if count(name, value, least=0) >= links:
        raise InputError(f"{name} is {value}, but the links are numbered 0 to {links - 1}.")
    return int(value)


def per_link(name: str, value: Any, links: int, *, zero: bool = False) -> Array:
    """(links,) read-only `amounts`, from one value for all links or one for each."""
    array = amounts(name, value, zero=zero)
    require_shape(name, array, (), (links,))
    return frozen(np.full(links, array))


def limit_from_environment(variable: str, default: float) -> float:
    """The number in the environment variable, or ``default`` if it is not set."""
    text = os.environ.get(variable, str(default))
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{variable} is {text!r}, but must be a number.") from None


def require_at_most(what: str, amount: int, variable: str, default: float) -> None:
    """Refuse an ``amount`` above `limit_from_environment`. ``what`` starts the message, and states the amount."""
    limit = limit_from_environment(variable, default)
    if amount > limit:
        raise InputError(f"{what}, and the limit is {limit:,.0f}. Raise it with the environment variable {variable}.")
