"""The game as Pyomo complementarity problems, declared through the general `KktSystem`."""

import math
import time
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import pyomo.environ as pyo

from qvimodels.common.errors import OutOfTime
from qvimodels.common.validation import Array
from qvimodels.complementarity.powers import PowerVariables
from qvimodels.complementarity.rules import PyomoRules
from qvimodels.complementarity.solving import ComplementarityResult, solve_scaled
from qvimodels.expressions.link_rules import link_rules
from qvimodels.expressions.shared_rules import shared_rules
from qvimodels.game.game import Game
from qvimodels.game.links import Multipliers
from qvimodels.variational.equilibrium.kkt_system import KktConstraint, KktSystem
from qvimodels.variational.program import Program
from qvimodels.variational.translation.expression_graph import gradient

Kind = Literal["kkt", "qvi", "priced"]
_Rules = list[tuple[dict[tuple[int, ...], KktConstraint], Array]]  # each rule's conditions, and their sizes
_WASTE = 1e-6  # The price of power on a dead subchannel, as a share of the best one's slope. It only settles ties.


class _Limits(NamedTuple):
    """The conditions on one allocation, other than the budget."""

    relief: Any
    min_rate: KktConstraint | None
    masks: dict[int, KktConstraint]
    rules: _Rules


class GameModel:
    """One of three systems, each on the paper's operator ``F = -grad R``, Eq. (10).

    ``"kkt"``     Each link's own KKT system. A link with a ratio pays ``nu``, that ratio, for its denominator.
    ``"qvi"``     Eqs. (106) to (108). An energy link keeps ``g_k <= 0``, whose ``t*`` comes from ``y``, its
                  reply without a budget, in the same model. `penalise` turns it into the VI (49).
    ``"priced"``  The VI (56), whose ``gamma`` is set by `charge`.
    """

    def __init__(
        self,
        game: Game,
        kind: Kind,
        reference: Array,
        *,
        adjustable: bool = False,
        with_dead: bool = True,
        deadline: float = math.inf,
    ) -> None:
        self.model = model = pyo.ConcreteModel(name=kind)
        self.powers = PowerVariables(model, game, reference, adjustable=adjustable, with_dead=with_dead)
        self._game, self._links, self._system = game, self.powers.links, KktSystem(model)
        self._program: Program | None = None
        self._energy = np.flatnonzero(game.is_energy).tolist()
        # A row's slope in its own power is its worth over the level squared, so this scale puts it in units of x.
        self._levels = (1 + self._links.floors(reference).min(axis=1) / self.powers.unit).tolist()
        worths = [self._worth(k) for k in range(game.links)]
        self._scale = [level**2 / worth for level, worth in zip(self._levels, worths, strict=True)]
        self._system.price_unit, self._limits = max(worths), list[_Limits]()
        self._penalised: dict[int, KktConstraint] = {}
        model.relief, model.ratio = pyo.VarList(bounds=(0, 1)), pyo.VarList()
        if kind == "priced":
            model.gamma = pyo.Param(self._energy, mutable=True, initialize=0.0)
        else:
            model.nu = pyo.Var(self._energy)
        if kind == "qvi":
            ideal = [(k, n) for k, n in model.usable if k in self._energy]
            model.y = pyo.Var(ideal, bounds=(0, None), initialize=lambda _, k, n: model.x[k, n].value)
        self._caps = {row: self._system.share(cap)[0] for row, cap in self.powers.caps().items()}
        shared = self.powers.shared_rules()
        self._system.add_variables(shared.variables, [0.0] * len(shared.variables), 1 / self._system.price_unit)
        self._shared = _conditions(shared, self._system.share)
        for k in range(game.links):
            if time.monotonic() > deadline:
                raise OutOfTime
            self._add_link(k, kind)
        self._system.write()

    def _worth(self, k: int) -> float:
        """About how many nats of its utility a nat of rate is worth to the link."""
        link, total = self._links[k], self.powers.unit[k] * len(self.powers.usable[k])
        if link.form == "power":
            return self._levels[k] * self.powers.unit[k] / self._links.bits
        if (rules := link_rules(self._game, k)) is None or rules.utility is None:
            return 1.0
        heard = self._links.measure(k, self.powers.reference)
        gained = np.log1p(self.powers.unit[k] / (2 * heard.floor + self.powers.unit[k])).sum()
        return rules.swing(rules.sizes_near(total, heard)) / self._links.bits / float(2 * gained)

    def _add_link(self, k: int, kind: Kind) -> None:
        model, powers, system = self.model, self.powers, self._system
        x, unit, own_price = powers.of_link(k, model.x), powers.unit[k], 0.0
        if k in self._energy and kind != "qvi":
            own_price = model.gamma[k] if kind == "priced" else model.nu[k] / self._scale[k]
        rate, limits = self._add_allocation(k, x, own_price)
        self._limits.append(limits)
        budget = system.constrain(list(x.values()), powers.budget(k, x))[0]
        if self._links[k].form == "rate" and not self._links[k].price.any():
            budget.multiplier.set_value(self._levels[k] * self._links[k].budget / unit)
        elif k in self._energy and kind == "kkt":
            self._add_efficiency(k, x, rate)
        elif k in self._energy and kind == "qvi":
            y = powers.of_link(k, model.y)
            self._add_efficiency(k, y, self._add_allocation(k, y, model.nu[k] / self._scale[k])[0])
            weights = self._links.cap_matrix(k) * powers.sends[k]
            for row, n in np.argwhere(weights).tolist():  # The reply sees the caps' prices, but puts no load on them.
                system.price(y[n], float(weights[row, n]) * unit * self._caps[row].multiplier)
            excess = sum(x.values()) - sum(y.values())
            self._penalised[k] = system.constrain(list(x.values()), excess <= 0, penalised=True)[0]
            self._penalised[k].multiplier.set_value(model.nu[k].value)

    def _add_allocation(self, k: int, x: dict[int, Any], own_price: Any) -> tuple[Any, _Limits]:
        powers, system, link, relief = self.powers, self._system, self._links[k], None
        rate, slopes = powers.rate(k, x), [powers.slope(k, n, x[n]) for n in x]
        written = powers.own_rules(k, x, rate)
        variables = [*x.values(), *written.variables]
        if written.goals:
            operator = [each / self._links.bits for each in gradient(self._general_cost(written.goals), variables)]
        else:
            prices = [own_price + float(link.price[n]) * powers.unit[k] for n in x]
            operator = (
                prices if link.form == "power" else [price - slope for price, slope in zip(prices, slopes, strict=True)]
            )
            operator += [0.0] * len(written.variables)
        worth = self._levels[k] ** 2 / self._scale[k]
        for place, n in enumerate(x):
            if (k, n) not in self.model.live:
                operator[place] += _WASTE * worth / self._levels[k]
        if link.best_effort and not (self._caps or self._shared):
            # The link gives up as much of its own objective for the rate as the minimum takes, up to all of it.
            relief = self.model.relief.add()
            relief.set_value(0.0)
            system.add_variables([relief], [rate / link.min_rate - 1])
            for place, entry in enumerate(operator):
                operator[place] = (1 - relief) * entry - (relief * worth * slopes[place] if place < len(x) else 0.0)
        system.add_variables(variables, operator, self._scale[k])
        least = powers.min_rate(k, rate, best_effort=relief is None)
        held = None if least is None else system.constrain(variables, least)[0]
        if held and link.form == "power":
            held.multiplier.set_value(self._levels[k] ** 2 * link.min_rate)
        masks = {n: system.constrain(variables, mask)[0] for n, mask in powers.masks(k, x).items()}
        return rate, _Limits(relief, held, masks, _conditions(written, lambda each: system.constrain(variables, each)))

    def _general_cost(self, goals: list[Any]) -> Any:
        """Minus the utility; for a ratio ``f / g``, that is ``nu g - f`` with ``nu g = f``."""
        if len(goals) == 1:
            return -goals[0]
        above, below = goals
        top, bottom = (abs(pyo.value(goal, exception=False) or 0.0) or 1.0 for goal in goals)
        ratio = self.model.ratio.add()
        ratio.set_value(1.0)
        self._system.add_variables([ratio], [ratio * below / bottom - above / top])
        return top / bottom * ratio * below - above

    def _add_efficiency(self, k: int, x: dict[int, Any], rate: Any) -> None:
        """``nu * (psi + S) = R``, with nu scaled like the link's rows."""
        nu, circuit = self.model.nu[k], self._links[k].psi / self.powers.unit[k]
        consumed, earned = circuit + sum(x.values()), self._scale[k] * rate
        nu.set_value(pyo.value(earned / consumed))
        # Written as a ratio, this row would have a dense Hessian.
        self._system.add_variables([nu], [(nu * consumed - earned) / pyo.value(consumed)])

    def charge(self, gamma: Array) -> None:
        """Set the prices of the VI (56), in nats per watt."""
        for k in self._energy:
            self.model.gamma[k] = float(gamma[k]) * self.powers.unit[k]

    def penalise(self, rho: Array, alpha: Array) -> None:
        """Replace ``g_k <= 0`` by the penalty (50). The units are watts and nats."""
        for k, condition in self._penalised.items():
            factor = self._scale[k] * self.powers.unit[k]
            condition.alpha.set_value(float(alpha[k]) * factor)
            condition.softness.set_value(1 / (float(rho[k]) * factor * self.powers.unit[k]))

    def solve(self, deadline: float = math.inf, restarts: int = 1, *, warm: bool = False) -> ComplementarityResult:
        """Solve, and load the answer. Each later solve starts warm, from the last one's active set."""
        warm, self._program = warm or self._program is not None, self._program or Program(self.model, deadline)
        return solve_scaled(self._program, deadline, restarts, warm=warm)

    def prices(self) -> Array:
        """One for each cap row, in nats for the whole limit."""
        prices = np.zeros(self._links.rows)
        for row, condition in self._caps.items():
            prices[row] = max(condition.multiplier.value * self._system.price_unit, 0.0)
        return prices

    def penalty_multipliers(self) -> Array:
        """(K,): the multipliers of ``g_k``, Eq. (53), in nats per watt."""
        values = np.zeros(len(self._scale))
        for k, condition in self._penalised.items():
            values[k] = condition.multiplier.value / (self._scale[k] * self.powers.unit[k])
        return values

    def multipliers(self) -> Multipliers:
        links, game = self._links, self._game
        eta, mask, own = np.zeros(len(links)), np.zeros_like(links.mask), {}
        for k, (limits, scale) in enumerate(zip(self._limits, self._scale, strict=True)):
            if limits.relief is not None and (relief := limits.relief.value) < 1 - 1e-9:
                eta[k], scale = relief / (1 - relief) * self._levels[k] ** 2 / scale, scale * (1 - relief)
            if limits.min_rate:
                eta[k] += limits.min_rate.multiplier.value / (
                    scale * (links[k].required_rate if limits.relief is not None else links[k].min_rate)
                )
            for n, condition in limits.masks.items():
                mask[k, n] = condition.multiplier.value / (scale * links.mask[k, n])
            own[k] = _values(limits.rules, 1 / scale, link_rules(game, k))
        return Multipliers(
            self.prices(), eta, mask, own, tuple(_values(self._shared, self._system.price_unit, shared_rules(game)))
        )


def _conditions(written: PyomoRules, add: Callable[[Any], list[KktConstraint]]) -> _Rules:
    return [
        ({index: add(each)[0] for index, each in np.ndenumerate(entries) if each is not None}, size)
        for entries, size in written.rules
    ]


def _values(rules: _Rules, factor: float, source: Any) -> list[Array]:
    """The multipliers of the rules that ``source`` wrote, without the rows that smoothing added."""
    found = []
    for conditions, size in rules[: len(source.rules) if source else 0]:
        found.append(values := np.zeros(size.shape))
        for index, condition in conditions.items():
            values[index] = factor * condition.multiplier.value / size[index]
    return found
