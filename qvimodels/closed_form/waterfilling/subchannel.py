"""One subchannel: the water level that goes with a power, and the power that goes with a level.

The level is one over the slope of the rate in the power. With ``SINR = power / (floor + phi * power)`` it is::

    level = floor + (1 + 2 phi) power + phi (1 + phi) power² / floor

Its part above the floor is the depth. Without self-interference ``phi`` is 0, and the depth is the power itself.
(Zappone, Sanguinetti, Bacci, Jorswieck and Debbah, 2016.)

The first four functions take numbers or SIMD vectors in kernels, and arrays in Python. Powers, floors, depths and
levels are in watts. `game.rates` has the same model for the modelled routes, which check this one.
"""

import math
from typing import Any

from numba.extending import register_jitable

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner
from qvimodels.compiler.simd import SimdVector, is_below, root, where

_arithmetic = register_jitable(forceinline=True, error_model="numpy", _nrt=False)


@_arithmetic
def depth_at(floor: Any, phi: Any, power: Any) -> Any:
    """The level less the floor, at a finite ``power``."""
    return power * (1.0 + 2.0 * phi + phi * (1.0 + phi) * power / floor)


@_arithmetic
def level_at(floor: Any, phi: Any, power: Any) -> Any:
    return floor + depth_at(floor, phi, power)


@_arithmetic
def level_by_power(floor: Any, phi: Any, power: Any) -> Any:
    """The derivative of the level in the power. A rise of the level adds one over this to the power."""
    return 1.0 + 2.0 * phi + 2.0 * phi * (1.0 + phi) * power / floor


@_arithmetic
def level_by_floor(floor: Any, phi: Any, power: Any) -> Any:
    """The derivative of the level in the floor. It is negative at a high SINR, where interference draws power in."""
    snr = power / floor
    return 1.0 - phi * (1.0 + phi) * snr * snr


def level_by_phi(floor: Array, phi: Array, power: Array) -> Array:
    return power * (2.0 + (1.0 + 2.0 * phi) * power / floor)


@inner
def power_at(floor: SimdVector, phi: SimdVector, depth: SimdVector) -> tuple[SimdVector, SimdVector]:
    """The power for a ``depth`` of 0 or more, and its `level_by_power`. This root of the quadratic does not cancel."""
    linear = 1.0 + 2.0 * phi
    slope = root(linear * linear + 4.0 * phi * (1.0 + phi) * depth / floor)
    return where(is_below(depth, math.inf), 2.0 * depth / (linear + slope), math.inf), slope


@inner
def has_self_interference(phi: Array) -> bool:
    """For a link's row of `GameData.phi`, which is empty in a game without any. The loops then skip its terms."""
    return len(phi) > 0


@inner
def phi_on(phi: Array, n: int) -> float:
    """Entry ``n`` of such a row."""
    return phi[n] if has_self_interference(phi) else 0.0


@inner
def depth_at_mask(floor: float, phi: float, mask: float) -> float:
    """The depth at which the power reaches ``mask``, which may be infinite."""
    return depth_at(floor, phi, mask) if mask < math.inf else math.inf
