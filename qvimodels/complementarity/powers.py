"""A game's powers, floors and rates as scaled Pyomo variables and expressions."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.complementarity.rules import PyomoRules, translate
from qvimodels.expressions.link_rules import finite_floor, link_rules
from qvimodels.expressions.shared_rules import shared_rules
from qvimodels.game.game import Game
from qvimodels.game.links import Links, links_of, require_model_size

_UNRESOLVED = 1e-9  # A link with less than this share of its unit is silent: that is IPOPT's tolerance.
_LOW_SNR = 1e-3  # Below this, the rounding of 1 + SINR comes within a thousandth of IPOPT's tolerance.


def may_send(game: Game) -> NDArray[np.bool_]:
    """(K, N): where power can serve a link. That is where it has a direct gain, or anywhere if it has rules."""
    ruled = np.array([bool(link_rules(game, k) or shared_rules(game)) for k in range(game.links)])
    return game.usable | (ruled[:, None] & (game.limits.mask > 0))


def _typical_total(links: Links, k: int, reference: Array) -> float:
    """A link that minimises its power is never silenced, and can need any share of its budget."""
    least = 0.0 if links[k].form in ("power", "general") else 10 * links.least_total(k)
    return float(max(reference[k].sum(), least, links.negligible_power(k)))


class PowerVariables:
    """Adds to ``model``: ``x[k, n]``, the power in units of ``unit[k]`` watts; ``power[k, n]``, in watts;
    and ``floor[k, n]``, in the same units as x. ``reference`` gives the units and the initial values.
    With ``adjustable``, the parameter ``model.interference`` multiplies every cross gain. ``with_dead`` gives a link
    that has rules a power on its dead subchannels too, which a rule can make useful."""

    def __init__(
        self, model: Any, game: Game, reference: Array, *, adjustable: bool = False, with_dead: bool = True
    ) -> None:
        require_model_size(game)
        links = self.links = links_of(game)
        self.model, self.game, self.reference = model, game, reference
        self.sends = may_send(game) if with_dead else links.usable
        self.usable = [np.flatnonzero(row).tolist() for row in self.sends]
        self.unit = [_typical_total(links, k, reference) / len(usable) for k, usable in enumerate(self.usable)]
        if adjustable:
            model.interference = pyo.Param(mutable=True, initialize=1.0)
        self._strength = model.interference if adjustable else None
        model.usable = pyo.Set(initialize=[(k, n) for k in range(game.links) for n in self.usable[k]], dimen=2)
        model.live = pyo.Set(initialize=[each for each in model.usable if links.usable[each]], dimen=2)
        model.unit = pyo.Param(range(game.links), initialize=dict(enumerate(self.unit)))
        model.x = pyo.Var(model.usable, bounds=(0, None), initialize=self._initial)
        model.power = pyo.Expression(range(game.links), range(game.subchannels), rule=self._watts)
        model.floor = pyo.Expression(model.live, rule=self._floor)

    def _initial(self, model: Any, k: int, n: int) -> float:
        return float(self.reference[k, n]) / self.unit[k]

    def _watts(self, model: Any, k: int, n: int) -> Any:
        return self.unit[k] * model.x[k, n] if self.sends[k, n] else 0.0

    def _floor(self, model: Any, k: int, n: int) -> Any:
        links, factor = self.links, float(self.links.attenuation[k, n]) / self.unit[k]
        heard = [
            gain * factor * self.unit[i] * model.x[i, n]
            for i, gain in enumerate(links.gains[k, :, n].tolist())
            if gain and i != k and self.sends[i, n]
        ]
        heard = heard if self._strength is None else [self._strength * pyo.quicksum(heard)]
        return pyo.quicksum([float(links.noise[k, n]) * factor, *heard])

    def of_link(self, k: int, variable: Any) -> dict[int, Any]:
        return {n: variable[k, n] for n in self.usable[k]}

    def rate(self, k: int, x: dict[int, Any]) -> Any:
        """Link ``k``'s rate in nats, were its powers ``x``."""
        live = [(x[n], self.model.floor[k, n]) for n in x if self.links.usable[k, n]]
        rate = sum(pyo.log(1 + power / floor) for power, floor in live)
        if pyo.value(rate) > _LOW_SNR * len(live):
            return rate
        return sum(2 * pyo.atanh(power / (2 * floor + power)) for power, floor in live)  # Pyomo has no log1p.

    def slope(self, k: int, n: int, x: Any) -> Any:
        """That of link ``k``'s rate in its power ``x`` on one subchannel."""
        return 1 / (self.model.floor[k, n] + x) if self.links.usable[k, n] else 0.0

    def budget(self, k: int, x: dict[int, Any]) -> Any:
        return self.unit[k] / self.links[k].budget * sum(x.values()) <= 1

    def masks(self, k: int, x: dict[int, Any]) -> dict[int, Any]:
        limits = self.links.mask[k].tolist()
        return {n: self.unit[k] / limits[n] * x[n] <= 1 for n in x if limits[n] < np.inf}

    def min_rate(self, k: int, rate: Any, *, best_effort: bool = False) -> Any:
        """The relation of the link's strict minimum, or of that and the ``best_effort`` one."""
        least = self.links[k].min_rate if best_effort else self.links[k].required_rate
        return rate / least >= 1 if least else None

    def caps(self) -> dict[int, Any]:
        """The relation of each cap row that any link can load."""
        terms: dict[int, list[Any]] = {}
        for k in range(len(self.links)):
            matrix = self.links.cap_matrix(k) * self.sends[k]
            for row, n in np.argwhere(matrix).tolist():
                terms.setdefault(row, []).append(float(matrix[row, n]) * self.unit[k] * self.model.x[k, n])
        return {row: pyo.quicksum(load) <= 1 for row, load in sorted(terms.items())}

    def _everyone(self, but: int | None = None) -> list[list[Any]]:
        links, subchannels = range(self.game.links), range(self.game.subchannels)
        return [[0.0 if i == but else self._watts(self.model, i, n) for n in subchannels] for i in links]

    def own_rules(self, k: int, x: dict[int, Any], rate: Any, *, with_utility: bool = True) -> PyomoRules:
        """Link ``k``'s general rules, were its powers ``x``. The goals are its general utility and denominator."""
        if (rules := link_rules(self.game, k)) is None:
            return PyomoRules([], [], [])
        heard, unit, subchannels = self.links.measure(k, self.reference), self.unit[k], range(self.game.subchannels)
        dead = finite_floor(heard.floor, rules.budget).tolist()
        power = [unit * x[n] if n in x else 0.0 for n in subchannels]
        floor = [unit * self.model.floor[k, n] if self.links.usable[k, n] else dead[n] for n in subchannels]
        goals = [goal for goal in (rules.utility, rules.per) if with_utility and goal is not None]
        leaves = rules.leaves(power, rules.bits * rate, self._everyone(but=k), floor)
        return translate(self.model, rules, goals, rules.probes(unit * len(x), heard), leaves)

    def shared_rules(self) -> PyomoRules:
        if (rules := shared_rules(self.game)) is None:
            return PyomoRules([], [], [])
        return translate(self.model, rules, [], rules.probes(self.reference), rules.leaves(self._everyone()))

    def read(self) -> Array:
        """(K, N) watts from the model's values, cut back to the masks and budgets."""
        power = np.zeros(self.reference.shape)
        for (k, n), variable in self.model.x.items():
            power[k, n] = self.unit[k] * variable.value
        power = np.clip(np.nan_to_num(power), 0.0, self.links.mask)
        power[power.max(axis=1) < _UNRESOLVED * np.array(self.unit)] = 0.0
        return power / np.maximum(power.sum(axis=1) / self.links.budget, 1.0)[:, None]
