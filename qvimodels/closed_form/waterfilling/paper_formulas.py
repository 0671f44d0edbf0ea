"""The paper's single-link formulas, each as it defines them. Floors and powers in watts, rates in nats."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import lambertw

from qvimodels.closed_form.data import RATE
from qvimodels.closed_form.waterfilling.water_level import EXACT, link_rate, waterfilling_best_response
from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel


def waterfill(floor: ArrayLike, budget: float, mask: ArrayLike = math.inf) -> Array:
    """The allocation that spends ``budget`` on ``floor`` (N,), under ``mask``. Eqs. (6) to (8)."""
    floors, limit = _floor_and_mask(floor, mask)
    power = np.empty_like(floors)
    waterfilling_best_response(floors, limit, check.scalar("budget", budget), RATE, 0.0, 0.0, 0.0, EXACT, power)
    return power


def waterfill_at_level(floor: ArrayLike, level: float, mask: ArrayLike = math.inf) -> Array:
    """``clip(level - floor, 0, mask)``: Eq. (7), whose multiplier is one over the level."""
    floors, limit = _floor_and_mask(floor, mask)
    return _fill(floors, limit, check.scalar("level", level, zero=True))


def dinkelbach(floor: ArrayLike, circuit_power: float, nu: float | None = None) -> tuple[float, Array]:
    """Algorithm 1, corrected: the best efficiency without a budget, and the allocation that reaches it.

    ``nu`` is where to start. One that would switch off every subchannel is lowered.
    """
    floors, limit = _floor_and_mask(floor, math.inf)
    psi = check.scalar("circuit_power", circuit_power)
    start = 1 / (floors.min() + psi)
    if nu is not None and check.scalar("nu", nu) * floors.min() < 1:
        start = float(nu)
    best = _dinkelbach(floors, limit, psi, start)
    if math.isnan(best):
        raise SolveError("Dinkelbach's method did not converge: the circuit power is lost beside the floors.")
    return best, _fill(floors, limit, 1 / best)


def lambert_level(floor: ArrayLike, circuit_power: float) -> float:
    """The energy level ``1/nu`` from Lambert's W. It loses digits at low SNR, near W's branch point."""
    floors = np.sort(_floor_and_mask(floor, math.inf)[0])
    floors = floors[np.isfinite(floors)]
    active = np.arange(1, len(floors) + 1)
    mean_log = np.cumsum(np.log(floors)) / active
    spare = (check.scalar("circuit_power", circuit_power) - np.cumsum(floors)) / active
    levels = np.exp(1 + mean_log + lambertw(spare * np.exp(-1 - mean_log)).real)
    return float(levels[np.argmax(levels <= np.append(floors[1:], np.inf))])


def project_on_simplex(point: ArrayLike, total: float) -> Array:
    """The nearest non-negative vector that sums to ``total``.

    Of minus the floor, that is the best response: Propositions 2 and 5.
    """
    vector = np.array(check.numeric("point", point), dtype=np.float64)
    if vector.ndim != 1 or not vector.size or not np.isfinite(vector.max()):
        raise InputError("point must be a vector of numbers, with at least one finite entry.")
    vector -= vector.max()
    ordered = -np.sort(-vector[np.isfinite(vector)])
    shifts = (np.cumsum(ordered) - check.scalar("total", total)) / np.arange(1, len(ordered) + 1)
    return np.maximum(vector - shifts[ordered > shifts][-1], 0.0)


def _floor_and_mask(floor: ArrayLike, mask: ArrayLike) -> tuple[Array, Array]:
    floors = check.amounts("floor", floor, infinite=True)
    if floors.ndim != 1:
        raise InputError(f"floor has shape {floors.shape}, but must be (N,).")
    limit = check.amounts("mask", mask, zero=True, infinite=True)
    check.require_shape("mask", limit, (), floors.shape)
    floors = np.where(limit > 0, floors, np.inf)
    if not np.isfinite(floors).any():
        raise InputError("floor has no usable subchannel: each is infinite or masked.")
    return floors, np.full(floors.shape, limit)


@kernel
def _fill(floor: Array, mask: Array, level: float) -> Array:
    power = np.empty_like(floor)
    for n in range(len(floor)):
        power[n] = min(max(level - floor[n], 0.0), mask[n])
    return power


@kernel
def _dinkelbach(floor: Array, mask: Array, psi: float, nu: float) -> float:
    for step in range(500):
        power = _fill(floor, mask, 1.0 / nu)
        rate, consumed = link_rate(floor, power), psi + power.sum()
        # Step 3 tests with the old nu: with the new one, as printed, the expression is always zero.
        surplus, nu = rate - nu * consumed, rate / consumed
        if abs(surplus) <= 1e-15 * rate or (step > 0 and surplus < 0.0):
            return nu if nu > 0.0 else math.nan
    return math.nan
