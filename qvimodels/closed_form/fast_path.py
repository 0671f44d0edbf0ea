"""Sweeps and the certificate in one compiled call, for one game or for many."""

import math

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.caps.pricing import Pricing, forget
from qvimodels.closed_form.certificate import residuals
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.iteration import SETTLED, SWEEPS, new_progress, run_rounds
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel, routine
from qvimodels.compiler.simd import WIDTH, filled, least_of, lesser, load, sum_of
from qvimodels.compiler.tuple_pointers import refer

MOST_ROUNDS = 200
PATIENCE = 12
INNER_TOLERANCE = 3e-3
MARGIN = 0.1  # Sweeps aim this far below the tolerance, so that the certificate rarely sends them back.


@inner
def _spread_budget(data: GameData, power: Array) -> None:
    for k in range(len(power)):
        usable = 0
        for n in range(power.shape[1]):
            usable += data.inverse[k, n] < math.inf
        for n in range(power.shape[1]):
            power[k, n] = min(data.budget[k] / usable, data.mask[k, n]) if data.inverse[k, n] < math.inf else 0.0


@routine
def solve_one(
    data: GameData, pricing: Pricing | None, tol: float, power: Array, rates: Array
) -> tuple[int, float, float, float]:
    """Sweep from uniform power. Returns the number of sweeps, then the numbers of the certificate."""
    return _solve(refer(data), refer(pricing), tol, power, rates)


@kernel
def _solve(
    data: GameData, pricing: Pricing | None, tol: float, power: Array, rates: Array
) -> tuple[int, float, float, float]:
    _spread_budget(data, power)
    progress = new_progress(len(power))
    goal = tol
    for _ in range(4):
        goal *= MARGIN
        outcome = run_rounds(data, power, pricing, progress, MOST_ROUNDS, goal, PATIENCE, 1.0, False, INNER_TOLERANCE)
        residual, gap, violation = residuals(data, power, pricing, True, tol, rates)
        # Under caps the residual depends a little on the prices that a check starts from, so leave room.
        if outcome != SETTLED or max(residual, gap, violation) <= (0.3 * tol if data.cap_rows else tol):
            break
    return int(progress[SWEEPS]), residual, gap, violation


@kernel
def _load(gains: Array, mask: Array, snr_gap: float, inverse: Array) -> bool:
    """Fill ``inverse`` for one draw. False if a gain is not a power gain, or a link has no subchannel."""
    entries, lows, sums = gains.reshape(-1), filled(0.0), filled(0.0)
    for n in range(0, len(entries), WIDTH):
        values = load(entries, n, 0.0)
        lows, sums = lesser(values, lows), sums + values
    bad = int(not (least_of(lows) >= 0.0 and sum_of(sums) < math.inf))
    for k in range(len(gains)):
        usable = 0
        for n in range(gains.shape[2]):
            inverse[k, n] = snr_gap / abs(gains[k, k, n]) if mask[k, n] > 0.0 else math.inf
            usable += inverse[k, n] < math.inf
        bad += usable == 0
    return bad == 0


@kernel
def solve_many(
    shared: GameData,
    pricing: Pricing | None,
    gains: Array,
    snr_gap: float,
    tol: float,
    power: Array,
    rates: Array,
    sweeps: NDArray[np.int64],
    certificate: Array,
) -> None:
    """`solve_one` for each draw of ``gains`` whose ``sweeps`` are 0. An invalid draw gets an infinite certificate."""
    inverse = np.empty_like(shared.noise)
    for b in range(len(gains)):
        if sweeps[b]:
            continue
        if not _load(gains[b], shared.mask, snr_gap, inverse):
            certificate[b, 0] = certificate[b, 1] = certificate[b, 2] = math.inf
            power[b].fill(math.nan)
            rates[b].fill(math.nan)
            continue
        data = GameData(
            gains[b],
            shared.noise,
            inverse,
            shared.budget,
            shared.form,
            shared.psi,
            shared.min_rate,
            shared.required_rate,
            shared.mask,
            shared.price,
            shared.cap_weight,
            shared.cap_row,
            shared.cap_rows,
            shared.taxed,
            shared.watt,
        )
        if pricing is not None:  # No draw may depend on the one before it.
            forget(pricing)
        result = solve_one(data, pricing, tol, power[b], rates[b])
        sweeps[b], certificate[b, 0], certificate[b, 1], certificate[b, 2] = result
