"""The game with a logarithmic barrier of size mu on every bound: the equations of the homotopy.

Each power ``p`` has an unknown ``e > 0`` with ``1/p = 1/e + 1/mask``, which keeps it between its bounds, and a
barrier weight ``a`` near 1. Its marginal gain equals its marginal cost::

    (1 + eta) / level + mu a / e  =  nu + mu / slack + watt_price + mu a e / mask^2

The level is ``floor + p``, or that of `waterfilling.subchannel` under self-interference.
With R a link's rate, and psi its circuit power times its amplifier's efficiency, the other unknowns are::

    slack    of each budget                                total + slack = budget
    nu       the efficiency of a link that maximises it    nu (psi + total) = R
    eta      the multiplier of a minimum rate              R + mu eta = minimum + mu / eta
    room     of each cap row, whose price is mu / room     load + room = 1

A link without nu or eta has zero in its place. Each equation is the logarithm of one side over the other, and each
unknown a logarithm too, so no scale enters. A *point* is one vector of those logarithms: the e's by link, then the
*slots* (the slacks, the nu's and the eta's), then the rooms, and last mu. Here mu and eta are the usual symbols of
interior-point methods, and not those of the manual's model.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.caps.pricing import link_watt_price
from qvimodels.closed_form.data import ENERGY, GameData
from qvimodels.closed_form.floors import all_floors
from qvimodels.closed_form.linear_systems.bordered import Bordered, empty_system
from qvimodels.closed_form.waterfilling.link import link_rate
from qvimodels.closed_form.waterfilling.subchannel import level_at, level_by_floor, level_by_power, phi_on
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel

# The barrier must outweigh every utility here, so that the path has a single beginning.
FIRST_MU = 1e3
NO_SLOT = -1
LOG_MU = -1  # its place in a point
# The two right sides of `linearise`.
RESIDUAL = 0
MU_SLOPE = 1  # the residual's derivative in log mu
_TINY = 1e-300  # stands in for a divisor of zero


class Barrier(NamedTuple):
    weights: Array  # (K, N) the a's
    owner: NDArray[np.int64]  # (slots,) the link of each slot; the first K slots are the slacks
    nu_slot: NDArray[np.int64]  # (K,) or NO_SLOT
    eta_slot: NDArray[np.int64]  # (K,) or NO_SLOT


class _LinkAtPoint(NamedTuple):
    """What the equations of one link share."""

    number: int
    mu: float
    total: float
    rate: float
    slack: float
    nu: float
    eta: float
    rate_side: float  # of the minimum rate's equation: rate + mu * eta
    nu_slot: int
    eta_slot: int


class _EntryAtPoint(NamedTuple):
    """What the equation of one power needs besides."""

    subchannel: int
    power: float
    e: float
    floor: float
    watt_price: float
    weight: float


def barrier(data: GameData, weights: Array) -> tuple[Barrier, Array]:
    """The barrier problem with these (links, subchannels) weights, and a guess at its point for `FIRST_MU`."""
    links = len(weights)
    energy_links = np.flatnonzero(data.form == ENERGY)
    links_with_minimum = np.flatnonzero(data.min_rate)
    nu_slot = np.full(links, NO_SLOT)
    nu_slot[energy_links] = links + np.arange(len(energy_links))
    eta_slot = np.full(links, NO_SLOT)
    eta_slot[links_with_minimum] = links + len(energy_links) + np.arange(len(links_with_minimum))
    owner = np.concatenate([np.arange(links), energy_links, links_with_minimum])

    power = _central_power(data)
    total = power.sum(axis=1)
    rate = np.array([link_rate(*row) for row in zip(all_floors(data, power), data.phi, power, strict=True)])
    e = np.where(np.isfinite(data.attenuation), power, 1.0).ravel()
    slack = data.budget - total
    nu = (rate / (data.psi + total))[energy_links]
    eta = np.ones(len(links_with_minimum))
    room = 1 - data.cap_load(power)
    point = np.log(np.concatenate([e, slack, nu, eta, room, [FIRST_MU]]))
    return Barrier(weights=weights, owner=owner, nu_slot=nu_slot, eta_slot=eta_slot), point


def _central_power(data: GameData) -> Array:
    """(K, N) watts, strictly inside every limit: each is shared evenly between the powers under it and its slack.

    The budget alone would give ``budget / (N + 1)``, the mask ``mask / 2``, and a cap likewise. Adding their
    reciprocals gives a power below each of them.
    """
    links, subchannels = data.noise.shape
    shares_of_cap = np.bincount(data.cap_row.ravel(), minlength=data.cap_rows) * links + 1.0
    power = 1 / ((subchannels + 1) / data.budget[:, None] + 2 / data.mask.clip(_TINY) + data.watt_price(shares_of_cap))
    return np.where(np.isfinite(data.attenuation), power, 0.0)


@kernel
def powers_at(data: GameData, point: Array) -> Array:
    """(links, subchannels): ``1 / (1/e + 1/mask)``, in watts."""
    links, subchannels = data.noise.shape
    power = np.zeros((links, subchannels))
    for k in range(links):
        for n in range(subchannels):
            if data.attenuation[k, n] < math.inf:
                power[k, n] = 1.0 / (math.exp(-point[k * subchannels + n]) + 1.0 / data.mask[k, n])
    return power


@kernel
def prices_at(data: GameData, point: Array) -> Array:
    """(cap rows,): ``mu / room``, in nats."""
    first_room = len(point) - 1 - data.cap_rows
    prices = np.empty(data.cap_rows)
    for row in range(data.cap_rows):
        prices[row] = math.exp(point[LOG_MU] - point[first_room + row])
    return prices


@kernel
def linearise(data: GameData, problem: Barrier, point: Array) -> tuple[Bordered, Array, Array]:
    """The equations and their derivatives at ``point``.

    Returns
    -------
    system : Bordered
        The Jacobian in all unknowns but log mu.
    x : (2, links, subchannels)
        The RESIDUAL and the MU_SLOPE of the powers' equations.
    y : (2, slots + cap rows)
        Those of the other equations.
    """
    links, subchannels = data.noise.shape
    slots = len(problem.owner)
    mu = math.exp(point[LOG_MU])
    system = empty_system(data, problem.owner)
    x = np.zeros((2, links, subchannels))
    y = np.zeros((2, slots + data.cap_rows))
    power = powers_at(data, point)
    prices = prices_at(data, point)
    floors = all_floors(data, power)
    load = np.zeros(data.cap_rows)
    watt_price = np.empty(subchannels)
    log_slots = point[links * subchannels :]
    for k in range(links):
        link_watt_price(data, k, prices, watt_price)
        rate = link_rate(floors[k], data.phi[k], power[k])
        eta = _slot_value(log_slots, problem.eta_slot[k])
        link = _LinkAtPoint(
            number=k,
            mu=mu,
            total=power[k].sum(),
            rate=rate,
            slack=_slot_value(log_slots, k),
            nu=_slot_value(log_slots, problem.nu_slot[k]),
            eta=eta,
            rate_side=rate + mu * eta,
            nu_slot=problem.nu_slot[k],
            eta_slot=problem.eta_slot[k],
        )
        _linearise_slots(data, link, system, y)
        for n in range(subchannels):
            if data.attenuation[k, n] == math.inf:
                system.own[k, n] = -1.0
                continue
            p = power[k, n]
            entry = _EntryAtPoint(
                subchannel=n,
                power=p,
                e=p if data.mask[k, n] == math.inf else math.exp(point[k * subchannels + n]),
                floor=floors[k, n],
                watt_price=watt_price[n],
                weight=problem.weights[k, n],
            )
            _linearise_power(data, link, entry, system, x)
            for c in range(len(data.cap_row)):
                load[data.cap_row[c, n]] += data.cap_weight[c, k, n] * p
    _linearise_caps(mu, prices, load, system, y)
    return system, x, y


@inner
def _slot_value(log_slots: Array, slot: int) -> float:
    return 0.0 if slot == NO_SLOT else math.exp(log_slots[slot])


@inner
def _linearise_slots(data: GameData, link: _LinkAtPoint, system: Bordered, y: Array) -> None:
    """The equations of a link's slack, nu and eta, and the slope of each in its own unknown."""
    k = link.number
    y[RESIDUAL, k] = math.log((link.total + link.slack) / data.budget[k])
    system.corner[k, k] = link.slack / (link.total + link.slack)
    if link.nu_slot != NO_SLOT:
        y[RESIDUAL, link.nu_slot] = math.log(link.nu * (data.psi[k] + link.total) / link.rate)
        system.corner[link.nu_slot, link.nu_slot] = 1.0
    if link.eta_slot != NO_SLOT:
        minimum_side = data.min_rate[k] + link.mu / max(link.eta, _TINY)
        share_of_rate_side = link.mu * link.eta / link.rate_side
        share_of_minimum_side = link.mu / link.eta / minimum_side
        y[RESIDUAL, link.eta_slot] = math.log(link.rate_side / minimum_side)
        y[MU_SLOPE, link.eta_slot] = share_of_rate_side - share_of_minimum_side
        system.corner[link.eta_slot, link.eta_slot] = share_of_rate_side + share_of_minimum_side


