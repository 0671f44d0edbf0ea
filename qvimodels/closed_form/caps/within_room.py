"""One link's best response within the room on the caps that the other links leave."""

from qvimodels.closed_form.caps.price_search import find_cap_prices
from qvimodels.closed_form.caps.pricing import HIGHEST_RATE, OWN_OBJECTIVE, Pricing, link_watt_price
from qvimodels.closed_form.caps.slack import PRICE_TOL, CapProblem, add_load, link_load
from qvimodels.closed_form.data import ENERGY, GameData
from qvimodels.closed_form.nash_gap import utility
from qvimodels.closed_form.waterfilling.link import link_rate
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel

_MOST_DINKELBACH_STEPS = 60
_DINKELBACH_TOL = 1e-13  # the relative rise in efficiency at which it stops
_PLAIN_EXCESS = 1e-7  # A load that is above its room by this share of it is not put down to rounding.


@kernel
def _is_in_outage(data: GameData, k: int, problem: CapProblem, pricing: Pricing, out: Array) -> bool:
    """Write the allocation of the highest rate within the room, and say whether even that is below the minimum."""
    pricing.alpha[k] = 0.0
    pricing.rho[k] = HIGHEST_RATE
    find_cap_prices(data, problem, pricing, PRICE_TOL, out)
    pricing.rho[k] = OWN_OBJECTIVE
    return link_rate(problem.floors[k], data.phi[k], out[k]) <= data.min_rate[k]


@kernel
def _dinkelbach(data: GameData, k: int, problem: CapProblem, pricing: Pricing, tol: float, out: Array) -> None:
    """For a link that maximises its efficiency above a minimum rate.

    Its best response to a price may not be unique, but each of Dinkelbach's subproblems is convex.
    """
    pricing.alpha[k] = pricing.rho[k] = 0.0
    for _ in range(_MOST_DINKELBACH_STEPS):
        find_cap_prices(data, problem, pricing, tol, out)
        before = pricing.alpha[k]
        pricing.alpha[k] = utility(data, k, problem.floors[k], out[k])
        if pricing.alpha[k] <= before * (1.0 + _DINKELBACH_TOL):
            break
    pricing.rho[k] = OWN_OBJECTIVE


@kernel
def _trim_to_room(data: GameData, k: int, room: Array, power: Array) -> bool:
    """Remove the excess, up to `PRICE_TOL`, that a price search leaves. It would count where the room is 0.

    False if the link's minimum rate needs plainly more room.
    """
    load = link_load(data, k, power)
    for n in range(len(power)):
        share = 1.0
        for c in range(len(data.cap_row)):
            row = data.cap_row[c, n]
            if data.cap_weight[c, k, n] > 0.0 and room[row] < load[row] <= room[row] + PRICE_TOL:
                share = min(share, room[row] / load[row])
        power[n] *= share
    for row in range(len(room)):
        if data.required_rate[k] > 0.0 and load[row] > room[row] * (1.0 + _PLAIN_EXCESS) + PRICE_TOL:
            return False
    return True


@kernel
def best_within_caps(
    data: GameData, k: int, power: Array, slack: Array, floors: Array, pricing: Pricing, out: Array
) -> bool:
    """Write to ``out[k]`` link ``k``'s best response within its room, and say whether it has one.

    Parameters
    ----------
    power, floors, out : (links, subchannels)
        In watts.
    slack : (cap rows,)
        What ``power`` leaves of the caps. The link's room is that plus its own load.
    pricing : Pricing
        Its prices are the guess at the link's own, and are left as they were. Its ``watt_price`` and
        ``state[k]`` are left at the link's own.
    """
    room = slack.copy()
    add_load(data, k, power[k], 1.0, room)
    tol = PRICE_TOL
    for row in range(len(room)):
        room[row] = max(room[row], 0.0)
        if room[row] > 0.0:
            tol = min(tol, PRICE_TOL * room[row])
    problem = CapProblem(links=range(k, k + 1), floors=floors, room=room)
    shared_prices = pricing.prices.copy()

    best_effort = data.min_rate[k] > data.required_rate[k]
    if not (best_effort and _is_in_outage(data, k, problem, pricing, out)):
        if data.form[k] == ENERGY and data.min_rate[k] > 0.0:
            _dinkelbach(data, k, problem, pricing, tol, out)
        else:
            find_cap_prices(data, problem, pricing, tol, out)

    link_watt_price(data, k, pricing.prices, pricing.watt_price)
    for row in range(len(room)):
        pricing.prices[row] = shared_prices[row]
    return _trim_to_room(data, k, room, out[k])
