"""The multipliers of each link's minimum rate and mask, at its best response."""

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.formulas.evaluation.interpreter import Sloped, chain, form, take_up
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.best_response import (
    has_rate_multiplier,
    is_searched_by_total,
    respond_locally,
)
from qvimodels.closed_form.formulas.search.multipliers import copy, of_totals, rate_of
from qvimodels.closed_form.formulas.search.terms import Weights, on_subchannel, term_at
from qvimodels.closed_form.formulas.search.totals import waterfill
from qvimodels.closed_form.formulas.search.utility import denominator_of, utility_of
from qvimodels.closed_form.waterfilling.link import link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import routine
from qvimodels.compiler.tuple_pointers import refer

_AT_LIMIT = 1e-12  # A power or a total within this share of a limit is held by it.


@routine
def shadow_prices(
    link: ActiveLink, data: GameData, power: Array, watt_price: Array, of_minimum: Array, of_mask: Array
) -> None:
    """Write the utility that each link gains by a nat less of its minimum (K,), and a watt more of its mask (K, N).

    For a ratio, that is multiplied by the denominator.
    """
    active = refer(link)
    for k in range(len(power)):
        take_up(active, refer(data), k, power)
        copy(link.watt_price, watt_price[k])
        of_minimum[k] = _of_active_link(active, power[k], of_mask[k])


@routine
def _of_active_link(link: ActiveLink, own: Array, of_mask: Array) -> float:
    best = link.memory.best
    of_mask.fill(0.0)
    local = respond_locally(link, own, best)
    if local.is_short:
        return 0.0

    # What a nat and a watt are worth to the link before its limits count. By subchannel, the terms hold that.
    total = link_total(best)
    own_nat = 0.0
    own_watt = 0.0
    if form(link)["by_total"]:
        denominator = denominator_of(link, best)
        rate = rate_of(link, best)
        own_nat = denominator * of_totals(link, Sloped(total, 0.0), Sloped(rate, 1.0)).slope
        own_watt = -denominator * of_totals(link, Sloped(total, 1.0), Sloped(rate, 0.0)).slope
    ratio = utility_of(link, best) if form(link)["is_ratio"] else 0.0

    remembered = link.multipliers[link.state[0]["index"]]
    nat = remembered["nat"] if has_rate_multiplier(link) else own_nat
    watt = remembered["watt"]
    if is_searched_by_total(link) or (len(best) == 1 and not has_rate_multiplier(link)):
        rate_slope = waterfill(link, total).slope
        slope = chain(own_nat, rate_slope) - own_watt
        if not form(link)["by_total"]:
            slope = term_at(link, 0, on_subchannel(link, Weights(1.0, ratio, 0.0, 0.0), 0), total).slope
        watt = own_watt
        if slope > 0.0 and total >= (1.0 - _AT_LIMIT) * link.state[0]["budget"]:
            watt += slope
        if slope < 0.0 and 0.0 < total <= (1.0 + _AT_LIMIT) * local.least_total:
            nat -= slope / rate_slope

    for n in range(len(best)):
        if best[n] >= (1.0 - _AT_LIMIT) * link.mask[n] > 0.0:
            weights = on_subchannel(link, Weights(1.0, ratio, nat, watt), n)
            of_mask[n] = max(term_at(link, n, weights, best[n]).slope, 0.0)
    return max(nat - own_nat, 0.0) if link.state[0]["min_rate"] > 0.0 else 0.0
