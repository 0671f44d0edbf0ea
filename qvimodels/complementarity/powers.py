"""A game's powers, floors and rates as scaled Pyomo variables and expressions."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from qvimodels.closed_form.data import least_total
from qvimodels.common.validation import Array
from qvimodels.complementarity.rules import relations
from qvimodels.game.game import Game
from qvimodels.game.rough import require_model_size
from qvimodels.game.rules import finite_floor, link_rules


class Powers:
    """Adds to ``model``: ``x[k, n]``, the power in units of ``unit[k]`` watts; ``power[k, n]``, in watts;
    and ``floor[k, n]``, in the same units as x. ``reference`` gives the units and the initial values."""

    def __init__(self, model: Any, game: Game, reference: Array) -> None:
        data = game._data
        require_model_size(data)
        self.model, self.game, self.data, self.reference = model, game, data, reference
        self.usable = [np.flatnonzero(np.isfinite(row)).tolist() for row in data.inverse]
        self.unit = [
            float(max(reference[k].sum(), 10 * least_total(data, k), 1e-12 * data.budget[k])) / len(usable)
            for k, usable in enumerate(self.usable)
        ]
        model.usable = pyo.Set(initialize=[(k, n) for k in range(game.links) for n in self.usable[k]], dimen=2)
        model.unit = pyo.Param(range(game.links), initialize=dict(enumerate(self.unit)))
        model.x = pyo.Var(model.usable, bounds=(0, None), initialize=self._initial)
        model.power = pyo.Expression(range(game.links), range(game.subchannels), rule=self._watts)
        model.floor = pyo.Expression(model.usable, rule=self._floor)

    def _initial(self, model: Any, k: int, n: int) -> float:
        return float(self.reference[k, n]) / self.unit[k]

    def _watts(self, model: Any, k: int, n: int) -> Any:
        return self.unit[k] * model.x[k, n] if (k, n) in model.usable else 0.0

    def _floor(self, model: Any, k: int, n: int) -> Any:
        data, factor = self.data, float(self.data.inverse[k, n]) / self.unit[k]
        heard = [
            gain * factor * self.unit[i] * model.x[i, n]
            for i, gain in enumerate(data.gains[k, :, n].tolist())
            if gain and i != k and (i, n) in model.usable
        ]
        return pyo.quicksum([float(data.noise[k, n]) * factor, *heard])

    def of_link(self, k: int, variable: Any) -> dict[int, Any]:
        return {n: variable[k, n] for n in self.usable[k]}

    def rate(self, k: int, x: dict[int, Any]) -> Any:
        """Link ``k``'s rate in nats, were its powers ``x``."""
        return sum(pyo.log(1 + x[n] / self.model.floor[k, n]) for n in x)

    def budget(self, k: int, x: dict[int, Any]) -> Any:
        return self.unit[k] / float(self.data.budget[k]) * sum(x.values()) <= 1

    def masks(self, k: int, x: dict[int, Any]) -> dict[int, Any]:
        limits = self.data.mask[k].tolist()
        return {n: self.unit[k] / limits[n] * x[n] <= 1 for n in x if limits[n] < np.inf}

    def min_rate(self, k: int, rate: Any, *, best_effort: bool = False) -> Any:
        """The relation of the link's strict minimum, or of that and the ``best_effort`` one."""
        least = float((self.data.min_rate if best_effort else self.data.required_rate)[k])
        return rate / least >= 1 if least else None

    def caps(self) -> dict[int, Any]:
        """The relation of each cap row that any link can load."""
        terms: dict[int, list[Any]] = {}
        for weights, rows in zip(self.data.cap_weight.tolist(), self.data.cap_row.tolist(), strict=True):
            for k, n in self.model.usable:
                if weights[k][n]:
                    terms.setdefault(rows[n], []).append(weights[k][n] * self.unit[k] * self.model.x[k, n])
        return {row: pyo.quicksum(load) <= 1 for row, load in terms.items()}

    def custom(self, k: int, x: dict[int, Any], rate: Any) -> list[tuple[Any, Array]]:
        """For each of link ``k``'s rules, an array of relations and the sizes that they were divided by."""
        rules = link_rules(self.game, k)
        if rules is None:
            return []
        heard, unit = self.data.measure(k, self.reference), self.unit[k]
        links, subchannels = range(self.game.links), range(self.game.subchannels)
        dead = finite_floor(heard.floor, rules.budget).tolist()
        sizes = rules.sizes(unit * len(x), heard.others, heard.floor)
        translated = relations(
            rules,
            sizes,
            power=[unit * x[n] if n in x else 0.0 for n in subchannels],
            rate=rate,
            others=[[0.0 if i == k else self._watts(self.model, i, n) for n in subchannels] for i in links],
            floor=[unit * self.model.floor[k, n] if n in x else dead[n] for n in subchannels],
        )
        return list(zip(translated, sizes, strict=True))

    def read(self) -> Array:
        """(K, N) watts from the model's values, cut back to the masks and budgets."""
        power = np.zeros(self.reference.shape)
        for (k, n), variable in self.model.x.items():
            power[k, n] = self.unit[k] * variable.value
        power = np.clip(np.nan_to_num(power), 0.0, self.data.mask)
        return power / np.maximum(power.sum(axis=1) / self.data.budget, 1.0)[:, None]
