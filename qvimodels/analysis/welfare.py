"""An equilibrium beside the cooperative optima, and bounds on the price of anarchy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.cooperative.goals.base import require_logarithmic_rate
from qvimodels.cooperative.optimize import optimize
from qvimodels.cooperative.scaled_game import ROUNDING
from qvimodels.coordinator.results import Equilibrium
from qvimodels.coordinator.solve import solve
from qvimodels.expressions.evaluation import violation
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.game import Game
from qvimodels.game.links import links_of
from qvimodels.game.scaling import spread

_LEAST_TOL = 1e-6  # An allocation is feasible within this share of each limit, or the equilibrium's ``tol`` if more.


class Outcome(NamedTuple):
    power: Array  # (links, subchannels), in watts
    sum_rate: float  # bit/s
    network_efficiency: float  # bit/J: the sum rate over all the power consumed
    feasible: bool


@dataclass(frozen=True, eq=False, repr=False)
class Welfare(Printable):
    """The equilibrium beside uniform power and the two cooperative optima.

    Attributes
    ----------
    equilibrium, uniform, best_rate : Outcome
        Each has ``power``, ``sum_rate``, ``network_efficiency`` and ``feasible``.
    best_efficiency : Outcome or None
        None without any circuit power, where silence would win.
    rate_bound, efficiency_bound : float
        No feasible powers exceed these, in bit/s and bit/J.
    """

    equilibrium: Outcome
    uniform: Outcome
    best_rate: Outcome
    best_efficiency: Outcome | None
    rate_bound: float = math.inf
    efficiency_bound: float = math.inf

    @property
    def rate_anarchy_interval(self) -> tuple[float, float]:
        """Holds the ratio of the greatest sum rate to this equilibrium's."""
        return self.rate_anarchy_lower_bound, self.rate_bound / self.equilibrium.sum_rate

    @property
    def efficiency_anarchy_interval(self) -> tuple[float, float] | None:
        """Holds the ratio of the greatest network efficiency to this equilibrium's."""
        low = self.efficiency_anarchy_lower_bound
        return None if low is None else (low, self.efficiency_bound / self.equilibrium.network_efficiency)

    @property
    def rate_anarchy_lower_bound(self) -> float:
        """The best sum rate found, over this equilibrium's. Other equilibria may be worse, and raise the price."""
        return self.best_rate.sum_rate / self.equilibrium.sum_rate

    @property
    def efficiency_anarchy_lower_bound(self) -> float | None:
        """As `rate_anarchy_lower_bound`, for the network efficiency."""
        best = self.best_efficiency
        return None if best is None else best.network_efficiency / self.equilibrium.network_efficiency

    def _table(self) -> Table:
        named = {
            "equilibrium": self.equilibrium,
            "uniform power": self.uniform,
            "cooperating for rate": self.best_rate,
            "cooperating for efficiency": self.best_efficiency,
        }
        rows = [
            (name, each.sum_rate, each.network_efficiency, "yes" if each.feasible else "no")
            for name, each in named.items()
            if each
        ]
        bounds = f"{self.rate_anarchy_lower_bound:.4g} in sum rate"
        if self.best_efficiency:
            bounds += f", {self.efficiency_anarchy_lower_bound:.4g} in network efficiency"
        header = ("allocation", "sum rate (bit/s)", "network efficiency (bit/J)", "feasible")
        intervals = {"sum rate": self.rate_anarchy_interval, "efficiency": self.efficiency_anarchy_interval}
        notes = [
            f"The optimum's {name} is proved to be {ends[0]:.4g} to {ends[1]:.4g} times this equilibrium's."
            for name, ends in intervals.items()
            if ends
        ]
        return Table(f"Lower bound on the price of anarchy: {bounds}.", header, rows, notes)


def welfare(eq: Equilibrium | Game, *, gap: float = 0.01, effort: float = 0.1) -> Welfare:
    """Sum rate and network efficiency at an equilibrium, at uniform power and under cooperation.

    Parameters
    ----------
    eq : Equilibrium or Game
        A game is solved first. Best-effort minimums do not bind the optima.
    gap, effort : float
        As for `optimize`.

    Returns
    -------
    Welfare
    """
    if isinstance(eq, Game):
        require_logarithmic_rate(eq, "welfare")
        eq = solve(eq)
    if not isinstance(eq, Equilibrium) or not eq.solved:
        raise InputError("welfare needs a Game or a solved Equilibrium.")
    game = eq.game
    require_logarithmic_rate(game, "welfare")
    selfish = _outcome(eq, eq.power)
    uniform = _outcome(eq, spread(links_of(game), game.budget))
    known = [selfish, uniform] if uniform.feasible else [selfish]
    best_rate, rate_bound = _cooperate(eq, known, "sum_rate", lambda each: each.sum_rate, gap=gap, effort=effort)
    best_efficiency = None
    efficiency_bound = math.inf
    if game.circuit_power.any():
        best_efficiency, efficiency_bound = _cooperate(
            eq, known, "efficiency", lambda each: each.network_efficiency, gap=gap, effort=effort
        )
    return Welfare(
        equilibrium=selfish,
        uniform=uniform,
        best_rate=best_rate,
        best_efficiency=best_efficiency,
        rate_bound=rate_bound,
        efficiency_bound=efficiency_bound,
    )


def _outcome(eq: Equilibrium, power: Array) -> Outcome:
    game = eq.game
    sum_rate = float(game.rate(power).sum())
    return Outcome(
        power=power,
        sum_rate=sum_rate,
        network_efficiency=sum_rate / float(game.consumed_power(power).sum()),
        feasible=violation(game, power) <= max(eq.tol, _LEAST_TOL),
    )


def _cooperate(
    eq: Equilibrium, known: list[Outcome], goal: str, value: Callable[[Outcome], float], *, gap: float, effort: float
) -> tuple[Outcome, float]:
    """The best of the ``known`` outcomes and that of `optimize`, and an upper bound on its ``value``."""
    try:
        optimum = optimize(_without_best_effort(eq.game), goal, gap=gap, start=eq.power, effort=effort)
    except SolveError:  # The constraints may leave no room around the equilibrium.
        return max(known, key=value), math.inf
    if optimum.interrupted:
        raise KeyboardInterrupt
    candidates = [*known, _outcome(eq, optimum.power)]
    best = max(candidates, key=value)
    if any(value(each) > optimum.bound and violation(eq.game, each.power) <= ROUNDING for each in candidates):
        return best, math.inf  # The bound is refuted.
    # An equilibrium may pass a true bound by what its own tolerance on the limits is worth.
    return best, max(optimum.bound, value(best))


def _without_best_effort(game: Game) -> Game:
    strict = [each for each in game.constraints if not (isinstance(each, MinRate) and each.best_effort)]
    return game.replace(constraints=strict)
