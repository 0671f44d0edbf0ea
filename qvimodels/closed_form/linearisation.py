"""The equilibrium conditions, linearised on the active set of the best responses to a point.

Newton's method and the sensitivities solve this one system, with different right-hand sides. In the terms of
`waterfilling.multipliers`, its equations are:

- for a free power, ``d level + level² (d theta + watt_price d weight + weight d watt_price) = 0``, where ``d level``
  is ``d power + d floor``, or under self-interference has the slopes of `waterfilling.subchannel`;
- for any other power, ``d power = d mask`` at the mask, and 0 at zero;
- for each link, ``dF = 0``, and ``d rate = d min_rate`` where the minimum binds;
- for each cap row, ``d load = d room`` where it has a price, and otherwise ``d price = 0``.
"""

from dataclasses import dataclass

import numpy as np

from qvimodels.closed_form.caps.price_search import price_all_links
from qvimodels.closed_form.caps.pricing import guess_efficiencies, new_pricing
from qvimodels.closed_form.caps.slack import PRICE_TOL
from qvimodels.closed_form.data import ENERGY, POWER, GameData
from qvimodels.closed_form.distance import link_distances
from qvimodels.closed_form.floors import all_floors
from qvimodels.closed_form.linear_systems.bordered import Bordered, empty_system, solve_bordered
from qvimodels.closed_form.waterfilling.multipliers import SHORT, TIGHT
from qvimodels.closed_form.waterfilling.subchannel import level_at, level_by_floor, level_by_phi, level_by_power
from qvimodels.common.validation import Array

_CAP_RIDGE = 1e-13  # over the price, on a binding row's diagonal; picks one price where two caps say the same thing


@dataclass
class Shift:
    """R perturbations of a game's data, where R is ``sides``. Each is zero, or an array with R first."""

    sides: int
    floor: Array | float = 0.0  # (R, K, N) watts
    phi: Array | float = 0.0  # (R, K, N)
    mask: Array | float = 0.0  # (R, K, N) watts
    budget: Array | float = 0.0  # (R, K) watts
    psi: Array | float = 0.0  # (R, K) watts
    min_rate: Array | float = 0.0  # (R, K) nats
    room: Array | float = 0.0  # (R, cap rows), as shares of the limits


class Linearisation:
    """All links' best responses to ``power``, at the prices that meet the caps; ``prices`` is a guess at those.

    Attributes
    ----------
    floors : (links, subchannels)
        Those of the given powers, in watts.
    power : (links, subchannels)
        The best responses, in watts.
    levels : (links, subchannels)
        One over the rate's slope in each of those powers, in watts.
    prices : (cap rows,)
        In nats.
    state : (links,)
        The multipliers of each best response, as records of `multipliers.STATE`.
    residual : float
        The largest distance between a link's given powers and its best response.
    """

    def __init__(self, data: GameData, power: Array, prices: Array | None = None) -> None:
        pricing = new_pricing(data)
        if prices is not None:
            pricing.prices[:] = prices
        self.data = data
        self.floors = all_floors(data, power)
        self.power = np.empty_like(power)
        guess_efficiencies(data, power, self.floors, pricing)
        price_all_links(data, self.floors, pricing, PRICE_TOL, self.power)
        self.levels = level_at(self.floors, data.full_phi(), self.power)
        self.prices = pricing.prices
        self.state = pricing.state
        self.residual = float(link_distances(data, power, self.power).max())

    @property
    def marginal_price(self) -> Array:
        """(links, subchannels): ``theta + weight * watt_price``, which is one over the water level."""
        return self.state["theta"][:, None] + self.state["weight"][:, None] * self.data.watt_price(self.prices)

    def multipliers(self) -> tuple[Array, Array]:
        """Those of the minimum rates and of the masks. NaN for a link that cannot reach a required rate.

        Returns
        -------
        of_minimums : (links,)
            ``1 / weight - 1``; or ``1 / weight`` for a link that does not value its rate.
        of_masks : (links, subchannels)
            ``max(1 / (floor + power) - marginal_price, 0) / weight`` at the mask, in nats per watt.
        """
        data = self.data
        short = self.state["minimum"] == SHORT
        # A link in outage maximises its rate, and its minimum has no say.
        weight_if_short = np.where(data.required_rate < data.min_rate, 1.0, np.nan)
        weight = np.where(short, weight_if_short, self.state["weight"])
        values_rate = (data.form != POWER) | short
        excess = np.maximum(1 / self.levels - self.marginal_price, 0.0)
        of_minimums = 1 / weight - np.where(values_rate, 1.0, 0.0)
        of_masks = np.where(self.power == data.mask, excess, 0.0) / weight[:, None]
        return of_minimums, of_masks

    def rate_change(self, power: Array | float, floor: Array | float, phi: Array | float = 0.0) -> Array:
        """How each subchannel's rate, in nats, moves with these small changes. They may have more axes in front."""
        snr = self.power / self.floors
        return (power - snr * (floor + self.power * phi)) / self.levels

    def response(self, shift: Shift, ridge: float = 0.0) -> Array | None:
        """(R, links, subchannels): how the fixed point of the linearised best responses moves, in watts.

        None if the system is singular. ``ridge`` is added to the diagonal of each free power.
        """
        equations = _LinearisedEquations(self)
        powers, border = equations.right_hand_sides(shift)
        if solve_bordered(self.data, equations.matrix(ridge), powers, border) == 0 or not np.isfinite(powers).all():
            return None
        return powers * equations.unit

    def newton_point(self, ridge: float = 0.0) -> Array | None:
        """The fixed point of the linearised best responses, cut back to the links' bounds. None if it is singular."""
        usable = np.isfinite(self.floors)
        new_floors = all_floors(self.data, self.power)
        floor_change = np.subtract(new_floors, self.floors, out=np.zeros(usable.shape), where=usable)
        step = self.response(Shift(1, floor=floor_change[None]), ridge)
        if step is None:
            return None
        return np.clip(self.power + step[0], 0.0, np.minimum(self.data.mask, self.data.budget[:, None]))


