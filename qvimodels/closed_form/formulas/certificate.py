"""The certificate of a game of formulas. Its Nash gap is a proved bound, over all of each link's feasible powers."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.distance import distance
from qvimodels.closed_form.formulas.evaluation.interpreter import take_up
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.best_response import respond_globally, respond_locally
from qvimodels.closed_form.formulas.search.multipliers import copy, rate_of
from qvimodels.closed_form.formulas.search.utility import (
    is_as_good_as_silence,
    least_utility,
    offset,
    scale_in_silence,
    utility_at_share,
    utility_of,
)
from qvimodels.closed_form.waterfilling.link import link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.tuple_pointers import refer

PROOF_WORK = 5e7  # instructions for one link, about half a second, after which its bound is allowed to be looser
_ACCURACY = 0.1  # of the tolerance: how far a bound may be above the best value
_COARSEST_ACCURACY = 1e-3
_ROUNDING_IN_SILENCE = 1e-13  # of the utility there

VERDICT = np.dtype(
    [
        ("distance", np.float64),
        ("nash_gap", np.float64),
        ("violation", np.float64),
        ("looseness", np.float64),  # the gap that the same bound leaves for the best response itself
        ("utility", np.float64),
        ("nats", np.float64),
    ]
)


class CapTerms(NamedTuple):
    """What the caps' prices come to for each link, in its utility's units. All are 0 in a game without caps."""

    watt_price: Array  # (K, N) for each watt
    allowance: Array  # (K,) for all the room that the others leave


def no_cap_terms(data: GameData) -> CapTerms:
    return CapTerms(watt_price=np.zeros(data.noise.shape), allowance=np.zeros(len(data.budget)))


@routine
def judge(
    link: ActiveLink, data: GameData, caps: CapTerms, power: Array, tol: float, work: float, verdicts: NDArray[Any]
) -> None:
    """Write each link's `VERDICT` on ``power`` (K, N). Its violation leaves out the caps. ``work`` is for each link."""
    judge_all(refer(link), refer(data), caps, power, tol, work, verdicts)


@routine
def judge_all(
    link: ActiveLink, data: GameData, caps: CapTerms, power: Array, tol: float, work: float, verdicts: NDArray[Any]
) -> None:
    state = link.state[0]
    best = link.memory.best
    state["keeps_ties"] = True
    for k in range(len(power)):
        take_up(link, data, k, power)
        copy(link.watt_price, caps.watt_price[k])
        state["work_limit"] = state["work"] + work
        own = power[k]
        verdict = verdicts[k]
        nats = rate_of(link, own)
        verdict["nats"] = nats
        verdict["utility"] = offset(link) + utility_of(link, own)
        verdict["violation"] = _violation(link, own, nats, data.required_rate[k])

        local = respond_locally(link, own, best)
        reachable = state["min_rate"]
        gap = 0.0
        verdict["looseness"] = 0.0
        if local.is_short:
            reachable = rate_of(link, best)
        else:
            bound = respond_globally(link, local, min(_ACCURACY * tol, _COARSEST_ACCURACY), caps.allowance[k], best)
            gap = _nash_gap(link, own, best, bound)
            if gap > tol:
                verdict["looseness"] = _nash_gap(link, best, best, bound)
        if reachable > 0.0:  # A link wants its minimum rate before all else.
            gap = max(gap, 1.0 - nats / reachable)
        verdict["nash_gap"] = gap
        verdict["distance"] = 0.0 if _are_silent(link, own, best) else distance(own, best, 0.0)
    state["keeps_ties"] = False


@inner
def _are_silent(link: ActiveLink, own: Array, best: Array) -> bool:
    return link_total(best) == 0.0 and is_as_good_as_silence(link, own)


@inner
def _violation(link: ActiveLink, own: Array, nats: float, required_nats: float) -> float:
    """Each limit's excess as a share of it; that of a mask of 0 as a share of the link's total."""
    total = link_total(own)
    worst = max(total / link.state[0]["budget"] - 1.0, 0.0)
    for n in range(len(own)):
        if own[n] > link.mask[n]:
            worst = max(worst, (own[n] - link.mask[n]) / (link.mask[n] or total))
    return max(worst, 1.0 - nats / required_nats) if required_nats > 0.0 else worst


@routine
def _nash_gap(link: ActiveLink, own: Array, best: Array, bound: float) -> float:
    """``(bound - u(own)) / max(|u(best) - u(0)|, |u(own) - u(0)|, bound - u(own))``; infinite without a bound.

    Where ``u(0)`` is minus infinity, ``u(best / 2)`` takes its place. Where the link is rightly silent, the scale is
    `scale_in_silence`.
    """
    if not bound < math.inf:
        return math.inf
    in_silence = utility_at_share(link, 0.0, best)
    if _are_silent(link, own, best) and abs(in_silence) < math.inf:
        gain = bound - in_silence - _ROUNDING_IN_SILENCE * abs(in_silence)
        return gain / max(scale_in_silence(link), gain) if gain > 0.0 else 0.0
    of_own = least_utility(link, own)
    if not of_own > -math.inf:
        return 1.0
    lost = bound - of_own
    if lost <= 0.0:
        return 0.0

    of_best = utility_of(link, best)
    scale = lost
    if in_silence > -math.inf:
        scale = max(scale, abs(of_best - in_silence), abs(of_own - in_silence))
    else:
        scale = max(scale, _gain_over_less(link, best, of_best))
    return lost / scale if scale < math.inf else math.inf


@inner
def _gain_over_less(link: ActiveLink, best: Array, of_best: float) -> float:
    """``|u(best) - u(best / 2)|``. Where the half is outside the domain, a share nearer to 1 takes its place."""
    cut = 0.5
    while 1.0 - cut < 1.0:
        of_less = utility_at_share(link, 1.0 - cut, best)
        if of_less > -math.inf:
            return abs(of_best - of_less)
        cut *= 0.5
    return 0.0
