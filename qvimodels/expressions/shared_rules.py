"""The rules that all links meet together, as the game's constraints write them in CVXPY."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.expressions.link_rules import link_rules
from qvimodels.expressions.rules import RuleSet, Sizes, scattered
from qvimodels.expressions.trees import Leaves
from qvimodels.game.game import Game
from qvimodels.game.links import ROUNDING


@dataclass(frozen=True, eq=False)
class NetView:
    """What a shared rule is given."""

    power: Any  # (K, N) watts


class SharedRules(RuleSet):
    """Those without a closed form; or, if ``stated``, those with one."""

    def __init__(self, game: Game, *, stated: bool = False) -> None:
        self.view, self._budget = NetView(cp.Variable(game.noise.shape, nonneg=True, name="power")), game.budget
        super().__init__([self.view.power], [self.view.power], "net.power")
        for place, constraint in enumerate(game.constraints):
            if (place in game.stated) == stated:
                self.add(
                    place,
                    partial(constraint.shared_rules, self.view),
                    f"constraints[{place}] ({type(constraint).__name__})",
                )

        for k in range(game.links if self.extras else 0):
            own = link_rules(game, k)
            for variable in (each for each in (own.extras if own else []) if id(each) in map(id, self.extras)):
                raise InputError(
                    f"the variable {variable.name()} is in a shared rule and in link {k}'s own rules or utility. Each "
                    "would get a copy of its own. Write all that involves it as shared rules."
                )

    def leaves(self, power: Any) -> Leaves:
        return {id(self.view.power): power}

    def sizes_near(self, power: Array) -> Sizes:
        return self.sizes(self.probes(power))

    def probes(self, power: Array) -> list[Leaves]:
        """A few allocations with about the same totals."""
        totals = np.where(power.any(axis=1), power.sum(axis=1), ROUNDING * self._budget)
        return [self.leaves(each) for each in scattered(np.outer(totals, np.ones(power.shape[1])) / power.shape[1])]

    def excesses_at(self, power: Array) -> list[Array]:
        nearby = [self.leaves(each) for each in scattered(power)]
        return self.breaches(self.leaves(power), nearby, self.probes(power))


def shared_rules(game: Game) -> SharedRules | None:
    found = game.derived(SharedRules) if game.has_custom else None
    return found if found and found.rules else None


def _stated(game: Game) -> SharedRules:
    return SharedRules(game, stated=True)


def stated_shared_rules(game: Game) -> SharedRules:
    return game.derived(_stated)
