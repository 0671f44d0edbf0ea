"""The cost of selfishness."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.cooperative.optimize import optimize
from qvimodels.cooperative.scaled_game import ROUNDING
from qvimodels.coordinator.results import Equilibrium
from qvimodels.coordinator.solve import solve
from qvimodels.expressions.evaluation import violation
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.game import Game
from qvimodels.game.links import links_of
from qvimodels.game.scaling import spread


class Outcome(NamedTuple):
    power: Array  # (K, N) watts
    sum_rate: float  # bit/s
    network_efficiency: float  # bit/J: the sum rate over all the power consumed
    feasible: bool


@dataclass(frozen=True, eq=False, repr=False)
class Welfare(Printable):
    """The equilibrium beside uniform power and the two cooperative optima.

    Each interval holds the ratio of the optimum to this equilibrium. Other equilibria may be worse, so its lower
    end is a lower bound on the price of anarchy. ``best_efficiency`` is None without any circuit power, where
    silence would win. No feasible powers exceed ``rate_bound`` and ``efficiency_bound``.
    """

    equilibrium: Outcome
    uniform: Outcome
    best_rate: Outcome
    best_efficiency: Outcome | None
    rate_bound: float = math.inf
    efficiency_bound: float = math.inf

    @property
    def rate_anarchy_interval(self) -> tuple[float, float]:
        return self.rate_anarchy_lower_bound, self.rate_bound / self.equilibrium.sum_rate

    @property
    def efficiency_anarchy_interval(self) -> tuple[float, float] | None:
        low = self.efficiency_anarchy_lower_bound
        return None if low is None else (low, self.efficiency_bound / self.equilibrium.network_efficiency)

    @property
    def rate_anarchy_lower_bound(self) -> float:
        return self.best_rate.sum_rate / self.equilibrium.sum_rate

    @property
    def efficiency_anarchy_lower_bound(self) -> float | None:
        best = self.best_efficiency
        return None if best is None else best.network_efficiency / self.equilibrium.network_efficiency

    def _table(self) -> Table:
        named = {
            "equilibrium": self.equilibrium,
            "uniform power": self.uniform,
            "cooperating for rate": self.best_rate,
            "cooperating for efficiency": self.best_efficiency,
        }
        rows = [(name, *each[1:3], "yes" if each.feasible else "no") for name, each in named.items() if each]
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

    Given a game, it solves it first. ``gap`` and ``effort`` are those of `optimize`. Best-effort minimums
    do not bind the optima.
    """
    if isinstance(eq, Game):
        eq = solve(eq)
    if not isinstance(eq, Equilibrium) or not eq.solved:
        raise InputError("welfare needs a Game or a solved Equilibrium.")
    game, tol = eq.game, max(eq.tol, 1e-6)

    def outcome(power: Array) -> Outcome:
        rate = float(game.rate(power).sum())
        feasible = violation(game, power) <= tol
        return Outcome(power, rate, rate / float(game.consumed_power(power).sum()), feasible)

    selfish, uniform = outcome(eq.power), outcome(spread(links_of(game), game.budget))

    strict = game.replace(
        constraints=[each for each in game.constraints if not (isinstance(each, MinRate) and each.best_effort)]
    )

    def best(goal: str, field: str) -> tuple[Outcome, float]:
        candidates, bound = [selfish, *[uniform] * uniform.feasible], math.inf
        with suppress(SolveError):  # The constraints may leave no room around the equilibrium.
            found = optimize(strict, goal, gap=gap, start=eq.power, effort=effort)
            if found.interrupted:
                raise KeyboardInterrupt
            candidates, bound = [*candidates, outcome(found.power)], found.bound
        top = max(candidates, key=lambda each: getattr(each, field))
        if any(getattr(each, field) > bound and violation(game, each.power) <= ROUNDING for each in candidates):
            return top, math.inf  # The bound is refuted.
        # An equilibrium may pass a true bound by what its own tolerance on the limits is worth.
        return top, max(bound, getattr(top, field))

    rate, rate_bound = best("sum_rate", "sum_rate")
    efficiency, bound = best("efficiency", "network_efficiency") if game.circuit_power.any() else (None, math.inf)
    return Welfare(selfish, uniform, rate, efficiency, rate_bound, bound)
