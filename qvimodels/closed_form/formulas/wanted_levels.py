"""The water level that a utility ``u(R, S)`` of the totals asks for, ``W = -(du/dR) / (du/dS)``, and how it moves."""

import math

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.formulas.evaluation.interpreter import Sloped, take_up
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.multipliers import of_totals, rate_of
from qvimodels.closed_form.waterfilling.link import least_entry, link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.tuple_pointers import refer

_NUDGE = 1e-7  # of the rate or the total, for a slope; in silence, of a nat or the lowest floor


@inner
def _log_level(link: ActiveLink, total: float, rate: float) -> float:
    """Infinite where power costs nothing."""
    cost = -of_totals(link, Sloped(total, 1.0), Sloped(rate, 0.0)).slope
    if cost <= 0.0:
        return math.inf
    return np.log(of_totals(link, Sloped(total, 0.0), Sloped(rate, 1.0)).slope / cost)


@routine
def wanted_levels(link: ActiveLink, data: GameData, power: Array, best: Array, out: Array) -> None:
    """Write to ``out`` (K, 3) each link's ``ln W``, and its slopes in the rate and in the total.

    They are taken at the ``best`` responses to ``power``, both (K, N).
    """
    active = refer(link)
    for k in range(len(power)):
        take_up(active, refer(data), k, power)
        total = link_total(best[k])
        rate = rate_of(active, best[k])
        more_total = _NUDGE * (total or least_entry(link.floor))
        more_rate = _NUDGE * (rate or 1.0)
        here = _log_level(active, total, rate)
        by_rate = (_log_level(active, total, rate + more_rate) - here) / more_rate
        by_total = (_log_level(active, total + more_total, rate) - here) / more_total
        is_smooth = abs(by_rate) + abs(by_total) < math.inf
        out[k, 0] = -math.inf if math.isnan(here) else here
        out[k, 1] = by_rate if is_smooth else 0.0
        out[k, 2] = by_total if is_smooth else 0.0
