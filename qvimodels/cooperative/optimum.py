"""The result of `optimize`."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike

import numpy as np

import qvimodels
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.cooperative.network import EFFICIENCY, Goal
from qvimodels.cooperative.taxes import taxes_for
from qvimodels.game.game import Game


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Printable):
    """A feasible allocation, and how far from the best it can be.

    Attributes
    ----------
    power : (K, N) watts
    value, bound : of the goal, in bit/s or bit/J. No feasible powers exceed ``bound``. That of a local method
        ignores the interference
    optimal : whether the gap is proved to be within the one asked for
    boxes : how many branch and bound examined
    interrupted : whether Ctrl-C ended the search
    """

    power: Array
    value: float
    bound: float
    optimal: bool
    method: str
    message: str
    boxes: int
    interrupted: bool
    _goal: Goal = field(repr=False)

    @property
    def game(self) -> Game:
        return self._goal.game

    @property
    def goal(self) -> str:
        return self._goal.name

    @property
    def weights(self) -> Array:
        return self._goal.weights

    @property
    def gap(self) -> float:
        """``bound / value - 1``."""
        return self.bound / self.value - 1 if self.value else np.inf

    @cached_property
    def rate(self) -> Array:
        """(K,) bit/s."""
        return self.game.rate(self.power)

    @cached_property
    def efficiency(self) -> Array:
        """(K,) bit/J."""
        return self.game.efficiency(self.power)

    @cached_property
    def taxes(self) -> Array | None:
        """(K, N): with ``PricedRate(taxes[k])`` for each link k, ``power`` is an equilibrium, certified to 1e-5.

        None for the least rate, under rules written in CVXPY, and where the search ended short of a KKT point.
        """
        return taxes_for(self._goal, self.power)

    def save(self, path: str | PathLike[str]) -> None:
        """As `save_result`."""
        qvimodels.save_result(self, path)

    def _table(self) -> Table:
        game, total = self.game, self.power.sum(axis=1)
        unit = f"bit/{'J' if self.goal == EFFICIENCY else 's'}{game.per_hertz}"
        name = "weighted " * bool((self.weights != 1).any()) + self.goal.replace("_", " ")
        columns = {
            "link": range(game.links),
            "label": game.labels,
            "power (W)": np.where(total > 1e-12 * game.budget, total, 0.0).tolist(),
            "of budget": [f"{share:6.1%}" for share in total / game.budget],
            f"rate (bit/s{game.per_hertz})": self.rate.tolist(),
            f"efficiency (bit/J{game.per_hertz})": self.efficiency.tolist(),
        }
        shown = {heading: values for heading, values in columns.items() if values is not None}
        title = f"The {name} is {self.value:.7g} {unit}. No feasible powers exceed {self.bound:.7g}."
        return Table(title, list(shown), list(zip(*shown.values(), strict=True)), [self.message])
