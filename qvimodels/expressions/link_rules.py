"""The CVXPY parts of each link's problem, built once for a game."""

import warnings
from functools import cached_property

import numpy as np

from qvimodels.expressions.link_constraints import LinkConstraints
from qvimodels.expressions.link_objective import GeneralObjective, read_objective, why_not_concave
from qvimodels.expressions.rule_sizes import RuleSizes
from qvimodels.expressions.trees import Leaves, value_of
from qvimodels.game.game import Game


class LinkRules(LinkConstraints):
    """The parts of link ``k``'s problem that have no closed form: its general rules, and its objective if general.

    Attributes
    ----------
    objective
        None if it has a closed form.
    numerator, denominator
        Those of ``objective``. Each is None where there is none.
    reads_others
        Whether a constraint uses ``link.others``.
    coupled
        Whether a constraint uses ``link.others``, ``link.floor`` or ``link.sinr``.
    """

    def __init__(self, game: Game, k: int) -> None:
        super().__init__(game, k, places=[place for place in range(len(game.constraints)) if place not in game.stated])
        # Before the objective is read, since the leaves that it uses would count too.
        self.reads_others = id(self.view.others) in self.used
        self.coupled = self.reads_others or id(self.view.floor) in self.used or id(self.view.sinr) in self.used
        self._game = game

        self.objective: GeneralObjective | None = None
        if game.objectives[k].terms() is None:
            self.objective = read_objective(self, game, k)
        self.numerator = self.objective.numerator if self.objective else None
        self.denominator = self.objective.denominator if self.objective else None

    def __bool__(self) -> bool:
        return bool(self.rules) or self.objective is not None

    @cached_property
    def why_not_concave(self) -> str | None:
        """What keeps the objective from making a convex problem, if anything does. A ratio takes a solve to tell."""
        return why_not_concave(self.objective, self, self._game) if self.objective else None

    def term_sizes(self, sizes: RuleSizes) -> list[float]:
        """How much the numerator ``u`` depends on each of the power, the rate, the SINR and the auxiliary variables.

        For each such ``x`` that is ``2 |u(x) - u(x / 2)|``, at the typical values of ``sizes`` and in the utility's
        units. An ``x`` that changes nothing is left out.
        """
        decisions = [id(self.view.power), id(self.view.rate), id(self.view.sinr), *map(id, self.auxiliaries)]
        found = []
        for key in decisions:
            size = self._term_size(key, sizes.typical)
            if size is None:  # The rounding of the other terms can hide a small one.
                others_at_zero = {other: 0 * sizes.typical[other] for other in decisions if other != key}
                size = self._term_size(key, sizes.typical | others_at_zero)
            if size is not None:
                found.append(size)
        return found

    def utility_size(self, sizes: RuleSizes) -> float:
        """The numerator's size for a solver: the largest of its `term_sizes`.

        The numerator's own value would not do, since an added constant can make that anything, even 0.
        """
        return max(self.term_sizes(sizes), default=1.0)

    def _term_size(self, key: int, values: Leaves) -> float | None:
        at_whole = value_of(self.numerator, values).item()
        at_half = value_of(self.numerator, values | {key: 0.5 * values[key]}).item()
        change = abs(at_whole - at_half)
        return 2 * change if 0 < change < np.inf else None


def link_rules(game: Game, k: int) -> LinkRules | None:
    """Link ``k``'s general parts, if it has any. Each function of the user's runs once for each link of a game."""
    if not game.has_custom:
        return None
    return game.derived(_general_parts_of_all_links)[k] or None


def stated_link_rules(game: Game, k: int) -> LinkConstraints:
    """The CVXPY forms of link ``k``'s constraints that have a closed form. A check uses them in place of that."""
    return game.derived(_stated_rules_of_all_links)[k]


def _general_parts_of_all_links(game: Game) -> list[LinkRules]:
    by_link = [LinkRules(game, k) for k in range(game.links)]
    if sum(rules.reads_others for rules in by_link) > 1:
        warnings.warn(
            "a rule that reads link.others binds each link at a price of its own, so the game can have many "
            "equilibria, and an arbitrary one is returned. For one rule at one price, use Shared.",
            stacklevel=2,
        )
    return by_link


def _stated_rules_of_all_links(game: Game) -> list[LinkConstraints]:
    return [LinkConstraints(game, k, places=game.stated) for k in range(game.links)]
