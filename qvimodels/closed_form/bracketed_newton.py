"""Newton's method for the root of a scalar function, with bisection where a step cannot be trusted.

The functions here are piecewise smooth: each subchannel that switches on or reaches its mask makes a kink, and
masks make plateaus. The caller evaluates its function, and owns the loop and the test of convergence::

    bracket = new_bracket(guess, low, high)
    for _ in range(most_steps):
        step = ...  # Newton's step at bracket.point
        if converged:
            break
        bracket = advance(narrow(bracket, step > 0.0), step)
        if is_exhausted(bracket):
            break

All of this is inlined, so that a `Bracket` lives in registers.
"""

import math
from typing import NamedTuple

from qvimodels.compiler.jit import inner

OSCILLATION = 0.5  # A step that undoes more than this share of the one before gains less than bisection would.
_GROWTH = 4.0  # the factor on the point while there is no upper bound to bisect towards
_SHRINKAGE = 0.2  # the factor on the upper bound while there is no positive lower bound for a geometric mean


class Bracket(NamedTuple):
    """The state of a search for a root in ``(low, high)``."""

    point: float  # where the function is evaluated next
    low: float
    high: float  # may be infinite
    last_step: float  # the move that led to the point
    geometric: bool  # whether to bisect at sqrt(low * high) rather than at (low + high) / 2


@inner
def new_bracket(guess: float, low: float, high: float) -> Bracket:
    return Bracket(guess, low, high, last_step=0.0, geometric=False)


@inner
def new_geometric_bracket(guess: float, low: float, high: float) -> Bracket:
    """For a non-negative root whose order of magnitude is unknown."""
    return Bracket(guess, low, high, last_step=0.0, geometric=True)


@inner
def with_bounds(bracket: Bracket, low: float, high: float) -> Bracket:
    return Bracket(bracket.point, low, high, bracket.last_step, bracket.geometric)


@inner
def move_to(bracket: Bracket, point: float) -> Bracket:
    return Bracket(point, bracket.low, bracket.high, point - bracket.point, bracket.geometric)


@inner
def narrow(bracket: Bracket, root_is_above: bool) -> Bracket:
    """Make the point one of the bounds."""
    if root_is_above:
        return with_bounds(bracket, bracket.point, bracket.high)
    return with_bounds(bracket, bracket.low, bracket.point)


@inner
def needs_bisection(bracket: Bracket, step: float) -> bool:
    """Whether Newton's ``step`` leaves the bracket, is NaN, or oscillates. Between two plateaus that never ends."""
    inside = bracket.low < bracket.point + step < bracket.high
    oscillates = step * bracket.last_step < 0.0 and abs(step) > OSCILLATION * abs(bracket.last_step)
    return oscillates or not inside


@inner
def advance(bracket: Bracket, step: float) -> Bracket:
    """Take Newton's ``step`` if it can be trusted, and otherwise bisect."""
    if not needs_bisection(bracket, step):
        point = bracket.point + step
    elif bracket.geometric and bracket.low > 0.0:
        point = math.sqrt(bracket.low) * math.sqrt(bracket.high)
    elif bracket.geometric:
        point = _SHRINKAGE * bracket.high
    elif bracket.high < math.inf:
        point = 0.5 * (bracket.low + bracket.high)
    else:
        point = _GROWTH * bracket.point
    return move_to(bracket, point)


@inner
def is_exhausted(bracket: Bracket) -> bool:
    """After `advance`: whether the bounds are so close that bisection found no number between them."""
    return not bracket.low < bracket.point < bracket.high
