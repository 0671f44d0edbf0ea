"""The cost of selfishness."""

from dataclasses import dataclass
from typing import NamedTuple

from qvimodels.common.errors import InputError
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.complementarity.cooperative import cooperate
from qvimodels.coordinator.results import Equilibrium
from qvimodels.coordinator.solve import solve
from qvimodels.game.game import Game
from qvimodels.game.judging import violation
from qvimodels.game.links import links_of, require_model_size
from qvimodels.game.rough import spread


class Outcome(NamedTuple):
    power: Array  # (K, N) watts
    sum_rate: float  # bit/s
    network_efficiency: float  # bit/J: the sum rate over all the power consumed
    feasible: bool


@dataclass(frozen=True, eq=False, repr=False)
class Welfare(Printable):
    """The equilibrium beside uniform power and two cooperative optima.

    Those optima are local, and other equilibria may be worse, so each ratio is only a lower bound on the
    price of anarchy. ``best_efficiency`` is None without any circuit power, where silence would win.
    """

    equilibrium: Outcome
    uniform: Outcome
    best_rate: Outcome
    best_efficiency: Outcome | None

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
        return Table(
            f"Lower bound on the price of anarchy: {bounds}.", header, rows, ["The cooperative optima are local."]
        )


def welfare(eq: Equilibrium | Game) -> Welfare:
    """Sum rate and network efficiency at an equilibrium, at uniform power and under cooperation.

    Given a game, it solves it first. IPOPT climbs from both the equilibrium and uniform power.
    """
    if isinstance(eq, Game):
        require_model_size(eq)
        eq = solve(eq)
    if not isinstance(eq, Equilibrium) or not eq.solved:
        raise InputError("welfare needs a Game or a solved Equilibrium.")
    game, tol = eq.game, max(eq.tol, 1e-6)

    def outcome(power: Array) -> Outcome:
        rate = float(game.rate(power).sum())
        feasible = violation(game, power) <= tol
        return Outcome(power, rate, rate / float(game.consumed_power(power).sum()), feasible)

    selfish, uniform = outcome(eq.power), outcome(spread(links_of(game), game.budget))

    def best(efficiency: bool) -> Outcome:
        climbed = [outcome(cooperate(game, start.power, efficiency=efficiency)) for start in (selfish, uniform)]
        candidates = [selfish, *(each for each in (uniform, *climbed) if each.feasible)]
        return max(candidates, key=lambda each: each.network_efficiency if efficiency else each.sum_rate)

    return Welfare(selfish, uniform, best(False), best(True) if game.circuit_power.any() else None)
