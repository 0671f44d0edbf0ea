"""A link's utility, and the share of it that the link could gain. The Nash gap is the largest such share."""

from qvimodels.closed_form.data import ENERGY, POWER, GameData
from qvimodels.closed_form.waterfilling.link import link_rate, link_total
from qvimodels.closed_form.waterfilling.priced import OUT_OF_REACH
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine


@inner
def utility_at_rate(data: GameData, k: int, rate: float, power: Array) -> float:
    """What link ``k`` maximises, where its ``power`` (subchannels,) gives ``rate``.

    By its form, that is ``rate / (psi + total)`` in nats per watt, or in nats ``-watt * total`` or
    ``rate - sum(price * power)``.
    """
    if data.form[k] == ENERGY:
        return rate / (data.psi[k] + link_total(power))
    if data.form[k] == POWER:
        return -data.nats_per_watt * link_total(power)
    net_rate = rate
    if data.has_prices:
        for n in range(len(power)):
            net_rate -= data.price[k, n] * power[n]
    return net_rate


@routine
def utility(data: GameData, k: int, floor: Array, power: Array) -> float:
    return utility_at_rate(data, k, link_rate(floor, data.phi[k], power), power)


@inner
def share_gained(present: float, reachable: float) -> float:
    """``(reachable - present) / max(abs(present), abs(reachable))`` of two utilities, cut to the range 0 to 1.

    Silence is worth 0, so the divisor is the size of what the link's choice moves.
    """
    if not reachable > present:
        return 0.0
    return min((reachable - present) / max(abs(present), abs(reachable)), 1.0)


@inner
def gain_below_minimum(gain: float, rate: float, best_rate: float, min_rate: float) -> float:
    """What replaces the `share_gained`, ``gain``, of a link whose rate is below its minimum.

    The link wants its minimum before all else, so its shortfall, ``1 - rate / min(best_rate, min_rate)``, counts as a
    gain too. While the minimum is out of reach, nothing else does.
    """
    shortfall = 1.0 - rate / min(best_rate, min_rate)
    if best_rate < min_rate * (1.0 - OUT_OF_REACH):
        return shortfall
    return max(gain, shortfall)
