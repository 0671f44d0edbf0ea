"""Plain rounds from uniform power, and the certificate, in one compiled call: for one game, or for many draws.

It is a measured speed-up: the paper's game takes about four times as long when Python calls the two apart.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.caps.pricing import Pricing, clear_guesses
from qvimodels.closed_form.certificate import residuals
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.iteration import SETTLED, RoundSettings, new_progress, rounds_made, run_rounds
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel, routine
from qvimodels.compiler.simd import WIDTH, filled, least_of, lesser, load, sum_of
from qvimodels.compiler.tuple_pointers import refer

MOST_ROUNDS = 200  # of plain rounds, before another method takes over
PATIENCE = 12  # See `RoundSettings` for this and the next.
INNER_TOLERANCE = 3e-3
MARGIN = 0.1  # Rounds aim this far below the tolerance, so that the certificate rarely sends them back.
_MOST_ATTEMPTS = 4  # at the certificate, each with a goal that is lower by the margin
_CAPPED_MARGIN = 0.3  # Under caps the residual depends a little on the prices that a check starts from, so leave room.


class DrawData(NamedTuple):
    """The fields of `GameData` that may differ by draw, with the draws first. One entry stands for all the draws."""

    gains: Array
    noise: Array
    phi: Array


@inner
def _spread_budget(data: GameData, power: Array) -> None:
    """Write `Game.uniform_power`: each budget in equal parts on the usable subchannels, cut to the mask."""
    links, subchannels = power.shape
    for k in range(links):
        usable = 0
        for n in range(subchannels):
            usable += data.attenuation[k, n] < math.inf
        for n in range(subchannels):
            power[k, n] = min(data.budget[k] / usable, data.mask[k, n]) if data.attenuation[k, n] < math.inf else 0.0


@routine
def solve_one(
    data: GameData, pricing: Pricing | None, tol: float, power: Array, rates: Array
) -> tuple[int, float, float, float]:
    """Returns the number of rounds, then the residual, the Nash gap and the violation, which may exceed ``tol``.

    Parameters
    ----------
    power : (links, subchannels)
        Receives the last powers, in watts.
    rates : (links,)
        Receives their rates, in nats.
    """
    return _solve(refer(data), refer(pricing), tol, power, rates)


@kernel
def _solve(
    data: GameData, pricing: Pricing | None, tol: float, power: Array, rates: Array
) -> tuple[int, float, float, float]:
    _spread_budget(data, power)
    progress = new_progress(len(power))
    accepted = _CAPPED_MARGIN * tol if data.cap_rows else tol
    goal = tol
    for _ in range(_MOST_ATTEMPTS):
        goal *= MARGIN
        settings = RoundSettings(goal, PATIENCE, damping=1.0, simultaneous=False, inner_tolerance=INNER_TOLERANCE)
        outcome = run_rounds(data, power, pricing, progress, MOST_ROUNDS, settings)
        residual, gap, violation = residuals(data, power, pricing, True, tol, rates)
        if outcome != SETTLED or max(residual, gap, violation) <= accepted:
            break
    return rounds_made(progress), residual, gap, violation


@routine
def _least_if_finite(entries: Array) -> float:
    """The least of these, but at most 1; NaN if any is infinite or NaN."""
    least = total = filled(1.0)
    for n in range(0, len(entries), WIDTH):
        values = load(entries, n, 1.0)
        least = lesser(values, least)
        total = total + values
    return least_of(least) if sum_of(total) < math.inf else math.nan


@kernel
def _is_valid_draw(gains: Array, noise: Array, phi: Array) -> bool:
    """Whether all are finite, none is negative, and there is noise."""
    return (
        _least_if_finite(gains.reshape(gains.size)) >= 0.0
        and _least_if_finite(noise.reshape(noise.size)) > 0.0
        and _least_if_finite(phi.reshape(phi.size)) >= 0.0
    )


@routine
def _invert_direct_gains(gains: Array, mask: Array, snr_gap: float, attenuation: Array) -> bool:
    """Write `GameData.attenuation` for one draw. False if a link has no usable subchannel."""
    for k in range(len(gains)):
        usable = 0
        for n in range(gains.shape[2]):
            attenuation[k, n] = snr_gap / abs(gains[k, k, n]) if mask[k, n] > 0.0 else math.inf
            usable += attenuation[k, n] < math.inf
        if usable == 0:
            return False
    return True


@inner
def store_certificate(row: Array, residual: float, gap: float, violation: float) -> None:
    """Write one draw's row of a batch's (draws, 3) certificates."""
    row[0] = residual
    row[1] = gap
    row[2] = violation


@kernel
def solve_many(
    shared: GameData,
    pricing: Pricing | None,
    draws: DrawData,
    snr_gap: float,
    tol: float,
    power: Array,
    rates: Array,
    rounds: NDArray[np.int64],
    certificates: Array,
) -> None:
    """`solve_one` for each draw whose ``rounds`` are 0. An invalid draw gets NaNs, and an infinite certificate.

    Parameters
    ----------
    shared : GameData
        All but what is in ``draws``.
    power, rates, rounds : (draws, links, subchannels), (draws, links), (draws,)
        Receive the results.
    certificates : (draws, 3)
        Receives the residual, the Nash gap and the violation.
    """
    attenuation = np.empty_like(shared.noise)
    for draw in range(len(draws.gains)):
        if rounds[draw]:
            continue
        gains = draws.gains[draw]
        noise = draws.noise[draw % len(draws.noise)]
        phi = draws.phi[draw % len(draws.phi)]
        if not (_is_valid_draw(gains, noise, phi) and _invert_direct_gains(gains, shared.mask, snr_gap, attenuation)):
            certificates[draw].fill(math.inf)
            power[draw].fill(math.nan)
            rates[draw].fill(math.nan)
            continue
        data = GameData(  # Numba has no _replace.
            gains=gains,
            noise=noise,
            attenuation=attenuation,
            phi=phi,
            budget=shared.budget,
            form=shared.form,
            psi=shared.psi,
            min_rate=shared.min_rate,
            required_rate=shared.required_rate,
            mask=shared.mask,
            price=shared.price,
            cap_weight=shared.cap_weight,
            cap_row=shared.cap_row,
            cap_rows=shared.cap_rows,
            has_prices=shared.has_prices,
            nats_per_watt=shared.nats_per_watt,
        )
        if pricing is not None:  # No draw may depend on the one before it.
            clear_guesses(pricing)
        rounds[draw], residual, gap, violation = solve_one(data, pricing, tol, power[draw], rates[draw])
        store_certificate(certificates[draw], residual, gap, violation)
