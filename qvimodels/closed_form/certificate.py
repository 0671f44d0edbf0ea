"""The three numbers of the certificate, from the powers alone. Each is the largest over the links.

- The residual is the `distance` between a link's powers and its best response.
- The Nash gap is the `share_gained` by moving there.
- The violation is the breach of a budget, mask, minimum rate or cap, as a share of that limit.
"""

import math
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.caps.coarse_levels import hidden_error
from qvimodels.closed_form.caps.price_search import price_all_links
from qvimodels.closed_form.caps.pricing import OWN_OBJECTIVE, Pricing, guess_efficiencies, link_watt_price
from qvimodels.closed_form.caps.slack import PRICE_TOL, add_load, cap_slack, link_load
from qvimodels.closed_form.caps.within_room import best_within_caps
from qvimodels.closed_form.data import ENERGY, GameData
from qvimodels.closed_form.distance import distance
from qvimodels.closed_form.floors import all_floors
from qvimodels.closed_form.nash_gap import gain_below_minimum, share_gained, utility, utility_at_rate
from qvimodels.closed_form.waterfilling.link import least_entry, link_rate, link_total
from qvimodels.closed_form.waterfilling.subchannel import has_self_interference, level_at
from qvimodels.closed_form.waterfilling.water_level import EXACT, link_best_response
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel
from qvimodels.compiler.simd import WIDTH, filled, greater, greatest_of, is_below, load

_NEAR = 1e-7  # Within this distance of its best response at the cap prices, a link's gain is bounded by duality.
_BOUND_PER_TOL = 0.1  # A bound below this share of the tolerance, and below _NEAR, is reported as the gain.
_AT_MINIMUM = 1e-6  # A rate within this share above its minimum counts as held there.


class _PricedPoint(NamedTuple):
    """An allocation of a game with caps or prices, and what the checks of all its links share."""

    power: Array  # (K, N)
    floors: Array  # (K, N)
    slack: Array  # (cap rows,); 0 where a cap is met to within the tolerance
    responses: Array  # (K, N) the best responses at the prices that meet the caps
    imbalance: float  # what the search for those prices left
    variational: bool
    tol: float


@inner
def _level_guess(floor: Array, phi: Array, power: Array) -> float:
    """The highest level of any subchannel in use, which at an equilibrium is the link's water level."""
    highest = filled(0.0)
    for n in range(0, len(floor), WIDTH):
        sent = load(power, n, 0.0)
        level = load(floor, n, 0.0) + sent
        if has_self_interference(phi):
            level = level_at(load(floor, n, 1.0), load(phi, n, 0.0), sent)
        highest = greater(level * is_below(0.0, sent), highest)
    return greatest_of(highest)


@inner
def _own_violation(data: GameData, k: int, power: Array, rate: float) -> float:
    """The worst breach of link ``k``'s budget, mask or minimum, as a share of it; of the total, for a mask of 0."""
    total = link_total(power)
    worst = total / data.budget[k] - 1.0
    if data.required_rate[k] > 0.0:
        worst = max(worst, 1.0 - rate / data.required_rate[k])
    for n in range(len(power)):
        limit = data.mask[k, n]
        if power[n] > limit:
            worst = max(worst, (power[n] - limit) / (limit if limit > 0.0 else total))
    return worst


@inner
def _both_silent(power: Array, response: Array, floor: Array, budget: float) -> bool:
    """Whether both are no more than the rounding of a level less a floor."""
    return max(link_total(power), link_total(response)) <= EXACT * min(least_entry(floor), budget)


@kernel
def _responses_at_cap_prices(data: GameData, power: Array, floors: Array, pricing: Pricing, out: Array) -> float:
    """Write the best responses at the prices that meet the caps. Returns the imbalance that is left.

    A link held at its minimum rate can have several best responses to one price. Such a link is charged its present
    efficiency for a watt, which leaves one: ``power`` itself, exactly when that is among them.
    """
    guess_efficiencies(data, power, floors, pricing)
    for k in range(len(power)):
        held_below = data.min_rate[k] * (1.0 + _AT_MINIMUM)
        if data.form[k] == ENERGY and link_rate(floors[k], data.phi[k], power[k]) < held_below:
            pricing.alpha[k] = pricing.state[k]["efficiency"]
            pricing.rho[k] = 0.0
    imbalance = price_all_links(data, floors, pricing, PRICE_TOL, out)
    pricing.rho.fill(OWN_OBJECTIVE)
    return imbalance


