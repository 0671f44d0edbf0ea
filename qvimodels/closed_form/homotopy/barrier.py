"""The game with a logarithmic barrier of size mu on every bound: the equations of the homotopy.

For each power, with weights ``a`` near 1, ``T = floor + p``, and ``e`` such that ``1/p = 1/e + 1/mask``:

    (1 + eta) / T + mu a / e  =  nu + mu / slack + tariff + mu a e / mask^2

For each link ``S + slack = P``; for an energy link ``nu (psi + S) = R``; for a rate minimum
``R + mu eta = minimum + mu / eta``; and for each cap row ``load + room = 1``, at the price ``mu / room``.
Each equation is the logarithm of one side over the other, and each unknown a logarithm too, so no
scale enters. A point is one vector: the e's, the slots (slack, nu, eta), the rooms, then mu.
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
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel

# The barrier must outweigh every utility here, so that the path has a single beginning.
FIRST_MU = 1e3


class Barrier(NamedTuple):
    weights: Array  # (K, N)
    owner: NDArray[np.int64]  # the link of each slot; the first K slots are the slacks
    nu_slot: NDArray[np.int64]  # (K,); -1 for none
    eta_slot: NDArray[np.int64]


def barrier(data: GameData, weights: Array) -> tuple[Barrier, Array]:
    """The barrier problem with these weights, and a guess at its solution for `FIRST_MU`."""
    links, subchannels = weights.shape
    energy, bound = np.flatnonzero(data.form == ENERGY), np.flatnonzero(data.min_rate)
    nu_slot, eta_slot = np.full(links, -1), np.full(links, -1)
    nu_slot[energy] = links + np.arange(len(energy))
    eta_slot[bound] = links + len(energy) + np.arange(len(bound))
    sharers = np.bincount(data.cap_row.ravel(), minlength=data.cap_rows) * links + 1.0
    power = 1 / ((subchannels + 1) / data.budget[:, None] + 2 / data.mask.clip(1e-300) + data.watt_price(sharers))
    live = np.isfinite(data.inverse)
    power *= live
    total, rate = power.sum(axis=1), np.log1p(power / all_floors(data, power)).sum(axis=1)
    parts = [
        np.where(live, power, 1.0).ravel(),
        data.budget - total,
        (rate / (data.psi + total))[energy],
        np.ones(len(bound)),
        1 - data.cap_load(power),
        [FIRST_MU],
    ]
    owner = np.concatenate([np.arange(links), energy, bound])
    return Barrier(weights, owner, nu_slot, eta_slot), np.log(np.concatenate(parts))


@kernel
def powers_at(data: GameData, point: Array) -> Array:
    links, subchannels = data.noise.shape
    power = np.zeros((links, subchannels))
    for k in range(links):
        for n in range(subchannels):
            if data.inverse[k, n] < math.inf:
                power[k, n] = 1.0 / (math.exp(-point[k * subchannels + n]) + 1.0 / data.mask[k, n])
    return power


@kernel
def prices_at(data: GameData, point: Array) -> Array:
    prices = np.empty(data.cap_rows)
    for row in range(data.cap_rows):
        prices[row] = math.exp(point[-1] - point[row - data.cap_rows - 1])
    return prices


@kernel
def linearise(data: GameData, problem: Barrier, point: Array) -> tuple[Bordered, Array, Array]:
    """The Jacobian at ``point``, and two right-hand sides: the equations, and their slopes in log mu."""
    links, subchannels = data.noise.shape
    size, slots, mu = links * subchannels, len(problem.owner), math.exp(point[-1])
    system = empty_system(data, problem.owner)
    x, y = np.zeros((2, links, subchannels)), np.zeros((2, slots + data.cap_rows))
    power, prices = powers_at(data, point), prices_at(data, point)
    floors, load, watt_price = all_floors(data, power), np.zeros(data.cap_rows), np.empty(subchannels)
    for k in range(links):
        link_watt_price(data, k, prices, watt_price)
        total, rate = power[k].sum(), link_rate(floors[k], power[k])
        at_nu, at_eta = problem.nu_slot[k], problem.eta_slot[k]
        slack = math.exp(point[size + k])
        nu = math.exp(point[size + at_nu]) if at_nu >= 0 else 0.0
        eta = math.exp(point[size + at_eta]) if at_eta >= 0 else 0.0
        y[0, k], system.corner[k, k] = math.log((total + slack) / data.budget[k]), slack / (total + slack)
        if at_nu >= 0:
            y[0, at_nu], system.corner[at_nu, at_nu] = math.log(nu * (data.psi[k] + total) / rate), 1.0
        supply, demand = rate + mu * eta, data.min_rate[k] + mu / max(eta, 1e-300)
        if at_eta >= 0:
            y[0, at_eta], y[1, at_eta] = math.log(supply / demand), mu * eta / supply - mu / eta / demand
            system.corner[at_eta, at_eta] = mu * eta / supply + mu / eta / demand
        for n in range(subchannels):
            if data.inverse[k, n] == math.inf:
                system.own[k, n] = -1.0
                continue
            p, mask, push = power[k, n], data.mask[k, n], mu * problem.weights[k, n]
            e = p if mask == math.inf else math.exp(point[k * subchannels + n])
            by_power = 1.0 / (floors[k, n] + p)
            by_interference = -by_power * p / floors[k, n] * data.inverse[k, n]
            up, down = push / e, push * e / mask / mask
            gain, cost = (1.0 + eta) * by_power + up, nu + mu / slack + watt_price[n] + down
            curvature = (1.0 + eta) * by_power * by_power / gain
            x[0, k, n], x[1, k, n] = math.log(gain / cost), up / gain - (cost - nu) / cost
            system.scale[k, n] = p * p / e
            system.own[k, n] = -curvature * system.scale[k, n] - up / gain - down / cost
            system.coupling[k, n] = -curvature * data.inverse[k, n]
            system.cap_column[k, n] = 1.0 / cost
            system.slot_column[k, n], system.slot_power[k, n] = mu / slack / cost, 1.0 / (total + slack)
            if at_nu >= 0:
                system.slot_column[at_nu, n] = -nu / cost
                system.slot_power[at_nu, n] = 1.0 / (data.psi[k] + total) - by_power / rate
                system.slot_interference[at_nu, n] = -by_interference / rate
            if at_eta >= 0:
                system.slot_column[at_eta, n] = eta * by_power / gain
                system.slot_power[at_eta, n] = by_power / supply
                system.slot_interference[at_eta, n] = by_interference / supply
            for c in range(len(data.cap_row)):
                load[data.cap_row[c, n]] += data.cap_weight[c, k, n] * p
    for row in range(data.cap_rows):
        room = mu / prices[row]
        y[0, slots + row] = math.log(load[row] + room)
        system.price_scale[row], system.load_scale[row] = prices[row], 1.0 / (load[row] + room)
        system.corner[slots + row, slots + row] = room / (load[row] + room)
    return system, x, y
