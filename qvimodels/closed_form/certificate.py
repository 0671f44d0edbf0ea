"""The numbers of the certificate, from the powers alone."""

import math

import numpy as np

from qvimodels.closed_form.caps.price_search import clear
from qvimodels.closed_form.caps.pricing import EAGER, Pricing, start_from
from qvimodels.closed_form.data import ENERGY, POWER, GameData
from qvimodels.closed_form.iteration import all_floors, distance
from qvimodels.closed_form.waterfilling.water_level import EXACT, least_entry, link_best_response, link_rate, link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel, routine
from qvimodels.compiler.simd import WIDTH, filled, greater, greatest_of, is_below, load

CLEARED = 1e-13
_BOUND_SERVES = 1e-7  # Nearer than this to its reply, a link's Nash gap is bounded by duality.


@inner
def _worth(data: GameData, k: int, rate: float, power: Array) -> float:
    """Link ``k``'s utility at this rate, in nats or nats per watt."""
    if data.form[k] == ENERGY:
        return rate / (data.psi[k] + link_total(power))
    if data.form[k] == POWER:
        return -data.watt * link_total(power)
    for n in range(len(power) if data.taxed else 0):
        rate -= data.price[k, n] * power[n]
    return rate


@routine
def utility(data: GameData, k: int, floor: Array, power: Array) -> float:
    return _worth(data, k, link_rate(floor, power), power)


@inner
def share_gained(present: float, reachable: float) -> float:
    """Of what the link's choice moves. Silence is worth 0, so that is the larger of the two utilities in size."""
    return min((reachable - present) / max(abs(present), abs(reachable)), 1.0) if reachable > present else 0.0


@inner
def _both_silent(power: Array, reply: Array, floor: Array, budget: float) -> bool:
    """Whether both are no more than the rounding of a level less a floor."""
    return max(link_total(power), link_total(reply)) <= EXACT * min(least_entry(floor), budget)


@inner
def gain_below_minimum(gain: float, rate: float, best_rate: float, min_rate: float) -> float:
    """A link wants its minimum rate before all else, and while that is out of reach nothing else."""
    shortfall = 1.0 - rate / min(best_rate, min_rate)
    return shortfall if best_rate < min_rate * (1.0 - 1e-9) else max(gain, shortfall)


@inner
def _water_level(floor: Array, power: Array) -> float:
    """The highest surface of any wet subchannel: a guess at the level."""
    highest = filled(0.0)
    for n in range(0, len(floor), WIDTH):
        water = load(power, n, 0.0)
        highest = greater((load(floor, n, 0.0) + water) * is_below(0.0, water), highest)
    return greatest_of(highest)


@inner
def _own_violation(data: GameData, k: int, power: Array, rate: float) -> float:
    """The worst breach of link ``k``'s budget, mask or minimum, as a share of that limit."""
    total = link_total(power)
    worst = total / data.budget[k] - 1.0
    if data.required_rate[k] > 0.0:
        worst = max(worst, 1.0 - rate / data.required_rate[k])
    for n in range(len(power)):
        limit = data.mask[k, n]
        if power[n] > limit:
            worst = max(worst, (power[n] - limit) / (limit if limit > 0.0 else total))
    return worst


@kernel
def _link_slack(data: GameData, k: int, power: Array, slack: Array, sign: float) -> None:
    for c in range(len(data.cap_row)):
        for n in range(power.shape[1]):
            slack[data.cap_row[c, n]] += sign * data.cap_weight[c, k, n] * power[k, n]


@kernel
def cap_slack(data: GameData, power: Array) -> Array:
    """The share of each cap row that is unused."""
    slack = np.ones(data.cap_rows)
    for k in range(len(power)):
        _link_slack(data, k, power, slack, -1.0)
    return slack


@kernel
def _in_outage(data: GameData, k: int, floors: Array, room: Array, pricing: Pricing, out: Array) -> bool:
    """Write the reply of the highest rate within ``room``, and say whether even that is below the minimum."""
    pricing.alpha[k], pricing.rho[k] = 0.0, EAGER
    clear(data, (k, k + 1), floors, room, pricing, CLEARED, out)
    pricing.rho[k] = math.inf
    return link_rate(floors[k], out[k]) <= data.min_rate[k]


@kernel
def _keep_within(data: GameData, k: int, room: Array, out: Array) -> bool:
    """Take off the sliver by which a reply at cleared prices can exceed its room. It would count where that is 0.

    False if the link's minimum rate needs plainly more room.
    """
    load = np.zeros(len(room))
    _link_slack(data, k, out, load, 1.0)
    for n in range(out.shape[1]):
        share = 1.0
        for c in range(len(data.cap_row)):
            row = data.cap_row[c, n]
            if data.cap_weight[c, k, n] > 0.0 and room[row] < load[row] <= room[row] + CLEARED:
                share = min(share, room[row] / load[row])
        out[k, n] *= share
    for row in range(len(room)):
        if data.required_rate[k] > 0.0 and load[row] > room[row] * (1.0 + _BOUND_SERVES) + CLEARED:
            return False
    return True