class _LinearisedEquations:
    """The equations of a `Linearisation`, laid out as a `Bordered` system.

    The border has a slot for each link's theta, then one for the weight of each link held at its minimum rate, and
    then the cap rows. A link's powers are in its own ``unit``: its total, or its budget if it is silent.
    """

    def __init__(self, point: Linearisation) -> None:
        data = point.data
        power = point.power
        state = point.state
        total = power.sum(axis=1, keepdims=True)
        self.point = point
        self.unit = np.where(total > 0, total, data.budget[:, None])
        self.free = (power > 0) & (power < data.mask)
        self.movable = self.free.any(axis=1)
        self.binding_caps = point.prices > 0
        self.held = np.flatnonzero((state["minimum"] == TIGHT) & self.movable)
        self.owner = np.concatenate([np.arange(len(power)), self.held])
        # The derivatives of each slot's equation in its link's total and rate, and those of the rates.
        self.by_total = np.concatenate([state["by_total"] * self.movable, np.zeros(len(self.held))])
        self.by_rate = np.concatenate([state["by_rate"] * self.movable, np.ones(len(self.held))])
        self.rate_by_power = point.rate_change(power=1.0, floor=0.0)
        self.rate_by_floor = point.rate_change(power=0.0, floor=1.0)

        # How a free power moves with its level, and at a fixed level with its floor and phi. 0 for any other.
        at_point = (point.floors, data.full_phi(), power)
        self.power_by_level = self.free / level_by_power(*at_point)
        self.power_by_floor = -self.power_by_level * level_by_floor(*at_point)
        self.power_by_phi = -self.power_by_level * level_by_phi(*at_point)

    def matrix(self, ridge: float) -> Bordered:
        point = self.point
        data = point.data
        links = len(point.power)
        power_fall = np.where(self.free, point.levels, 0.0) ** 2 * self.power_by_level
        floor_by_interference = np.where(np.isfinite(data.attenuation), data.attenuation, 0.0)

        system = empty_system(data, self.owner)
        system.own[:] = 1.0 + ridge * self.free
        system.scale[:] = self.unit
        system.coupling[:] = -self.power_by_floor * floor_by_interference / self.unit
        system.slot_column[:] = (power_fall / self.unit)[self.owner]
        system.slot_column[links:] *= data.watt_price(point.prices)[self.held]
        system.slot_power[:] = self.by_total[:, None] + self.by_rate[:, None] * self.rate_by_power[self.owner]
        system.slot_interference[:] = self.by_rate[:, None] * (self.rate_by_floor * floor_by_interference)[self.owner]
        system.cap_column[:] = point.state["weight"][:, None] * power_fall / self.unit
        system.price_scale[:] = system.load_scale[:] = self.binding_caps

        theta_diagonal = np.where(self.movable, point.state["by_theta"], 1.0)
        cap_diagonal = np.ones(data.cap_rows)
        cap_diagonal[self.binding_caps] = -_CAP_RIDGE / point.prices[self.binding_caps]
        np.fill_diagonal(system.corner, np.concatenate([theta_diagonal, np.zeros(len(self.held)), cap_diagonal]))
        system.corner[self.held, np.arange(links, len(self.owner))] = point.state["by_weight"][self.held]
        return system

    def right_hand_sides(self, shift: Shift) -> tuple[Array, Array]:
        """Those of the powers, (R, links, subchannels), and of the border, (R, slots + cap rows)."""
        point = self.point
        data = point.data
        links = len(point.power)
        slots = len(self.owner)

        powers = np.zeros((shift.sides, *point.power.shape))
        at_fixed_level = self.power_by_floor * shift.floor + self.power_by_phi * shift.phi
        powers += (np.where(point.power == data.mask, shift.mask, 0.0) + at_fixed_level) / self.unit

        border = np.zeros((shift.sides, slots + data.cap_rows))
        from_psi = np.where(data.form == ENERGY, -point.state["theta"] * shift.psi, 0.0)
        border[:, :links] = self.movable * np.where(point.state["at_budget"] > 0, shift.budget, from_psi)
        border[:, links:slots] = (shift.min_rate + np.zeros(links))[..., self.held]
        at_fixed_power = point.rate_change(power=0.0, floor=shift.floor, phi=shift.phi)
        border[:, :slots] -= self.by_rate * at_fixed_power.sum(axis=-1)[..., self.owner]
        border[:, slots:] = self.binding_caps * shift.room
        return powers, border
