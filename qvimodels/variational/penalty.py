"""The sequential penalty approach (SPA), Algorithm 2 of Stupia et al., for any quasi-variational inequality (QVI).

A QVI's moving constraints ``g <= 0`` give way to the penalty ``max(0, alpha + rho g)^2 / (2 rho)``, Eq. (50). That
leaves a plain variational inequality (VI), Eq. (49), which is solved again and again as ``rho`` grows.
"""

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
_MAX_GROWTH = 1e14


class PenalisedSolution(Protocol):
    """The solution of one penalised VI."""

    @property
    def own_prices(self) -> Array:
        """The multipliers of the penalised constraints, Eq. (53)."""


Solution = TypeVar("Solution", bound=PenalisedSolution)


@dataclass(frozen=True, kw_only=True)
class SPAOptions:
    r"""The two sequences of the sequential penalty approach, Algorithm 2.

    Step :math:`j` replaces each constraint :math:`g_k \le 0` by the penalty of Eq. (50),

    .. math:: \frac{1}{2 \rho^{(j)}} \max\left(0, \alpha_k^{(j)} + \rho^{(j)} g_k\right)^2 .

    Attributes
    ----------
    rho : float, sequence or function
        In nats per watt squared. A number is the first, which then grows by ``growth``. Or an increasing sequence, or
        a function of the step's index. By default the first suits each link's scale of power.
    growth : float
        The factor from one ``rho`` to the next, above 1.
    alpha : str, float or (links,)
        ``"multiplier"`` carries over the last step's multipliers, Eq. (53). ``"zero"`` is a pure penalty. Or fixed
        numbers, in nats per watt.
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
    """The solutions of the penalised VIs (49) in turn. The caller decides when to stop.

    Parameters
    ----------
    solve_vi
        From ``(rho, alpha)``, each (constraints,), to the solution of that VI.
    first_rho : (constraints,)
        Where ``rho`` starts, unless the options say.
    """
    rule = options.alpha
    if isinstance(rule, str):
        alpha = np.zeros_like(first_rho)
    else:
        alpha = check.per_link("alpha", rule, len(first_rho), zero=True)
    for rho in _rho_sequence(options, first_rho):
        solution = solve_vi(rho, alpha)
        yield solution
        if isinstance(rule, str) and rule == "multiplier":
            alpha = solution.own_prices


def _rho_sequence(options: SPAOptions, first_rho: Array) -> Iterator[Array]:
    """The options' own sequence, or else ``first * min(growth ** step, _MAX_GROWTH)``."""
    rho = options.rho
    ones = np.ones_like(first_rho)
    if rho is not None and (callable(rho) or np.ndim(rho) > 0):
        return (value * ones for value in step_values("rho", rho, repeat_last=False))
    first = first_rho if rho is None else check.scalar("rho", rho) * ones
    return (first * np.exp(min(step * np.log(options.growth), np.log(_MAX_GROWTH))) for step in count())


def step_values(name: str, source: Numbers, *, repeat_last: bool) -> Iterator[float]:
    """The value of the option ``name`` at each step. A sequence ends, unless ``repeat_last``."""
    if callable(source):
        return (check.scalar(f"{name}({index})", source(index)) for index in count())
    values = [float(value) for value in np.ravel(source)]
    return chain(values, repeat(values[-1])) if repeat_last else iter(values)


def check_numbers(name: str, source: Numbers) -> None:
    """Refuse what `step_values` could not use. The values of a function are checked as they come."""
    if not callable(source):
        values = check.amounts(name, source)
        if values.ndim > 1 or not values.size:
            raise InputError(f"{name} must be a number, a sequence of numbers or a function of the step's index.")
