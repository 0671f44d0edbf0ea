"""A game's powers, floors, rates and limits, as scaled Pyomo variables and expressions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.complementarity.rules import PyomoRules, translate_rules
from qvimodels.expressions.link_constraints import finite_floor
from qvimodels.expressions.link_rules import link_rules, stated_link_rules
from qvimodels.expressions.shared_rules import shared_rules
from qvimodels.expressions.trees import Leaves
from qvimodels.game.game import Game
from qvimodels.game.links import Links, links_of, require_model_size

Allocation = dict[int, Any]  # one link's scaled power variables, by subchannel

_UNRESOLVED = 1e-9  # A link with less than this share of its unit is silent: that is IPOPT's tolerance.
LOW_SNR = 1e-3  # Below this, the rounding of 1 + SINR comes within a thousandth of IPOPT's tolerance.
_LEAST_TOTALS = 10  # A link that a price may silence is scaled to at least so many times `Links.least_total`.


class PowerVariables:
    """Adds the powers of a game to a Pyomo model, each link's in a unit of its own.

    The model gains:

    - ``x[k, n]``: link k's power on subchannel n, in units of ``unit[k]`` watts, over the set ``usable``;
    - ``power[k, n]``: the same in watts, for every k and n;
    - ``floor[k, n]``: noise plus interference over the direct gain, Eq. (7), in the units of x. It is over the set
      ``live``, where there is a direct gain. Any other subchannel is *dead*.

    Each limit is divided by its right side, so that it reads ``... <= 1`` or ``... >= 1``.

    Parameters
    ----------
    reference : (links, subchannels), in watts
        The initial values. A link's unit is its mean power there.
    adjustable : bool
        Add the parameter ``model.interference``, which multiplies every cross gain.
    with_dead : bool
        Give a link that has rules a power on its dead subchannels too, which a rule can make useful.

    Attributes
    ----------
    has_variable : (links, subchannels)
    subchannels : list of lists
        For each link, where it has a variable.
    unit : list of float
        For each link, in watts.
    """

    def __init__(
        self, model: Any, game: Game, reference: Array, *, adjustable: bool = False, with_dead: bool = True
    ) -> None:
        require_model_size(game)
        links = links_of(game)
        self.model = model
        self.game = game
        self.links = links
        self.reference = reference
        self.has_variable = _where_power_can_serve(game) if with_dead else links.usable
        self.subchannels = [np.flatnonzero(row).tolist() for row in self.has_variable]
        self.unit = [_typical_total(links, k, reference) / len(self.subchannels[k]) for k in range(game.links)]
        self._adjustable = adjustable

        if adjustable:
            model.interference = pyo.Param(mutable=True, initialize=1.0)
        model.usable = pyo.Set(initialize=[(k, n) for k in range(game.links) for n in self.subchannels[k]], dimen=2)
        model.live = pyo.Set(initialize=[(k, n) for k, n in model.usable if links.usable[k, n]], dimen=2)
        model.unit = pyo.Param(range(game.links), initialize=dict(enumerate(self.unit)))
        model.x = pyo.Var(model.usable, bounds=(0, None), initialize=self._initial_value)
        model.power = pyo.Expression(range(game.links), range(game.subchannels), rule=self._watts)
        model.floor = pyo.Expression(model.live, rule=self._floor)

    def _initial_value(self, model: Any, k: int, n: int) -> float:
        return float(self.reference[k, n]) / self.unit[k]

    def _watts(self, model: Any, k: int, n: int) -> Any:
        return self.unit[k] * model.x[k, n] if self.has_variable[k, n] else 0.0

    def _floor(self, model: Any, k: int, n: int) -> Any:
        """``(noise + sum_{i != k} gain[k, i] p_i) * snr_gap / gain[k, k]``, over link k's unit."""
        factor = float(self.links.attenuation[k, n]) / self.unit[k]
        interference = [
            gain * factor * self.unit[i] * model.x[i, n]
            for i, gain in enumerate(self.links.gains[k, :, n].tolist())
            if gain and i != k and self.has_variable[i, n]
        ]
        if self._adjustable:
            interference = [model.interference * pyo.quicksum(interference)]
        noise_floor = float(self.links.noise[k, n]) * factor
        return pyo.quicksum([noise_floor, *interference])

    def allocation(self, k: int, variable: Any) -> Allocation:
        """Link ``k``'s entries of ``variable``, which is indexed like ``model.x``."""
        return {n: variable[k, n] for n in self.subchannels[k]}

    def rate(self, k: int, x: Allocation, kinks: dict[str, Callable[..., Any]] | None = None) -> Any:
        """``R_k``, Eq. (3), in nats, as the game's rate model writes it. ``kinks`` is as for `RateModel.in_pyomo`."""
        rate_model = self.links[k].rate_model
        live = [n for n in x if self.links.usable[k, n]]
        floor = self.model.floor
        nats_by_shannon = sum(math.log1p(pyo.value(rate_model[n].sinr(x[n], floor[k, n]))) for n in live)
        is_low = nats_by_shannon <= LOW_SNR * len(live)
        rates = (rate_model[n].in_pyomo(x[n], floor[k, n], low_sinr=is_low, kinks=kinks) for n in live)
        return sum(rates, start=rate_model.nats_in_silence * (self.game.subchannels - len(live)))

    def rate_gradient(self, k: int, x: Allocation) -> list[Any]:
        """``-F_k``, Eqs. (9) and (10): the rate's slope in each entry of ``x``, and 0 if that one is dead."""
        rate_model = self.links[k].rate_model
        usable = self.links.usable[k]
        return [rate_model[n].slope_in_pyomo(x[n], self.model.floor[k, n]) if usable[n] else 0.0 for n in x]

    def budget(self, k: int, x: Allocation) -> Any:
        """``h_k <= 0``, Eq. (2), as ``sum_n p_n / P_k <= 1``."""
        return self.unit[k] / self.links[k].budget * sum(x.values()) <= 1

    def masks(self, k: int, x: Allocation) -> dict[int, Any]:
        """``p_n / mask_n <= 1``, for each subchannel that has a mask."""
        limits = self.links.mask[k].tolist()
        return {n: self.unit[k] / limits[n] * x[n] <= 1 for n in x if limits[n] < np.inf}

    def caps(self) -> dict[int, Any]:
        """``sum_kn weight_kn p_kn / limit <= 1``, for each cap row that any link can load."""
        loads: dict[int, list[Any]] = {}
        for k in range(self.game.links):
            for row, n, weight in self.cap_weights(k):
                loads.setdefault(row, []).append(weight * self.model.x[k, n])
        return {row: pyo.quicksum(load) <= 1 for row, load in sorted(loads.items())}

    def cap_weights(self, k: int) -> list[tuple[int, int, float]]:
        """``(row, n, weight)`` for each cap row that ``x[k, n]`` loads: one unit of it takes that share of the cap."""
        matrix = self.links.cap_matrix(k) * self.has_variable[k]
        return [(row, n, float(matrix[row, n]) * self.unit[k]) for row, n in np.argwhere(matrix).tolist()]

    def own_rules(self, k: int, x: Allocation, rate: Any, *, with_utility: bool = True) -> PyomoRules:
        """Link ``k``'s general constraints and utility, for the allocation ``x``, whose rate in nats is ``rate``."""
        rules = link_rules(self.game, k)
        if rules is None:
            return PyomoRules.empty()
        return translate_rules(
            self.model,
            rules,
            leaves=self.leaves(k, x, rate),
            samples=self.samples(k),
            utility=rules.numerator if with_utility else None,
            denominator=rules.denominator if with_utility else None,
        )

    def leaves(self, k: int, x: Allocation, rate: Any) -> Leaves:
        """What link ``k``'s rules and utility are given, for the allocation ``x``, whose rate in nats is ``rate``."""
        link = self.links[k]
        unit = self.unit[k]
        floor = finite_floor(self.links.measure(k, self.reference).floor, link.budget).tolist()
        sinr: list[Any] = [0.0] * len(floor)
        for n in np.flatnonzero(self.links.usable[k]).tolist():
            floor[n] = unit * self.model.floor[k, n]
            sinr[n] = link.rate_model[n].sinr(x[n], self.model.floor[k, n])
        return stated_link_rules(self.game, k).leaves(
            power=[unit * x[n] if n in x else 0.0 for n in range(len(floor))],
            rate=self.links.bits * rate,
            sinr=sinr,
            others=self._all_watts(without=k),
            floor=floor,
        )

    def samples(self, k: int) -> list[Leaves]:
        """Typical values of those `leaves`."""
        total = self.unit[k] * len(self.subchannels[k])
        return stated_link_rules(self.game, k).samples(total, self.links.measure(k, self.reference))

    def shared_rules(self) -> PyomoRules:
        """The general constraints on all the links together."""
        rules = shared_rules(self.game)
        if rules is None:
            return PyomoRules.empty()
        return translate_rules(
            self.model, rules, leaves=rules.leaves(self._all_watts()), samples=rules.samples(self.reference)
        )

    def _all_watts(self, without: int | None = None) -> list[list[Any]]:
        """(links, subchannels): the powers in watts, with 0 for the link ``without``."""
        subchannels = range(self.game.subchannels)
        return [
            [0.0 if i == without else self._watts(self.model, i, n) for n in subchannels]
            for i in range(self.game.links)
        ]

    def read(self) -> Array:
        """(links, subchannels), in watts: the model's present values, cut back to the masks and the budgets."""
        power = np.zeros(self.reference.shape)
        for (k, n), variable in self.model.x.items():
            power[k, n] = self.unit[k] * variable.value
        power = np.clip(np.nan_to_num(power), 0.0, self.links.mask)
        is_silent = power.max(axis=1) < _UNRESOLVED * np.array(self.unit)
        power[is_silent] = 0.0
        overspending = np.maximum(power.sum(axis=1) / self.links.budget, 1.0)
        return power / overspending[:, None]


def min_rate_relation(rate: Any, minimum: float) -> Any:
    """``rate / minimum >= 1``, with both in nats. None if there is no minimum."""
    return rate / minimum >= 1 if minimum else None


def _where_power_can_serve(game: Game) -> NDArray[np.bool_]:
    """(links, subchannels): where a link has a direct gain; or, if it has rules, wherever its mask allows."""
    has_rules = np.array([bool(link_rules(game, k) or shared_rules(game)) for k in range(game.links)])
    return game.usable | (has_rules[:, None] & (game.limits.mask > 0))


def _typical_total(links: Links, k: int, reference: Array) -> float:
    """In watts. A link that minimises its power is never silenced, and can need any share of its budget."""
    least = 0.0 if links[k].form in ("power", "general") else _LEAST_TOTALS * links.least_total(k)
    return float(max(reference[k].sum(), least, links.negligible_power(k)))
