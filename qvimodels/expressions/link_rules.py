"""One link's utility and rules, as its objective and the game's constraints write them in CVXPY."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import cvxpy as cp
import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.expressions.conic import solve_problem
from qvimodels.expressions.rules import RuleSet, Sizes, call, scattered
from qvimodels.expressions.trees import Leaves, rebuilt, value_of, walk, without_constants
from qvimodels.game.game import Game
from qvimodels.game.links import ROUNDING, Measurement, links_of


@dataclass(frozen=True, eq=False)
class LinkView:
    """What a rule or a utility is given. Only ``power`` is the link's to choose."""

    index: int
    power: Any  # (N,) watts
    rate: Any  # bit/s; concave in the power
    others: Any  # (K, N) watts; the link's own row is zero
    floor: Any  # (N,) watts
    consumed_power: Any  # watts, with the amplifier and the circuits


def finite_floor(floor: Array, budget: float) -> Array:
    """``floor`` with a very large number for each dead subchannel: the modelling layers take no infinity."""
    live = np.isfinite(floor)
    return np.where(live, floor, 1e9 * (floor[live].max() + budget))


class LinkRules(RuleSet):
    """The parts of a link's problem that have no closed form; or, if ``stated``, the rules of those that have one.

    Attributes
    ----------
    utility, per : the expressions of a general objective, else None. Unless it is a ratio, without its constant terms
    """

    def __init__(self, game: Game, k: int, *, stated: bool = False) -> None:
        self.budget, self.bits = game.budget[k], links_of(game).bits
        power = cp.Variable(game.subchannels, nonneg=True, name="power")
        floor = cp.Parameter(game.subchannels, pos=True, name="floor")
        others = cp.Parameter(game.noise.shape, nonneg=True, name="others")
        rate = self.bits * cp.sum(cp.log1p(power / floor))
        consumed = cp.sum(power) / game.amplifier_efficiency[k] + game.circuit_power[k]
        self.view = LinkView(k, power, rate, others, floor, consumed)
        super().__init__([power, rate, others, floor], [power, rate], "link.power or link.rate")
        self.kept_in_silence.add(id(floor))
        self.utility = self.per = self._stated_utility = None
        for place, constraint in enumerate(game.constraints):
            if (place in game.stated) == stated:
                where = f"constraints[{place}] ({type(constraint).__name__}) on link {k}"
                self.add(place, partial(constraint.rules, self.view), where)
        self.reads_others = id(others) in self.used
        self.coupled = self.reads_others or id(floor) in self.used
        if not stated and game.objectives[k].terms() is None:
            self._read_objective(game, k)

    def __bool__(self) -> bool:
        return bool(self.rules) or self.utility is not None

    def leaves(self, power: Any, rate: Any, others: Any, floor: Any) -> Leaves:
        view = self.view
        return {id(view.power): power, id(view.rate): rate, id(view.others): others, id(view.floor): floor}

    def values(self, power: Array, heard: Measurement) -> Leaves:
        rate = np.asarray(self.bits * np.log1p(power / heard.floor).sum())
        return self.leaves(power, rate, heard.others, finite_floor(heard.floor, self.budget))

    def sizes_near(self, typical: Array | float, heard: Measurement) -> Sizes:
        return self.sizes(self.probes(typical, heard))

    def probes(self, typical: Array | float, heard: Measurement) -> list[Leaves]:
        """A few allocations with about these powers, or with about this total."""
        count = len(heard.floor)
        power = np.asarray(typical) if np.ndim(typical) else np.full(count, typical / count)
        return [self.values(each, heard) for each in scattered(power)]

    def excesses_at(self, power: Array, heard: Measurement) -> list[Array]:
        even = self.probes(power.sum() or ROUNDING * min(self.budget, heard.floor.min()), heard)
        return self.breaches(self.values(power, heard), self.probes(power, heard), even)

    def shortfall_at(self, power: Array, heard: Measurement) -> float:
        """The worst breach of a constraint that asks for rate, as a minimum does; minus infinity if none asks."""
        asking = [
            rule.place >= 0
            and any(node is self.view.rate for side in (rule.left, rule.right) for node in walk(side, self.given))
            for rule in self.rules
        ]
        excesses = self.excesses_at(power, heard) if any(asking) else []
        return max((float(each.max()) for each in compress(excesses, asking)), default=-np.inf)

    def offset_at(self, heard: Measurement) -> float:
        """The terms of the stated utility that the link cannot move, and that ``utility`` leaves out."""
        if self._stated_utility is self.utility:
            return 0.0
        typical = self.sizes_near(self.budget, heard).typical
        return float((value_of(self._stated_utility, typical) - value_of(self.utility, typical)).item())

    def fraction_at(self, power: Array, heard: Measurement, total: float = 0.0) -> tuple[float, float]:
        """The utility and its denominator. Variables of their own take the values that serve them best, to an
        accuracy that suits allocations of this ``total``, by default that of ``power``."""
        values = self.values(power, heard)
        parts = [self.utility, cp.Constant(1.0) if self.per is None else self.per]
        if self._free:
            sizes = self.sizes_near(total or power.sum() or self.budget, heard)
            allowed = [np.maximum(each, 0.0) for each in self.excesses(values, sizes)]
            constraints, leaves = self.in_cvxpy(values, sizes, allowed)
            above, below = (rebuilt(part, leaves, sizes.typical) for part in parts)
            ratio, size = 0.0, self.swing(sizes)
            for _ in range(1 if self.per is None else 20):
                if not np.isfinite(allowed[0]).all() or not solve_problem(
                    cp.Problem(cp.Maximize((above - ratio * below) / size), constraints), once=True
                ):
                    return -np.inf, 1.0
                before, ratio = ratio, float(above.value / below.value)
                if abs(ratio - before) <= 1e-9 * abs(ratio):
                    break
            return float(above.value), float(below.value)
        top, bottom = (value_of(part, values).item() for part in parts)
        return (-np.inf if np.isnan(top) else top), bottom

    def moves(self, sizes: Sizes) -> list[float]:
        """About how much the utility changes with each of the power, the rate and its own variables, if at all."""
        decided = {id(self.view.power), id(self.view.rate), *map(id, self.extras)}
        found = []
        for key in decided:
            alone = sizes.typical | {other: 0 * sizes.typical[other] for other in decided - {key}}
            for at in sizes.typical, alone:  # The others' rounding can hide a small term.
                whole, half = (value_of(self.utility, at | {key: share * at[key]}).item() for share in (1.0, 0.5))
                if 0 < abs(whole - half) < np.inf:
                    found.append(2 * abs(whole - half))
                    break
        return found

    def swing(self, sizes: Sizes) -> float:
        """The largest of those: the utility's scale, whatever its value."""
        return max(self.moves(sizes), default=1.0)

    def _read_objective(self, game: Game, k: int) -> None:
        objective = game.objectives[k]
        where = f"objective[{k}] ({type(objective).__name__})"
        self.utility = self._expression(call(partial(objective.utility, self.view), where), where)
        if not self.utility.is_concave():
            raise InputError(
                f"{where}: {self.utility} is not concave in the link's own power, by CVXPY's rules. "
                "For a ratio, use per=."
            )
        if (made := call(partial(objective.per, self.view), where)) is not None:
            self.per = self._expression(made, where)
            if not self.per.is_convex():
                hint = " For a cost that grows with the rate, use a variable r with r <= link.rate." * any(
                    node is self.view.rate for node in walk(self.per, self.given)
                )
                raise InputError(f"{where}: the denominator {self.per} is not convex, by CVXPY's rules.{hint}")
        parts = [each for each in (self.utility, self.per) if each is not None]
        nodes = [node for part in parts for node in walk(part, self.given)]
        if not any(isinstance(node, cp.Variable) or node is self.view.rate for node in nodes):
            raise InputError(f"{where} does not involve link.power or link.rate.")
        self._free = any(isinstance(node, cp.Variable) and node is not self.view.power for node in nodes)
        if self._free and not self.rules:
            raise InputError(f"{where} has a variable that nothing constrains. Return: expression, [constraints].")
        self._stated_utility = self.utility
        if self.per is None:
            self.utility = without_constants(self.utility, {id(self.view.rate): self.view.rate})
        else:
            self._require_positive(game, k, where)

    def _expression(self, made: Any, where: str) -> Any:
        if isinstance(made, tuple | list) and len(made) == 2:
            self.add(-1, lambda: made[1], where)
            made = made[0]
        made = cp.Constant(made) if isinstance(made, int | float) and not isinstance(made, bool) else made
        if not isinstance(made, cp.Expression) or made.size != 1:
            found = (
                f"an expression of shape {made.shape}"
                if isinstance(made, cp.Expression)
                else f"a {type(made).__name__}"
            )
            raise InputError(f"{where} gave {found}, but must give one scalar CVXPY expression.")
        self.inspect(made, where)
        return cp.sum(made)

    def _require_positive(self, game: Game, k: int, where: str) -> None:
        """Minimise the denominator over the link's own constraints, while the others are silent."""
        link, heard = links_of(game)[k], links_of(game).measure(k, np.zeros(game.noise.shape))
        y, live = cp.Variable(game.subchannels, nonneg=True), np.isfinite(heard.floor)
        sizes, floor = self.sizes_near(link.budget, heard), finite_floor(heard.floor, link.budget)
        nats = (
            cp.sum(cp.log(floor / (floor + link.budget) + cp.multiply(link.budget / (floor + link.budget), y)))
            + np.log1p(link.budget / floor).sum()
        )
        constraints, leaves = self.in_cvxpy(self.leaves(link.budget * y, self.bits * nats, heard.others, floor), sizes)
        constraints += [cp.sum(y) <= 1, y <= np.minimum(link.mask / link.budget, 1) * live]
        size = np.nan_to_num(abs(value_of(self.per, sizes.typical).item()), posinf=0.0) or 1.0
        lowest = cp.Problem(
            cp.Minimize(rebuilt(self.per, leaves, sizes.typical) / size),
            constraints + [nats >= link.required_rate] * (link.required_rate > 0),
        )
        if not solve_problem(lowest, once=True) or lowest.value > 1e-7:
            return
        # That is within the solver's error of zero, unless silence shows a small positive value to be the least.
        silent = 0.0 if self._free else value_of(self.per, self.values(np.zeros(game.subchannels), heard)).item()
        if not (lowest.value > -1e-9 and (0 < silent <= 1e-7 * size or (link.required_rate and silent == 0))):
            raise InputError(
                f"{where}: the denominator {self.per} can reach zero or less. "
                "It must stay positive: add a circuit power."
            )


def _all_rules(game: Game) -> list[LinkRules]:
    found = [LinkRules(game, k) for k in range(game.links)]
    if sum(rules.reads_others for rules in found) > 1:
        warnings.warn(
            "a rule that reads link.others binds each link at a price of its own, so the game can have many "
            "equilibria, and an arbitrary one is returned. For one rule at one price, use Shared.",
            stacklevel=2,
        )
    return found


def link_rules(game: Game, k: int) -> LinkRules | None:
    """Link ``k``'s general parts, if it has any. Each function of the user's runs once for each link of a game."""
    return (game.derived(_all_rules)[k] or None) if game.has_custom else None


def _all_stated(game: Game) -> list[LinkRules]:
    return [LinkRules(game, k, stated=True) for k in range(game.links)]


def stated_rules(game: Game, k: int) -> LinkRules:
    """The CVXPY forms of the constraints that have a closed form, by which an allocation is judged."""
    return game.derived(_all_stated)[k]
