"""The taxes that make a cooperative optimum an equilibrium (Huang, Berry and Honig 2006).

The KKT conditions of the optimum are those of a game in which link k maximises ``rate[k] - sum_n tax[n, k] x[n, k]``::

    tax = (interference price + price of power) / weight

The price of power is the goal's own plus the cap prices. The weight is the goal's own plus the multiplier of the
link's minimum rate.
"""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.goals.base import Goal, MarginalTerms
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.cooperative.scaled_game import ScaledLimits
from qvimodels.coordinator.certificate import certify
from qvimodels.game.objectives.priced_rate import PricedRate

_CERTIFIED_TO = 1e-5
_ACTIVE = 1e-6  # A constraint counts as active within this share of its limit.
_TINY = 1e-300  # keeps a divisor from zero


def taxes_for(goal: Goal, power: Array) -> Array | None:
    """(links, subchannels), in bit/s for each watt. None unless `certify` confirms that they support ``power``."""
    game = goal.game
    scaled_game = goal.scaled_game
    if scaled_game.has_cvxpy_constraints:
        return None
    network = goal.network(game.gains)
    x = scaled_game.from_watts(power)
    terms = goal.marginal_terms(network, x)
    if terms is None:
        return None
    if scaled_game.constraints_beyond_masks:
        terms = _with_multipliers(terms, network, scaled_game.limits(), x)
    with np.errstate(divide="ignore", invalid="ignore"):
        scaled_taxes = (network._replace(weight=terms.weight).interference_prices(x) + terms.price) / terms.weight
    # A link of no weight is taxed into silence, at twice what its first unit of power can be worth.
    scaled_taxes = np.where(terms.weight > 0, scaled_taxes, 2 * network.direct)
    taxes = np.ascontiguousarray(scaled_taxes.T) * scaled_game.bits_per_nat / game.budget[:, None]
    taxed_game = game.replace(objective=[PricedRate(row) for row in taxes])
    return taxes if certify(taxed_game, power, _CERTIFIED_TO).ok else None


def _with_multipliers(terms: MarginalTerms, network: ScaledNetwork, limits: ScaledLimits, x: Array) -> MarginalTerms:
    """``terms``, with the multipliers of the minimum rates added to the weights and those of the caps to the prices.

    The multipliers express the goal's gradient as a sum of the outward normals of the active constraints.
    """
    at_minimum = network.link_rates(x) < limits.min_rates * (1 + _ACTIVE)
    at_budget = x.sum(axis=0) > 1 - _ACTIVE
    full_caps = limits.caps[np.tensordot(limits.caps, x) > 1 - _ACTIVE]

    each_link = np.eye(len(network.weight))
    rate_normals = [-network._replace(weight=link).sum_rate_gradient(x) for link in each_link[at_minimum]]
    budget_normals = [np.broadcast_to(link, x.shape) for link in each_link[at_budget]]
    gradient = network._replace(weight=terms.weight).sum_rate_gradient(x) - terms.price
    multipliers = _fit_multipliers(network, x, gradient, normals=[*rate_normals, *full_caps, *budget_normals])

    of_minimums, of_caps, _ = np.split(multipliers, np.cumsum([len(rate_normals), len(full_caps)]))
    weight = terms.weight.copy()
    weight[at_minimum] += of_minimums
    return MarginalTerms(weight=weight, price=terms.price + np.tensordot(of_caps, full_caps, 1))


def _fit_multipliers(network: ScaledNetwork, x: Array, gradient: Array, normals: list[Array]) -> Array:
    """The ``m >= 0`` for which ``sum_j m[j] normals[j]`` is closest to ``gradient``, in the least squares.

    Only powers strictly between 0 and the mask count. Each equation is multiplied by its water level, which makes
    the derivative of the link's own rate 1.
    """
    from scipy.optimize import nnls

    level = network.received_level(x) / np.where(network.max_power > 0, network.direct, 1.0)
    above_zero = x > _ACTIVE * np.minimum(level, x.sum(axis=0).max())
    interior = above_zero & (x < network.max_power * (1 - _ACTIVE))
    if not normals or not interior.any():
        return np.zeros(len(normals))
    matrix = np.array([(normal * level)[interior] for normal in normals]).T
    norms = np.linalg.norm(matrix, axis=0) + _TINY
    solution, _ = nnls(matrix / norms, (gradient * level)[interior])
    return solution / norms
