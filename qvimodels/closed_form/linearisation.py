"""The equilibrium conditions, linearised on the active set of the replies to a point.

Newton's method and the sensitivities solve this one system, with different right-hand sides.
"""

from dataclasses import dataclass

import numpy as np

from qvimodels.closed_form.caps.price_search import clear
from qvimodels.closed_form.caps.pricing import new_pricing, start_from
from qvimodels.closed_form.certificate import CLEARED
from qvimodels.closed_form.data import ENERGY, POWER, GameData
from qvimodels.closed_form.iteration import all_floors, link_distances
from qvimodels.closed_form.linear_systems.bordered import empty_system, solve_bordered
from qvimodels.closed_form.waterfilling import priced
from qvimodels.common.validation import Array


@dataclass
class Shift:
    """R perturbations of a game's data. Each is zero, or an array with R first."""

    sides: int
    floor: Array | float = 0.0  # (R, K, N)
    mask: Array | float = 0.0  # (R, K, N)
    budget: Array | float = 0.0  # (R, K)
    psi: Array | float = 0.0  # (R, K)
    min_rate: Array | float = 0.0  # (R, K)
    room: Array | float = 0.0  # (R, cap rows), as shares of the limits


class Linearisation:
    """All links' replies to ``power``, at the prices that clear the caps, with their multipliers."""

    def __init__(self, data: GameData, power: Array, prices: Array | None = None) -> None:
        self.data, pricing = data, new_pricing(data)
        if prices is not None:
            pricing.prices[:] = prices
        self.floors, self.power = all_floors(data, power), np.empty_like(power)
        start_from(data, power, self.floors, pricing)
        clear(data, (0, len(power)), self.floors, np.ones(data.cap_rows), pricing, CLEARED, self.power)
        self.prices, self.state = pricing.prices, pricing.state
        self.residual = float(link_distances(data, power, self.power).max())

    @property
    def marginal_price(self) -> Array:
        """(K, N): one over the water level of each subchannel."""
        theta, weight = self.state["theta"][:, None], self.state["weight"][:, None]
        return theta + weight * self.data.watt_price(self.prices)

    def multipliers(self) -> tuple[Array, Array]:
        """Those of the rate minimums, (K,), and of the masks, (K, N) in nats per watt."""
        weight = self.state["weight"]
        # A link in outage maximises its rate, and its minimum has no say.
        in_outage = np.where(self.data.required_rate < self.data.min_rate, 1.0, np.nan)
        short = self.state["minimum"] == priced.SHORT
        weight = np.where(short, in_outage, weight)
        excess = np.maximum(1 / (self.floors + self.power) - self.marginal_price, 0.0)
        return 1 / weight - ((self.data.form != POWER) | short), np.where(
            self.power == self.data.mask, excess, 0.0
        ) / weight[:, None]

    def response(self, shift: Shift, ridge: float = 0.0) -> Array | None:
        """(R, K, N): how the fixed point of the linearised replies moves. None if that is singular."""
        data, state, power = self.data, self.state, self.power
        links = len(power)
        free = (power > 0) & (power < data.mask)
        level = np.where(free, self.floors + power, 0.0)
        inverse = np.where(np.isfinite(data.inverse), data.inverse, 0.0)
        rate_by_power = 1 / (self.floors + power)
        rate_by_floor = -rate_by_power * power / self.floors
        total = power.sum(axis=1, keepdims=True)
        unit = np.where(total > 0, total, data.budget[:, None])

        # A slot for each link's theta, and one for the weight of each link held at its minimum rate.
        movable = free.any(axis=1)
        at_budget = state["at_budget"] > 0
        tight = np.flatnonzero((state["minimum"] == priced.TIGHT) & movable)
        owner = np.concatenate([np.arange(links), tight])
        slots = len(owner)
        by_total = np.concatenate([state["by_total"] * movable, np.zeros(len(tight))])[:, None]
        by_rate = np.concatenate([state["by_rate"] * movable, np.ones(len(tight))])[:, None]
        system = empty_system(data, owner)
        system.own[:] = 1.0 + ridge * free
        system.scale[:] = unit
        system.coupling[:] = free * inverse / unit
        system.slot_column[:] = (level**2 / unit)[owner]
        system.slot_column[links:] *= data.watt_price(self.prices)[tight]
        system.slot_power[:] = by_total + by_rate * rate_by_power[owner]
        system.slot_interference[:] = by_rate * (rate_by_floor * inverse)[owner]
        system.cap_column[:] = state["weight"][:, None] * level**2 / unit
        binding = self.prices > 0
        system.price_scale[:] = system.load_scale[:] = binding
        # The small entry on a binding row picks one price where two caps say the same thing.
        cap_diagonal = np.where(binding, -1e-13 / np.where(binding, self.prices, 1.0), 1.0)
        theta_diagonal = np.where(movable, state["by_theta"], 1.0)
        np.fill_diagonal(system.corner, np.concatenate([theta_diagonal, np.zeros(len(tight)), cap_diagonal]))
        system.corner[tight, np.arange(links, slots)] = state["by_weight"][tight]

        x = np.zeros((shift.sides, *power.shape))
        x += (np.where(power == data.mask, shift.mask, 0.0) - free * shift.floor) / unit
        y = np.zeros((shift.sides, len(system.corner)))
        y[:, :links] = movable * np.where(at_budget, shift.budget, -state["theta"] * shift.psi * (data.form == ENERGY))
        y[:, links:slots] = (shift.min_rate + np.zeros(links))[..., tight]
        y[:, :slots] -= by_rate[:, 0] * (rate_by_floor * shift.floor).sum(axis=-1)[..., owner]
        y[:, slots:] = binding * shift.room
        if solve_bordered(data, system, x, y) == 0 or not np.isfinite(x).all():
            return None
        return x * unit

    def newton_point(self, ridge: float = 0.0) -> Array | None:
        """The fixed point of the linearised replies, cut back to the links' bounds."""
        live = np.isfinite(self.floors)
        moved = np.subtract(all_floors(self.data, self.power), self.floors, out=np.zeros(live.shape), where=live)
        step = self.response(Shift(1, floor=moved[None]), ridge)
        if step is None:
            return None
        return np.clip(self.power + step[0], 0.0, np.minimum(self.data.mask, self.data.budget[:, None]))
