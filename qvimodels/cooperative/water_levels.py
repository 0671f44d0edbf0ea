"""A link's water level under self-interference, for the kernels. The level is one over the slope of its rate.

With ``SINR = x / (floor + phi x)`` it is a parabola in the power. The first two functions take SIMD vectors too.
"""

import math
from typing import Any

from qvimodels.compiler.jit import inner


@inner
def level_at_power(x: Any, floor: Any, phi: Any) -> Any:
    return (floor + (1.0 + phi) * x) * (1.0 + phi * x / floor)


@inner
def level_slope(x: Any, floor: Any, phi: Any) -> Any:
    """The derivative of `level_at_power` in the power."""
    return 1.0 + 2.0 * phi * (1.0 + (1.0 + phi) * x / floor)


@inner
def power_at_level(level: float, floor: float, phi: float) -> float:
    """The inverse of `level_at_power`, for a level above the floor."""
    return 2 * (level - floor) / (1 + 2 * phi + math.sqrt(1 + 4 * phi * (1 + phi) * level / floor))
