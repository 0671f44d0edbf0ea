"""One link's KKT rows, on the paper's operator ``F_k = -grad R_k``.

============  ==================================================  ========================================
Equation      Row                                                 Written by
============  ==================================================  ========================================
(9), (10)     ``F_k(n) = -dR_k / dp_n``                           `PowerVariables.rate_gradient`
(106)         ``0 <= p_n  perp  F_k(n) + nu_k + mu_k >= 0``       `LinkKkt._add_stationarity`
(2), (107)    ``0 <= mu_k  perp  h_k = sum(p) - P_k <= 0``        `LinkKkt._add_budget`
(28), (108)   ``0 <= nu_k  perp  g_k = sum(p) - sum(z) <= 0``     `LinkKkt._add_efficient_power_limit`
(18), (19)    ``z``, the best response without a budget           `LinkKkt._add_ideal_response`
(20)          ``R_k - nu_k (Psi_k + sum(z)) = 0``                 `LinkKkt._add_dinkelbach_equation`
(50), (53)    ``nu_k = max(0, alpha_k + rho g_k)``                `LinkKkt.penalise`
(56)          (106), with a given ``gamma_k`` for ``nu_k``        `LinkKkt._energy_price`
============  ==================================================  ========================================

In the model, p is ``x`` and z is ``y``, both in the link's unit of power. The ``nu`` of (20) is ``model.nu``, and the
constraints' multipliers are in ``model.multiplier``. `KktSystem` adds each multiplier's term to the stationarity rows.
Those rows are multiplied by `LinkScale.rows`, and so are ``model.nu`` and the link's own multipliers.
"""

from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pyomo.environ as pyo

from qvimodels.common.validation import Array
from qvimodels.complementarity.link_scale import LinkScale
from qvimodels.complementarity.powers import Allocation, PowerVariables, min_rate_relation
from qvimodels.complementarity.rule_multipliers import RuleMultipliers
from qvimodels.complementarity.rules import PyomoRules
from qvimodels.expressions.link_rules import link_rules
from qvimodels.variational.equilibrium.kkt_system import KktConstraint, KktSystem
from qvimodels.variational.translation.expression_graph import gradient

# The price of power on a dead subchannel, as a share of the best one's marginal utility. It only settles ties.
_DEAD_SUBCHANNEL_PRICE = 1e-6
_FULL_RELIEF = 1 - 1e-9  # From here on a best-effort minimum counts as out of reach, and has no multiplier.


class LinkMultipliers(NamedTuple):
    """In nats of the link's utility."""

    min_rate: float  # for a nat of rate
    mask: Array  # (subchannels,), for a watt
    rules: list[Array]  # for a unit of each rule's sides


class _AllocationRows(NamedTuple):
    """What was written for one allocation, apart from the budget."""

    rate: Any
    relief: Any  # the variable of `_relax_for_best_effort`, or None
    min_rate: KktConstraint | None
    masks: dict[int, KktConstraint]
    rules: RuleMultipliers