@inner
def _linearise_power(data: GameData, link: _LinkAtPoint, entry: _EntryAtPoint, system: Bordered, x: Array) -> None:
    """One power's equation ``log(gain / cost)`` with its slopes, and the slopes of the link's slots in that power."""
    k = link.number
    n = entry.subchannel
    p = entry.power
    mask = data.mask[k, n]
    phi = phi_on(data.phi[k], n)
    rate_by_power = 1.0 / level_at(entry.floor, phi, p)
    rate_by_interference = -rate_by_power * p / entry.floor * data.attenuation[k, n]
    barrier_size = link.mu * entry.weight
    from_zero = barrier_size / entry.e
    from_mask = barrier_size * entry.e / mask / mask
    gain = (1.0 + link.eta) * rate_by_power + from_zero
    cost = link.nu + link.mu / link.slack + entry.watt_price + from_mask
    curvature = (1.0 + link.eta) * rate_by_power * rate_by_power / gain

    x[RESIDUAL, k, n] = math.log(gain / cost)
    x[MU_SLOPE, k, n] = from_zero / gain - (cost - link.nu) / cost
    system.scale[k, n] = p * p / entry.e  # the derivative of p in log e
    own_curvature = curvature * level_by_power(entry.floor, phi, p)
    system.own[k, n] = -own_curvature * system.scale[k, n] - from_zero / gain - from_mask / cost
    system.coupling[k, n] = -curvature * level_by_floor(entry.floor, phi, p) * data.attenuation[k, n]
    system.cap_column[k, n] = 1.0 / cost
    system.slot_column[k, n] = link.mu / link.slack / cost
    system.slot_power[k, n] = 1.0 / (link.total + link.slack)
    if link.nu_slot != NO_SLOT:
        system.slot_column[link.nu_slot, n] = -link.nu / cost
        system.slot_power[link.nu_slot, n] = 1.0 / (data.psi[k] + link.total) - rate_by_power / link.rate
        system.slot_interference[link.nu_slot, n] = -rate_by_interference / link.rate
    if link.eta_slot != NO_SLOT:
        system.slot_column[link.eta_slot, n] = link.eta * rate_by_power / gain
        system.slot_power[link.eta_slot, n] = rate_by_power / link.rate_side
        system.slot_interference[link.eta_slot, n] = rate_by_interference / link.rate_side


@inner
def _linearise_caps(mu: float, prices: Array, load: Array, system: Bordered, y: Array) -> None:
    for row in range(len(prices)):
        j = len(system.owner) + row
        room = mu / prices[row]
        y[RESIDUAL, j] = math.log(load[row] + room)
        system.price_scale[row] = prices[row]
        system.load_scale[row] = 1.0 / (load[row] + room)
        system.corner[j, j] = room / (load[row] + room)
