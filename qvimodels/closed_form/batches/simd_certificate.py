"""`certificate.residuals` for eight draws at once, of a game without caps, prices or minimum rates."""

import math
from typing import NamedTuple

from qvimodels.closed_form.batches.draw_groups import DrawGroup
from qvimodels.closed_form.batches.simd_link_update import simd_update_link
from qvimodels.closed_form.batches.simd_rates import write_rates
from qvimodels.closed_form.data import ENERGY, GameData
from qvimodels.closed_form.waterfilling.water_level import EXACT
from qvimodels.compiler.jit import inner
from qvimodels.compiler.simd import WIDTH, SimdVector, filled, greater, is_below, put, take, where


class SimdCertificate(NamedTuple):
    residual: SimdVector
    nash_gap: SimdVector
    violation: SimdVector


@inner
def _own_violation(shared: GameData, group: DrawGroup, k: int, total: SimdVector) -> SimdVector:
    """The worst breach of link ``k``'s budget or mask, as a share of it; of the total, for a mask of 0."""
    worst = total / shared.budget[k] - 1.0
    for n in range(len(group.floor)):
        limit = shared.mask[k, n]
        if limit < math.inf:
            excess = take(group.power[k], n * WIDTH) - limit
            worst = greater(excess / (filled(limit) if limit > 0.0 else total), worst)
    return worst


@inner
def simd_certify(shared: GameData, group: DrawGroup, wanted: SimdVector) -> SimdCertificate:
    """Check the powers of the ``wanted`` draws against exact best responses. Sets the group's rates and totals."""
    residual = gap = violation = filled(0.0)
    none_moves = filled(0.0)
    for k in range(len(group.power)):
        link = simd_update_link(shared, group, k, filled(EXACT), wanted, none_moves)
        put(group.total[k], 0, link.total)
        write_rates(group, group.power[k], group.rate[k])
        write_rates(group, group.best, group.best_rate)
        present = take(group.rate[k], 0)
        reachable = take(group.best_rate, 0)
        if shared.form[k] == ENERGY:
            present = present / (shared.psi[k] + link.total)
            reachable = reachable / (shared.psi[k] + link.best_total)
        residual = where(is_below(present, math.inf), greater(link.distance, residual), math.inf)
        gap = greater((reachable - present) / reachable, gap)
        violation = greater(_own_violation(shared, group, k, link.total), violation)
    return SimdCertificate(residual, gap, violation)