class LinkKkt:
    """Writes link ``k``'s rows into ``system``, and reads their multipliers back in physical units.

    Parameters
    ----------
    kind : str
        As for `GameModel`. It matters only to an energy link.
    caps : dict
        The shared constraint of each cap row.
    has_shared_limits : bool
        Whether the game has any cap or shared rule.
    """

    def __init__(
        self,
        system: KktSystem,
        powers: PowerVariables,
        k: int,
        *,
        kind: Literal["kkt", "qvi", "priced"],
        scale: LinkScale,
        caps: dict[int, KktConstraint],
        has_shared_limits: bool,
    ) -> None:
        self._system = system
        self._powers = powers
        self._model = powers.model
        self._k = k
        self._link = powers.links[k]
        self._unit = powers.unit[k]
        self._scale = scale
        self._has_shared_limits = has_shared_limits
        self._efficient_power_limit: KktConstraint | None = None

        is_energy = bool(powers.game.is_energy[k])
        x = powers.allocation(k, self._model.x)
        # In the QVI the price is the multiplier of (108), which the system adds itself.
        price = self._energy_price(kind) if is_energy and kind != "qvi" else 0.0
        self._rows = self._add_allocation(x, price)
        self._add_budget(x)
        if is_energy and kind == "kkt":
            self._add_dinkelbach_equation(x, self._rows.rate)
        if is_energy and kind == "qvi":
            z = self._add_ideal_response(caps)
            self._add_efficient_power_limit(x, z)

    def _energy_price(self, kind: str) -> Any:
        """What a unit of power costs an energy link, in nats: ``gamma_k`` in (56), and else the ``nu_k`` of (20)."""
        if kind == "priced":
            return self._model.gamma[self._k]
        return self._model.nu[self._k] / self._scale.rows

    def _add_allocation(self, x: Allocation, price: Any) -> _AllocationRows:
        """The KKT rows of ``x`` under the link's minimum rate, masks and rules, when a unit of it costs ``price``."""
        rate = self._powers.rate(self._k, x)
        rules = self._powers.own_rules(self._k, x, rate)
        variables = [*x.values(), *rules.variables]
        constrain = partial(self._system.constrain, variables)
        relief = self._add_stationarity(x, rate, rules, price)
        return _AllocationRows(
            rate=rate,
            relief=relief,
            min_rate=self._add_min_rate(variables, rate, relief),
            masks={n: constrain(mask)[0] for n, mask in self._powers.masks(self._k, x).items()},
            rules=RuleMultipliers(rules, constrain),
        )

    def _add_stationarity(self, x: Allocation, rate: Any, rules: PyomoRules, price: Any) -> Any:
        """(106): the gradient of the link's cost, in ``x`` and in the rules' own variables. Returns the relief."""
        variables = [*x.values(), *rules.variables]
        rate_gradient = self._powers.rate_gradient(self._k, x)
        if rules.utility is None:
            operator = self._built_in_operator(x, rate_gradient, price) + [0.0] * len(rules.variables)
        else:
            operator = [entry / self._powers.links.bits for entry in gradient(self._general_cost(rules), variables)]
        for position, n in enumerate(x):
            if (self._k, n) not in self._model.live:
                operator[position] += _DEAD_SUBCHANNEL_PRICE * self._scale.rate_value / self._scale.level
        relief = None
        if self._link.best_effort and not self._has_shared_limits:
            relief, operator = self._relax_for_best_effort(operator, rate, rate_gradient)
        self._system.add_variables(variables, operator, self._scale.rows)
        return relief

    def _built_in_operator(self, x: Allocation, rate_gradient: list[Any], price: Any) -> list[Any]:
        """``F_k`` plus the prices of power. A link that minimises its power has only the prices."""
        prices = [price + float(self._link.price[n]) * self._unit for n in x]
        if self._link.form == "power":
            return prices
        return [each - derivative for each, derivative in zip(prices, rate_gradient, strict=True)]

    def _general_cost(self, rules: PyomoRules) -> Any:
        """Minus the utility. For a ratio ``f / g`` it is Dinkelbach's ``nu g - f``, with the new row ``nu g = f``.

        The variable in ``model.ratio`` is ``nu`` over its value at the reference.
        """
        if rules.denominator is None:
            return -rules.utility
        numerator_size = _size(rules.utility)
        denominator_size = _size(rules.denominator)
        ratio = self._model.ratio.add()
        ratio.set_value(1.0)
        row = ratio * rules.denominator / denominator_size - rules.utility / numerator_size
        self._system.add_variables([ratio], [row])
        return numerator_size / denominator_size * ratio * rules.denominator - rules.utility

    def _relax_for_best_effort(self, operator: list[Any], rate: Any, rate_gradient: list[Any]) -> tuple[Any, list[Any]]:
        """The link gives up as much of its own objective for the rate as the minimum takes, up to all of it.

        Returns the *relief* ``r``, which has the row ``0 <= r <= 1  perp  R / minimum - 1``, and the new operator,
        ``(1 - r) operator - r rate_value grad R``.
        """
        relief = self._model.relief.add()
        relief.set_value(0.0)
        self._system.add_variables([relief], [rate / self._link.min_rate - 1])
        relaxed = [(1 - relief) * entry for entry in operator]
        for position, derivative in enumerate(rate_gradient):
            relaxed[position] = relaxed[position] - relief * self._scale.rate_value * derivative
        return relief, relaxed

    def _enforced_min_rate(self, relief: Any) -> float:
        """In nats. A relief sees to the best-effort part of the minimum. Without one, all of it is a constraint."""
        return self._link.min_rate if relief is None else self._link.required_rate

    def _add_min_rate(self, variables: list[Any], rate: Any, relief: Any) -> KktConstraint | None:
        """``0 <= eta  perp  R / minimum >= 1``."""
        relation = min_rate_relation(rate, self._enforced_min_rate(relief))
        if relation is None:
            return None
        (constraint,) = self._system.constrain(variables, relation)
        if self._link.form == "power":  # The minimum is then active, so start from the multiplier of the typical level.
            constraint.multiplier.set_value(self._scale.level / self._scale.bend * self._link.min_rate)
        return constraint

    def _add_budget(self, x: Allocation) -> None:
        """(107): ``0 <= mu_k  perp  h_k <= 0``."""
        (budget,) = self._system.constrain(list(x.values()), self._powers.budget(self._k, x))
        if self._link.form == "rate" and not self._link.price.any():
            # Such a link spends all of its budget, so start from mu = 1 / level.
            budget.multiplier.set_value(self._link.budget / (self._scale.bend * self._unit))

    def _add_dinkelbach_equation(self, x: Allocation, rate: Any) -> None:
        """(20): ``nu (Psi + sum(x)) = R``, which makes ``nu`` the energy efficiency of ``x``, Eq. (4)."""
        nu = self._model.nu[self._k]
        consumed = self._link.psi / self._unit + sum(x.values())
        scaled_rate = self._scale.rows * rate
        nu.set_value(pyo.value(scaled_rate / consumed))
        # Written as a ratio, this row would have a dense Hessian.
        self._system.add_variables([nu], [(nu * consumed - scaled_rate) / pyo.value(consumed)])

    def _add_ideal_response(self, caps: dict[int, KktConstraint]) -> Allocation:
        """(19): the link's best response ``z`` without a budget. By (18), ``sum(z) = 1 / t* - Psi``."""
        z = self._powers.allocation(self._k, self._model.y)
        rows = self._add_allocation(z, self._energy_price("qvi"))
        self._add_dinkelbach_equation(z, rows.rate)
        for row, n, weight in self._powers.cap_weights(self._k):  # It pays the cap prices, but loads no cap.
            self._system.add_to_operator(z[n], weight * caps[row].multiplier)
        return z

    def _add_efficient_power_limit(self, x: Allocation, z: Allocation) -> None:
        """(108): ``0 <= nu_k  perp  g_k <= 0``, with ``g_k = sum(x) - sum(z)`` from (28)."""
        excess = sum(x.values()) - sum(z.values())
        (limit,) = self._system.constrain(list(x.values()), excess <= 0, penalised=True)
        limit.multiplier.set_value(self._model.nu[self._k].value)
        self._efficient_power_limit = limit

    def penalise(self, rho: float, alpha: float) -> None:
        """Replace ``g_k <= 0``, if the link has it, by the penalty (50). The units are nats and watts."""
        if self._efficient_power_limit is not None:
            factor = self._scale.rows * self._unit
            self._efficient_power_limit.alpha.set_value(alpha * factor)
            self._efficient_power_limit.softness.set_value(1 / (rho * factor * self._unit))

    def penalty_multiplier(self) -> float:
        """That of ``g_k``, Eq. (53), in nats per watt. 0 if the link has no such row."""
        if self._efficient_power_limit is None:
            return 0.0
        return self._efficient_power_limit.multiplier.value / (self._scale.rows * self._unit)

    def multipliers(self) -> LinkMultipliers:
        """From the model's present values.

        A relief ``r`` multiplies the objective by ``1 - r``. Divided by that, the rows are those of a minimum rate with
        the multiplier ``r / (1 - r) * rate_value``.
        """
        rows = self._rows
        row_scale = self._scale.rows
        of_min_rate = 0.0
        if rows.relief is not None and rows.relief.value < _FULL_RELIEF:
            relief = rows.relief.value
            of_min_rate = relief / (1 - relief) * self._scale.rate_value
            row_scale *= 1 - relief
        if rows.min_rate is not None:
            of_min_rate += rows.min_rate.multiplier.value / (row_scale * self._enforced_min_rate(rows.relief))
        of_masks = np.zeros_like(self._link.mask)
        for n, mask in rows.masks.items():
            of_masks[n] = mask.multiplier.value / (row_scale * self._link.mask[n])
        of_rules = rows.rules.values(link_rules(self._powers.game, self._k), unit=1 / row_scale)
        return LinkMultipliers(min_rate=of_min_rate, mask=of_masks, rules=of_rules)


def _size(expression: Any) -> float:
    """Its absolute value at the reference, or 1 if that is 0 or undefined."""
    return abs(pyo.value(expression, exception=False) or 0.0) or 1.0
