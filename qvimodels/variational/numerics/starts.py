"""Points for IPOPT to start from."""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance

_MARGIN = 0.01  # from a bound, relative to the variable's size or to the width of its bounds, whichever is less
_SPREAD = 1.5  # decades, between the shortest and the longest move of a random start


def off_the_bounds(instance: Instance, x: Array, sizes: Array) -> Array:
    """``x`` a little inside its bounds, since derivatives are often infinite on them."""
    lower, upper = instance.bounds
    margin = _MARGIN * np.minimum(sizes, upper - lower)
    return instance.starting_point(np.clip(x, lower + margin, upper - margin))


def random_start(instance: Instance, x: Array, sizes: Array, decades: float, rng: np.random.Generator) -> Array:
    """``x`` with each entry moved up or down by at most ``10 ** decades`` times its size, and reflected at its bounds.

    An entry that is outside even after the reflection is drawn uniformly between its bounds.
    """
    lower, upper = instance.bounds
    lengths = np.maximum(np.abs(x), sizes) * 10 ** rng.uniform(decades - _SPREAD, decades, len(x))
    moved = x + lengths * rng.choice([-1, 1], len(x))
    reflected = np.select([moved < lower, moved > upper], [2 * lower - moved, 2 * upper - moved], default=moved)
    with np.errstate(invalid="ignore"):
        uniform = lower + rng.random(len(x)) * (upper - lower)
    is_inside = (lower <= reflected) & (reflected <= upper)
    return instance.starting_point(np.where(is_inside, reflected, uniform))
