"""The result of `optimize`."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pkgutil import resolve_name
from typing import Any

import numpy as np

from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.cooperative.goals.base import Goal
from qvimodels.cooperative.goals.table import checked_goal
from qvimodels.cooperative.taxes import taxes_for
from qvimodels.game.game import Game

_SHOWN_AS_ZERO = 1e-12  # the share of its budget below which a link's power is printed as 0


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Printable):
    """A feasible allocation, and how far from the best it can be.

    Attributes
    ----------
    power : (links, subchannels)
        In watts.
    value : float
        Of the goal at ``power``, in bit/s or bit/J, as a linear SINR, or in the units of the utilities.
    bound : float
        No feasible powers have a greater value. The bound of a local method ignores the interference.
    optimal : bool
        Whether `gap` is proved to be within the one asked for.
    method : str
        As it was asked for.
    message : str
        What was proved, and why no more.
    boxes : int
        How many boxes of powers branch and bound examined.
    interrupted : bool
        Whether Ctrl-C ended the search.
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Build the goal afresh: in a pickle of an earlier release it is only a record."""
        goal = state["_goal"]
        vars(self).update(state, _goal=checked_goal(goal.game, goal.name, goal.weights))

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
        """``bound / value - 1``.

        A sum of utilities can have any sign. Its gap is ``bound - value`` as a share of what the links' choices move:
        the weighted sum of what each would gain or lose by falling silent.
        """
        return self._goal.gap(self.value, self.bound, self._goal.scaled_game.from_watts(self.power))

    @cached_property
    def rate(self) -> Array:
        """(links,), in bit/s."""
        return self.game.rate(self.power)

    @cached_property
    def efficiency(self) -> Array:
        """(links,), in bit/J."""
        return self.game.efficiency(self.power)

    @cached_property
    def utility(self) -> Array:
        """(links,): what each link maximises."""
        return self.game.utility(self.power)

    @cached_property
    def taxes(self) -> Array | None:
        """(links, subchannels), in bit/s for each watt.

        With ``PricedRate(taxes[k])`` for each link k, ``power`` is an equilibrium, certified to 1e-5.
        None for the least rate, for general utilities, under constraints written in CVXPY, and short of a KKT point.
        """
        return taxes_for(self._goal, self.power)

    def save(self, path: str | PathLike[str]) -> None:
        """As `save_result`."""
        resolve_name("qvimodels:save_result")(self, path)  # Files are the work of a higher layer, found by name.

    def _table(self) -> Table:
        game = self.game
        total = self.power.sum(axis=1)
        name = self._goal.title
        if (self.weights != 1).any():
            name = f"weighted {name}"
        columns = {
            "link": range(game.links),
            "label": game.labels,
            "power (W)": np.where(total > _SHOWN_AS_ZERO * game.budget, total, 0.0).tolist(),
            "of budget": [f"{share:6.1%}" for share in total / game.budget],
            f"rate (bit/s{game.per_hertz})": self.rate.tolist(),
            f"efficiency (bit/J{game.per_hertz})": self.efficiency.tolist(),
            "utility": None if self._goal.is_function_of_rates else self.utility.tolist(),
        }
        shown = {heading: values for heading, values in columns.items() if values is not None}
        value = f"{self.value:.7g} {self._goal.unit_label}".strip()
        title = f"The {name} is {value}. No feasible powers exceed {self.bound:.7g}."
        return Table(title, list(shown), list(zip(*shown.values(), strict=True)), [self.message])
