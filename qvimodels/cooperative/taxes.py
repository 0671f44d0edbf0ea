"""The taxes that make a cooperative optimum an equilibrium (Huang, Berry and Honig 2006)."""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.bounds.dual import harms, marginal_values
from qvimodels.cooperative.network import LEAST_RATE, Goal, ScaledNetwork
from qvimodels.coordinator.certificate import certify
from qvimodels.game.objectives.priced_rate import PricedRate

TOL = 1e-5


def taxes_for(goal: Goal, power: Array) -> Array | None:
    """(K, N), in bit/s for each watt; None unless `certify` confirms them."""
    if goal.name == LEAST_RATE or goal.has_general_rules:
        return None
    game, x = goal.game, goal.shares(power)
    network = goal.network(game.gains)
    price = goal.value(network, x) * network.cost + 0 * x
    if goal.beyond_masks():
        extra, charges = _multipliers(goal, network, x, price)
        network, price = network._replace(weight=network.weight + extra), price + charges
    with np.errstate(divide="ignore", invalid="ignore"):  # A link of no weight is taxed into silence.
        rates = np.where(network.weight > 0, (harms(network, x) + price) / network.weight, 2 * network.direct)
    taxes = np.ascontiguousarray(rates.T) * goal.bits / game.budget[:, None]
    return taxes if certify(game.replace(objective=[PricedRate(row) for row in taxes]), power, TOL).ok else None


def _multipliers(goal: Goal, network: ScaledNetwork, x: Array, price: Array) -> tuple[Array, Array]:
    """What the minimum rates add to the weights, and the caps to the prices: those that make the gradient vanish."""
    from scipy.optimize import nnls

    links, caps = len(network.weight), goal.caps()
    held = network.rates(x).sum(axis=0) < goal.minimums * (1 + 1e-6)
    full, spent = np.tensordot(caps, x) > 1 - 1e-6, x.sum(axis=0) > 1 - 1e-6
    columns = [-marginal_values(network._replace(weight=row), x) for row in np.eye(links)[held]]
    columns += [*caps[full], *(row + 0 * x for row in np.eye(links)[spent])]
    scale = (network.floors(x) + network.direct * x) / np.where(network.top > 0, network.direct, 1.0)
    free = (x > 1e-6 * np.minimum(scale, x.sum(axis=0).max())) & (x < network.top * (1 - 1e-6))
    found = np.zeros(len(columns))
    if columns and free.any():
        matrix = np.array([(column * scale)[free] for column in columns]).T
        norms = np.linalg.norm(matrix, axis=0) + 1e-300
        found = nnls(matrix / norms, ((marginal_values(network, x) - price) * scale)[free])[0] / norms
    extra = np.zeros(links)
    extra[held] = found[: held.sum()]
    return extra, np.tensordot(found[held.sum() :][: full.sum()], caps[full], 1)
