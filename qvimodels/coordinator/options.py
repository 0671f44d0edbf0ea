"""The settings of each method."""

from dataclasses import dataclass
from typing import Literal

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.variational.penalty import Numbers, check_numbers

SCHEDULES = ("sequential", "simultaneous", "asynchronous")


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
    step : tau, in nats per watt squared. ``"adaptive"`` gives each link the step that sets its gamma to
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
            check_numbers("step", self.step)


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
