"""The sequential penalty approach, Algorithm 2 of Stupia et al., for any QVI."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, repeat
from typing import Literal, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array

Numbers = float | Sequence[float] | Callable[[int], float]
# Beyond this growth of rho, the penalty has no digits left to give.
_MOST_GROWTH = 1e14


class Penalised(Protocol):
    @property
    def own_prices(self) -> Array:
        """The multipliers of the penalised constraints, Eq. (53)."""


Solution = TypeVar("Solution", bound=Penalised)


@dataclass(frozen=True, kw_only=True)
class SPAOptions:
    """Algorithm 2's two sequences.

    Attributes
    ----------
    rho : in nats per watt squared. A number is the first, which then grows by ``growth``. Or an increasing
        sequence, or a function of the step's index. By default the first suits each link's scale of power
    alpha : ``"multiplier"`` carries over the last step's multipliers, Eq. (53); ``"zero"`` is a pure
        penalty. Or fixed numbers, in nats per watt
    """

    rho: Numbers | None = None
    growth: float = 4.0
    alpha: Literal["multiplier", "zero"] | ArrayLike = "multiplier"

    def __post_init__(self) -> None:
        if check.scalar("growth", self.growth) <= 1:
            raise InputError(f"growth is {self.growth}, but it must exceed 1: rho has to grow, Eq. (48).")
        if self.rho is not None:
            check_numbers("rho", self.rho)
            if not callable(self.rho) and (np.diff(np.ravel(self.rho)) <= 0).any():
                raise InputError("rho must be an increasing sequence, Eq. (48).")
        if not isinstance(self.alpha, str):
            check.amounts("alpha", self.alpha, zero=True)
        elif self.alpha not in ("multiplier", "zero"):
            raise unknown("alpha", self.alpha, ("multiplier", "zero"))


def penalty_steps(
    solve_vi: Callable[[Array, Array], Solution], options: SPAOptions, first_rho: Array
) -> Iterator[Solution]:
    """The solutions of the penalised VIs (49) in turn, for any QVI. The caller decides when to stop."""
    rho, ones = options.rho, np.ones_like(first_rho)
    if rho is None or (not callable(rho) and np.ndim(rho) == 0):
        first = first_rho if rho is None else check.scalar("rho", rho) * ones
        rhos = (first * np.exp(min(step * np.log(options.growth), np.log(_MOST_GROWTH))) for step in count())
    else:
        rhos = (value * ones for value in numbers("rho", rho, repeat_last=False))
    rule = options.alpha
    alpha = 0 * ones if isinstance(rule, str) else check.per_link("alpha", rule, len(ones), zero=True)
    for value in rhos:
        solution = solve_vi(value, alpha)
        yield solution
        if isinstance(rule, str) and rule == "multiplier":
            alpha = solution.own_prices


def numbers(name: str, source: Numbers, *, repeat_last: bool) -> Iterator[float]:
    if callable(source):
        return (check.scalar(f"{name}({index})", source(index)) for index in count())
    values = [float(value) for value in np.ravel(source)]
    return chain(values, repeat(values[-1]) if repeat_last else ())


def check_numbers(name: str, source: Numbers) -> None:
    if not callable(source):
        values = check.amounts(name, source)
        if values.ndim > 1 or not values.size:
            raise InputError(f"{name} must be a number, a sequence of numbers or a function of the step's index.")
