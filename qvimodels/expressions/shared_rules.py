"""The rules that all links meet together, as the game's constraints write them in CVXPY."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.expressions.link_rules import link_rules
from qvimodels.expressions.rule_set import RuleSet
from qvimodels.expressions.rule_sizes import RuleSizes, sample_allocations
from qvimodels.expressions.rule_violations import checked_excesses
from qvimodels.expressions.trees import Leaves
from qvimodels.game.game import Game
from qvimodels.game.links import ROUNDING


@dataclass(frozen=True, eq=False)
class NetView:
    """What a shared rule is given."""

    power: Any  # (K, N) watts


class SharedRules(RuleSet):
    """The shared rules of the constraints at these ``places`` of the game. Their one leaf is the (K, N) power."""

    def __init__(self, game: Game, places: Iterable[int]) -> None:
        power = cp.Variable(game.noise.shape, nonneg=True, name="power")
        super().__init__(given=[power], chosen=[power], what="net.power")
        self.view = NetView(power)
        self._budget = game.budget
        for place in places:
            constraint = game.constraints[place]
            where = f"constraints[{place}] ({type(constraint).__name__})"
            self.add(place, partial(constraint.shared_rules, self.view), where)
        if self.auxiliaries:
            self._require_separate_auxiliaries(game)

    def leaves(self, power: Any) -> Leaves:
        return {id(self.view.power): power}

    def samples(self, power: Array) -> list[Leaves]:
        """The leaf at a few roughly even allocations, in which each link has about its total in ``power``."""
        subchannels = power.shape[1]
        totals = np.where(power.any(axis=1), power.sum(axis=1), ROUNDING * self._budget)
        even = np.outer(totals, np.ones(subchannels)) / subchannels
        return [self.leaves(sample) for sample in sample_allocations(even)]

    def sizes_near(self, power: Array) -> RuleSizes:
        """A solver's sizes, for allocations with about the totals of ``power``."""
        return self.sizes(self.samples(power))

    def excesses_at(self, power: Array) -> list[Array]:
        """The `checked_excesses` of the rules at the (K, N) ``power``."""
        nearby = [self.leaves(sample) for sample in sample_allocations(power)]
        return checked_excesses(self, self.leaves(power), nearby=nearby, even=self.samples(power))

    def _require_separate_auxiliaries(self, game: Game) -> None:
        shared = {id(variable) for variable in self.auxiliaries}
        for k in range(game.links):
            own = link_rules(game, k)
            if own is None:
                continue
            for variable in own.auxiliaries:
                if id(variable) in shared:
                    raise InputError(
                        f"the variable {variable.name()} is in a shared rule and in link {k}'s own rules or utility. "
                        "Each would get a copy of its own. Write all that involves it as shared rules."
                    )


def shared_rules(game: Game) -> SharedRules | None:
    """The shared rules that have no closed form, if there are any. They are built once for a game."""
    if not game.has_custom:
        return None
    general = game.derived(_general)
    return general if general.rules else None


def stated_shared_rules(game: Game) -> SharedRules:
    """The CVXPY forms of the shared constraints that have a closed form. A check uses them in place of that."""
    return game.derived(_stated)


def _general(game: Game) -> SharedRules:
    return SharedRules(game, places=[place for place in range(len(game.constraints)) if place not in game.stated])


def _stated(game: Game) -> SharedRules:
    return SharedRules(game, places=game.stated)
