"""Checks of gains, noise, self-interference and powers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array, Shape, amounts, frozen, numeric, refuse_where, require_shape


def noise_powers(value: Any, links: int, subchannels: int) -> Array:
    """Read-only (K, N) watts, from a scalar, (K,) or (K, N)."""
    return _per_link_and_subchannel("noise", amounts("noise", value), links, subchannels)


def self_interference(value: Any, links: int, subchannels: int) -> Array:
    """Read-only (K, N) linear shares, from a scalar, (K,) or (K, N)."""
    name = "self_interference"
    array = numeric(name, value)
    if not np.count_nonzero(array):  # Most games have none, and are spared the checks of its values.
        return _per_link_and_subchannel(name, array, links, subchannels)
    advice = "If this is in decibels, convert it with 10 ** (x / 10), or write it as in --self-interference -30dB."
    refuse_where(name, array, array < 0, f"a share cannot be negative. {advice}")
    return _per_link_and_subchannel(name, amounts(name, array, zero=True), links, subchannels)


def _per_link_and_subchannel(name: str, array: NDArray[Any], links: int, subchannels: int) -> Array:
    require_shape(name, array, (), (links,), (links, subchannels))
    if array.ndim == 1:
        array = array[:, None]
    return frozen(np.full((links, subchannels), array, dtype=np.float64))


def squared_magnitude(array: NDArray[Any]) -> Array:
    """A new float64 array of power gains: ``|H|^2`` for complex input, else the values themselves."""
    if array.dtype.kind != "c":
        return np.array(array, dtype=np.float64, order="C")
    with np.errstate(over="ignore"):
        gains = np.abs(array, out=np.empty(array.shape), dtype=np.float64)
        return np.square(gains, out=gains)


def power_gains(name: str, value: Any) -> Array:
    """Checked, read-only power gains. An array that is already frozen is shared, not copied."""
    array = numeric(name, value, "iufc")
    flags = array.flags
    can_be_shared = flags.owndata and flags.c_contiguous and array.dtype == np.float64 and not flags.writeable
    if not can_be_shared:
        array = frozen(squared_magnitude(array))
    # Two reductions find any bad entry without a temporary as large as the gains.
    if array.size and not (array.min() >= 0 and array.max() < np.inf):
        refuse_where(name, array, ~np.isfinite(array), "power gains must be finite.")
        advice = "If these are decibels, convert them with 10 ** (x / 10), or pass --scale db."
        refuse_where(name, array, array < 0, f"power gains cannot be negative. {advice}")
    return array


def draws(value: Any) -> NDArray[Any]:
    """The (B, K, K, N) gains of a batch, not copied. Their values are checked draw by draw, as each is solved."""
    array = numeric("gains", value, "iufc")
    if array.ndim != 4 or array.shape[1] != array.shape[2] or 0 in array.shape[1:]:
        raise InputError(f"gains has shape {array.shape}, but must be (B, K, K, N), with the draws first.")
    return array


def allocation(name: str, value: ArrayLike, shape: Shape, *, signed: bool = False) -> Array:
    """A private, writable copy of a power allocation. ``signed`` admits negative entries."""
    array = np.array(numeric(name, value), dtype=np.float64, order="C")
    require_shape(name, array, shape)
    refuse_where(name, array, ~np.isfinite(array), "powers must be finite.")
    if not signed:
        refuse_where(name, array, array < 0, "powers cannot be negative.")
    return array