@kernel
def _gain_bound(data: GameData, k: int, point: _PricedPoint, prices: Array, present: float) -> float:
    """A bound on link ``k``'s gain, as a share of its utility or of what it pays, which its choice moves too.

    By duality, nothing within its room beats its best response at the cap prices by more than the value, at those
    prices, of the room which that response leaves. ``present`` is its utility now.
    """
    slack = point.slack
    response = point.responses[k]
    own_load = link_load(data, k, point.power[k])
    room_left = slack + own_load
    add_load(data, k, response, -1.0, room_left)
    room_value = paid = 0.0
    for row in range(len(slack)):
        if prices[row] > 0.0 and slack[row] > 0.0:  # The price is not that of this point.
            return math.inf
        room_value += prices[row] * room_left[row]
        paid += prices[row] * own_load[row]
    if data.form[k] == ENERGY:
        room_value = max(room_value, 0.0) / data.psi[k]
        paid /= data.psi[k] + link_total(point.power[k])
    bound = utility(data, k, point.floors[k], response) + room_value
    if not bound > present:
        return 0.0
    return (bound - present) / max(max(abs(present), abs(bound)), paid)


@inner
def _check_priced_link(
    data: GameData, k: int, point: _PricedPoint, pricing: Pricing, present: float, best: Array
) -> tuple[float, float]:
    """Link ``k``'s residual and gain under caps or prices. ``present`` is its utility now.

    Unless the bound from duality is enough, this searches the link's own room, and writes the result to ``best[k]``.
    """
    power = point.power[k]
    floor = point.floors[k]
    residual = 0.0
    if not _both_silent(power, point.responses[k], floor, data.budget[k]):
        link_watt_price(data, k, pricing.prices, pricing.watt_price)
        hidden = hidden_error(data, k, floor, power, pricing, point.tol)
        residual = max(distance(power, point.responses[k], 0.0), hidden)
    gain = math.inf
    if residual <= max(_NEAR, point.tol):
        gain = _gain_bound(data, k, point, pricing.prices, present)
    if point.variational and gain <= min(_BOUND_PER_TOL * point.tol, _NEAR):
        return residual, gain

    has_response = best_within_caps(data, k, point.power, point.slack, point.floors, pricing, best)
    if _both_silent(power, best[k], floor, data.budget[k]):
        distance_in_room = gain = 0.0
    else:
        distance_in_room = distance(power, best[k], 0.0)
        if not point.variational:
            distance_in_room = max(distance_in_room, hidden_error(data, k, floor, power, pricing, point.tol))
        gain = min(gain, share_gained(present, utility(data, k, floor, best[k]))) if has_response else 0.0
    if not point.variational:  # A best response at prices that meet the caps is one within the room too.
        residual = min(max(residual, point.imbalance), distance_in_room)
    return residual, gain


@kernel
def residuals(
    data: GameData, power: Array, pricing: Pricing | None, variational: bool, tol: float, rates: Array
) -> tuple[float, float, float]:
    """The residual, the Nash gap and the violation of ``power``. All are infinite unless every rate is finite.

    Parameters
    ----------
    power : (links, subchannels)
        In watts.
    pricing : Pricing or None
        From `pricing_for`. Its prices are a guess on entry, and on return those that meet the caps at the floors of
        ``power``.
    variational : bool
        Whether all links must face the same cap prices. The residual is then the distance to the best responses at
        those prices, rather than to each link's best response within the room that the others leave.
    tol : float
        A cap that is met to within this share counts as met exactly.
    rates : (links,)
        Receives the rates, in nats.
    """
    floors = all_floors(data, power)
    best = np.empty_like(power)
    residual = gap = violation = 0.0
    if pricing is not None:
        slack = cap_slack(data, power)
        violation = max(-least_entry(slack), 0.0)
        for row in range(len(slack)):
            if abs(slack[row]) <= tol:
                slack[row] = 0.0
        responses = np.empty_like(power)
        imbalance = _responses_at_cap_prices(data, power, floors, pricing, responses)
        point = _PricedPoint(power, floors, slack, responses, imbalance, variational, tol)
        if variational:
            residual = imbalance
    for k in range(len(power)):
        floor = floors[k]
        rates[k] = link_rate(floor, data.phi[k], power[k])
        if not rates[k] < math.inf:
            return math.inf, math.inf, math.inf
        violation = max(violation, _own_violation(data, k, power[k], rates[k]))
        link_best_response(data, k, floor, _level_guess(floor, data.phi[k], power[k]), EXACT, best[k])
        present = utility_at_rate(data, k, rates[k], power[k])
        if pricing is None:
            link_residual = distance(power[k], best[k], 0.0)
            gain = share_gained(present, utility(data, k, floor, best[k]))
        else:
            link_residual, gain = _check_priced_link(data, k, point, pricing, present, best)
        if rates[k] < data.min_rate[k] and link_residual > _NEAR:
            gain = gain_below_minimum(gain, rates[k], link_rate(floor, data.phi[k], best[k]), data.min_rate[k])
        residual = max(residual, link_residual)
        gap = max(gap, gain)
    return residual, gap, violation
