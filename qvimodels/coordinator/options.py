"""The settings of each method."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, repeat
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown

SCHEDULES = ("sequential", "simultaneous", "asynchronous")
Numbers = float | Sequence[float] | Callable[[int], float]


@dataclass(frozen=True, kw_only=True)
class BestResponseOptions:
    """How the links take turns.

    Attributes
    ----------
    schedule : ``"sequential"``, ``"simultaneous"`` or ``"asynchronous"``
    damping : the share of the way to its reply that a link moves; 1 is undamped
    activity : in asynchronous rounds, the chance that a link updates
    max_delay : in asynchronous rounds, the most rounds by which its measurement is stale
    seed : of those draws
    """

    schedule: Literal["sequential", "simultaneous", "asynchronous"] = "sequential"
    damping: float = 1.0
    activity: float = 0.7
    max_delay: int = 2
    seed: int = 0

    def __post_init__(self) -> None:
        if self.schedule not in SCHEDULES:
            raise unknown("schedule", self.schedule, SCHEDULES)
        for name in ("damping", "activity"):
            if check.scalar(name, getattr(self, name)) > 1:
                raise InputError(f"{name} is {getattr(self, name)}, but it is a share, at most 1.")
        check.count("max_delay", self.max_delay, 0)
        check.count("seed", self.seed, 0)


@dataclass(frozen=True, kw_only=True)
class NCPOptions(BestResponseOptions):
    """Algorithm 3's step, and the turns of Algorithm 4 inside it.

    Attributes
    ----------
    step : tau, in nats per watt squared. ``"adaptive"`` gives each link the step that lands its gamma on
        its Dinkelbach value. ``"2kappa"`` is the paper's, and needs B positive definite. Or a number, a
        sequence (whose last entry repeats), or a function of the step's index
    """

    step: Literal["adaptive", "2kappa"] | Numbers = "adaptive"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.step, str):
            if self.step not in ("adaptive", "2kappa"):
                raise unknown("step", self.step, ("adaptive", "2kappa"))
        else:
            _check_numbers("step", self.step)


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
            _check_numbers("rho", self.rho)
            if not callable(self.rho) and (np.diff(np.ravel(self.rho)) <= 0).any():
                raise InputError("rho must be an increasing sequence, Eq. (48).")
        if not isinstance(self.alpha, str):
            check.amounts("alpha", self.alpha, zero=True)
        elif self.alpha not in ("multiplier", "zero"):
            raise unknown("alpha", self.alpha, ("multiplier", "zero"))


@dataclass(frozen=True, kw_only=True)
class HomotopyOptions:
    """``seed`` draws the barrier's weights; another seed may lead to another equilibrium. Where a path is
    lost, up to ``paths`` are tried."""

    seed: int = 0
    paths: int = 8

    def __post_init__(self) -> None:
        check.count("seed", self.seed, 0)
        check.count("paths", self.paths)


@dataclass(frozen=True, kw_only=True)
class PivotingOptions:
    """``seed`` draws the search's stiffnesses and restarts; another seed may lead to another equilibrium."""

    seed: int = 0

    def __post_init__(self) -> None:
        check.count("seed", self.seed, 0)


def numbers(name: str, source: Numbers, *, repeat_last: bool) -> Iterator[float]:
    if callable(source):
        return (check.scalar(f"{name}({index})", source(index)) for index in count())
    values = [float(value) for value in np.ravel(source)]
    return chain(values, repeat(values[-1]) if repeat_last else ())


def _check_numbers(name: str, source: Numbers) -> None:
    if not callable(source):
        values = check.amounts(name, source)
        if values.ndim > 1 or not values.size:
            raise InputError(f"{name} must be a number, a sequence of numbers or a function of the step's index.")