@kernel
def best_within_caps(
    data: GameData, k: int, power: Array, slack: Array, floors: Array, pricing: Pricing, out: Array
) -> bool:
    """Write to ``out[k]`` link ``k``'s best response within its own load on the caps and their ``slack``, and say
    whether it has one."""
    room, shared = slack.copy(), pricing.prices.copy()
    _link_slack(data, k, power, room, 1.0)
    accuracy = CLEARED
    for row in range(len(room)):
        room[row] = max(room[row], 0.0)
        if room[row] > 0.0:
            accuracy = min(accuracy, CLEARED * room[row])
    if data.min_rate[k] > data.required_rate[k] and _in_outage(data, k, floors, room, pricing, out):
        pass
    elif data.form[k] == ENERGY and data.min_rate[k] > 0.0:
        # Its reply to a price may not be unique, but each of Dinkelbach's subproblems is convex.
        pricing.alpha[k] = pricing.rho[k] = 0.0
        for _ in range(60):
            clear(data, (k, k + 1), floors, room, pricing, accuracy, out)
            before, pricing.alpha[k] = pricing.alpha[k], utility(data, k, floors[k], out[k])
            if pricing.alpha[k] <= before * (1.0 + 1e-13):
                break
        pricing.rho[k] = math.inf
    else:
        clear(data, (k, k + 1), floors, room, pricing, accuracy, out)
    for row in range(len(room)):
        pricing.prices[row] = shared[row]
    return _keep_within(data, k, room, out)


@kernel
def _shared_replies(data: GameData, power: Array, floors: Array, pricing: Pricing, out: Array) -> float:
    """Write the replies at the prices that clear the caps. Returns what is left uncleared.

    A link held at its minimum rate can have several replies to one price. Such a link is charged its
    present efficiency for a watt, which leaves one: ``power`` itself, exactly when that is among them.
    """
    start_from(data, power, floors, pricing)
    for k in range(len(power)):
        if data.form[k] == ENERGY and link_rate(floors[k], power[k]) < data.min_rate[k] * (1.0 + 1e-6):
            pricing.alpha[k], pricing.rho[k] = pricing.state[k]["efficiency"], 0.0
    uncleared = clear(data, (0, len(power)), floors, np.ones(data.cap_rows), pricing, CLEARED, out)
    pricing.rho.fill(math.inf)
    return uncleared


@kernel
def _gain_at_prices(
    data: GameData, k: int, power: Array, slack: Array, floors: Array, priced: Array, prices: Array
) -> float:
    """A bound on link ``k``'s gain, as a share of its utility or of what it pays, which its choice moves too.

    By duality, nothing within its room beats its ``priced`` reply by more than the value of the room that this leaves.
    """
    load = np.zeros(len(slack))
    _link_slack(data, k, power, load, 1.0)
    left = slack + load
    _link_slack(data, k, priced, left, -1.0)
    value = paid = 0.0
    for row in range(len(slack)):
        if prices[row] > 0.0 and slack[row] > 0.0:  # The price is not that of this point.
            return math.inf
        value += prices[row] * left[row]
        paid += prices[row] * load[row]
    if data.form[k] == ENERGY:
        value = max(value, 0.0) / data.psi[k]
        paid /= data.psi[k] + link_total(power[k])
    present, bound = utility(data, k, floors[k], power[k]), utility(data, k, floors[k], priced[k]) + value
    return (bound - present) / max(max(abs(present), abs(bound)), paid) if bound > present else 0.0


@kernel
def residuals(
    data: GameData, power: Array, pricing: Pricing | None, variational: bool, tol: float, rates: Array
) -> tuple[float, float, float]:
    """The residual, the Nash gap and the violation of ``power``. Writes its rates, in nats.

    Under caps, ``pricing`` brings a guess at the prices and takes away those that clear the caps at
    the floors of ``power``. The ``variational`` residual is the distance to the replies at those prices.
    A cap that is met to within ``tol`` counts as met exactly.
    """
    floors, best = all_floors(data, power), np.empty_like(power)
    residual = gap = violation = 0.0
    if pricing is not None:
        priced = np.empty_like(power)
        slack = cap_slack(data, power)
        violation = max(-least_entry(slack), 0.0)
        for row in range(len(slack)):
            if abs(slack[row]) <= tol:
                slack[row] = 0.0
        uncleared = _shared_replies(data, power, floors, pricing, priced)
        residual = uncleared if variational else 0.0
    for k in range(len(power)):
        floor = floors[k]
        rates[k] = link_rate(floor, power[k])
        if not rates[k] < math.inf:
            return math.inf, math.inf, math.inf
        violation = max(violation, _own_violation(data, k, power[k], rates[k]))
        link_best_response(data, k, floor, _water_level(floor, power[k]), EXACT, best[k])
        present = _worth(data, k, rates[k], power[k])
        if pricing is None:
            apart = distance(power[k], best[k], 0.0)
            gain = share_gained(present, utility(data, k, floor, best[k]))
        else:
            apart, gain = distance(power[k], priced[k], 0.0), math.inf
            if _both_silent(power[k], priced[k], floor, data.budget[k]):
                apart = 0.0
            if apart <= max(_BOUND_SERVES, tol):
                gain = _gain_at_prices(data, k, power, slack, floors, priced, pricing.prices)
            if not (variational and gain <= min(0.1 * tol, _BOUND_SERVES)):
                fits = best_within_caps(data, k, power, slack, floors, pricing, best)
                own_distance = 0.0
                if _both_silent(power[k], best[k], floor, data.budget[k]):
                    gain = 0.0
                else:
                    own_distance = distance(power[k], best[k], 0.0)
                    gain = min(gain, share_gained(present, utility(data, k, floor, best[k]))) if fits else 0.0
                if not variational:  # A reply at prices that clear the caps is a best response too.
                    apart = min(max(apart, uncleared), own_distance)
        residual = max(residual, apart)
        if rates[k] < data.min_rate[k] and apart > _BOUND_SERVES:
            gain = gain_below_minimum(gain, rates[k], link_rate(floor, best[k]), data.min_rate[k])
        gap = max(gap, gain)
    return residual, gap, violation
