"""The settings of each method."""

from dataclasses import dataclass
from typing import Literal

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.variational.penalty import Numbers, check_numbers

SCHEDULES = ("sequential", "simultaneous", "asynchronous")
NAMED_STEPS = ("adaptive", "2kappa")


@dataclass(frozen=True, kw_only=True)
class BestResponseOptions:
    """How the links take turns.

    Attributes
    ----------
    schedule
        ``"sequential"`` (Gauss-Seidel), ``"simultaneous"`` (Jacobi) or ``"asynchronous"``.
    damping
        The share of the way to its best response that a link moves; 1 is undamped.
    activity
        In asynchronous rounds, the chance that a link updates.
    max_delay
        In asynchronous rounds, the most rounds by which its measurement is stale.
    seed
        Of those draws.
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
    r"""The step of Algorithm 3, the complementarity (NCP) method, and the turns of Algorithm 4 inside it.

    Each energy link updates the price of its power by :math:`\gamma \leftarrow \max(\gamma - \tau \Phi, 0)`.

    Attributes
    ----------
    step
        The step :math:`\tau`, in nats per watt squared: a number, a sequence (whose last entry repeats), or a
        function of the step's index. ``"adaptive"`` instead moves :math:`\gamma` to the link's best efficiency, its
        Dinkelbach value. ``"2kappa"`` is the paper's step, and needs its matrix B to be positive definite.
    """

    step: Literal["adaptive", "2kappa"] | Numbers = "adaptive"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.step, str):
            check_numbers("step", self.step)
        elif self.step not in NAMED_STEPS:
            raise unknown("step", self.step, NAMED_STEPS)


@dataclass(frozen=True, kw_only=True)
class HomotopyOptions:
    """The settings of the barrier homotopy.

    Attributes
    ----------
    seed
        Draws the barrier's weights. Another seed may lead to another equilibrium.
    paths
        The most paths that are tried, where one is lost.
    """

    seed: int = 0
    paths: int = 8

    def __post_init__(self) -> None:
        check.count("seed", self.seed, 0)
        check.count("paths", self.paths)


@dataclass(frozen=True, kw_only=True)
class PivotingOptions:
    """The settings of complementary pivoting.

    Attributes
    ----------
    seed
        Draws the search's penalty weights and restarts. Another seed may lead to another equilibrium.
    """

    seed: int = 0

    def __post_init__(self) -> None:
        check.count("seed", self.seed, 0)
