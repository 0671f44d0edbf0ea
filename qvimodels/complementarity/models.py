"""The game as Pyomo complementarity problems, declared through the general `System`."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
import pyomo.environ as pyo

from qvimodels.closed_form.data import Multipliers
from qvimodels.common.validation import Array
from qvimodels.complementarity.powers import Powers
from qvimodels.complementarity.solving import Answer, solve_scaled
from qvimodels.game.game import Game
from qvimodels.variational.program import Program
from qvimodels.variational.system import Condition, System

Kind = Literal["kkt", "qvi", "priced"]


class _Limits(NamedTuple):
    """The conditions on one allocation, other than the budget."""

    relief: Any
    min_rate: Condition | None
    masks: dict[int, Condition]
    custom: list[tuple[dict[tuple[int, ...], Condition], Array]]


class GameModel:
    """One of three systems, each on the paper's operator ``F = -grad R``, Eq. (10).

    ``"kkt"``     Each link's own KKT system. An energy link pays ``nu``, its efficiency, for a watt.
    ``"qvi"``     Eqs. (106) to (108). An energy link keeps ``g_k <= 0``, whose ``t*`` comes from ``y``, its
                  reply without a budget, in the same model. `penalise` turns it into the VI (49).
    ``"priced"``  The VI (56), whose ``gamma`` is set by `charge`.
    """

    def __init__(self, game: Game, kind: Kind, reference: Array) -> None:
        self.model = model = pyo.ConcreteModel(name=kind)
        self.powers, self._data = Powers(model, game, reference), game._data
        self._system = System(model)
        self._program: Program | None = None
        self._energy = np.flatnonzero(game.is_energy).tolist()
        self._floors = self._data.floors(reference)
        self._scale: list[float] = []
        self._levels: list[float] = []
        self._limits: list[_Limits] = []
        self._penalised: dict[int, Condition] = {}
        model.relief = pyo.VarList(bounds=(0, 1))
        if kind == "priced":
            model.gamma = pyo.Param(self._energy, mutable=True, initialize=0.0)
        else:
            model.nu = pyo.Var(self._energy)
        if kind == "qvi":
            ideal = [(k, n) for k, n in model.usable if k in self._energy]
            model.y = pyo.Var(ideal, bounds=(0, None), initialize=lambda _, k, n: model.x[k, n].value)
        self._caps = {row: self._system.share(cap)[0] for row, cap in self.powers.caps().items()}
        for k in range(game.links):
            self._add_link(k, kind)
        self._system.write()

    def _add_link(self, k: int, kind: Kind) -> None:
        model, powers, system = self.model, self.powers, self._system
        x, unit = powers.of_link(k, model.x), powers.unit[k]
        # A row's slope in its own power is 1/level^2, so this scale puts the row in units of x.
        level = (self._floors[k].min() + unit) / unit
        self._levels.append(float(level))
        self._scale.append(float(level) ** 2)
        own_price = 0.0
        if k in self._energy and kind != "qvi":
            own_price = model.gamma[k] if kind == "priced" else model.nu[k] / self._scale[k]
        rate, limits = self._add_allocation(k, x, own_price)
        self._limits.append(limits)
        budget = system.constrain(list(x.values()), powers.budget(k, x))[0]
        if k not in self._energy:
            budget.multiplier.set_value(self._levels[k] * float(self._data.budget[k]) / unit)
        elif kind == "kkt":
            self._add_efficiency(k, x, rate)
        elif kind == "qvi":
            y = powers.of_link(k, model.y)
            self._add_efficiency(k, y, self._add_allocation(k, y, model.nu[k] / self._scale[k])[0])
            for n, entry in y.items():  # The reply sees the caps' prices, but puts no load on them.
                for weight, row in zip(self._data.cap_weight[:, k, n], self._data.cap_row[:, n], strict=True):
                    if weight:
                        system.price(entry, float(weight) * unit * self._caps[row].multiplier)
            excess = sum(x.values()) - sum(y.values())
            self._penalised[k] = system.constrain(list(x.values()), excess <= 0, penalised=True)[0]
            self._penalised[k].multiplier.set_value(model.nu[k].value)

    def _add_allocation(self, k: int, x: dict[int, Any], own_price: Any) -> tuple[Any, _Limits]:
        powers, system, variables = self.powers, self._system, list(x.values())
        rate, data, relief = powers.rate(k, x), self._data, None
        if data.min_rate[k] > data.required_rate[k] and not data.cap_rows:
            # Best effort: the link waives as much of its own price as the minimum takes, up to all of it.
            relief = self.model.relief.add()
            relief.set_value(0.0)
            system.add_variables([relief], [rate / float(data.min_rate[k]) - 1])
            own_price = own_price * (1 - relief)
        operator = [own_price - 1 / (self.model.floor[k, n] + x[n]) for n in x]
        system.add_variables(variables, operator, self._scale[k])

        def condition(relation: Any) -> Condition:
            return system.constrain(variables, relation)[0]

        least = powers.min_rate(k, rate, best_effort=relief is None)
        return rate, _Limits(
            relief,
            None if least is None else condition(least),
            {n: condition(mask) for n, mask in powers.masks(k, x).items()},
            [
                ({index: condition(each) for index, each in np.ndenumerate(entries) if each is not None}, size)
                for entries, size in powers.custom(k, x, rate)
            ],
        )

    def _add_efficiency(self, k: int, x: dict[int, Any], rate: Any) -> None:
        """``nu * (psi + S) = R``, with nu scaled like the link's rows."""
        nu, circuit = self.model.nu[k], float(self._data.psi[k]) / self.powers.unit[k]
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

    def solve(self, deadline: float = math.inf, restarts: int = 1, *, warm: bool = False) -> Answer:
        """Solve, and load the answer. Each later solve starts warm, from the last one's active set."""
        warm, self._program = warm or self._program is not None, self._program or Program(self.model)
        return solve_scaled(self._program, deadline, restarts, warm=warm)

    def prices(self) -> Array:
        """One for each cap row, in nats for the whole limit."""
        prices = np.zeros(self._data.cap_rows)
        for row, condition in self._caps.items():
            prices[row] = max(condition.multiplier.value, 0.0)
        return prices

    def penalty_multipliers(self) -> Array:
        """(K,): the multipliers of ``g_k``, Eq. (53), in nats per watt."""
        values = np.zeros(len(self._scale))
        for k, condition in self._penalised.items():
            values[k] = condition.multiplier.value / (self._scale[k] * self.powers.unit[k])
        return values

    def multipliers(self) -> Multipliers:
        data = self._data
        eta, mask, custom = np.zeros_like(data.budget), np.zeros_like(data.mask), {}
        for k, (limits, scale) in enumerate(zip(self._limits, self._scale, strict=True)):
            if limits.min_rate:
                eta[k] = limits.min_rate.multiplier.value / (scale * data.min_rate[k])
            for n, condition in limits.masks.items():
                mask[k, n] = condition.multiplier.value / (scale * data.mask[k, n])
            if limits.relief is not None and limits.relief.value < 1 - 1e-9:
                eta[k], mask[k] = 1 / (1 - limits.relief.value) - 1, mask[k] / (1 - limits.relief.value)
            custom[k] = [np.zeros(size.shape) for _, size in limits.custom]
            for values, (conditions, size) in zip(custom[k], limits.custom, strict=True):
                for index, condition in conditions.items():
                    values[index] = condition.multiplier.value / (scale * size[index])
        return Multipliers(self.prices(), eta, mask, custom)
