"""The paper's single-link formulas, each as it defines them. Floors and powers are in watts, and rates in nats.

`dinkelbach`, `lambert_level` and `project_on_simplex` do not use the solver's search for a water level, and so are
independent checks of it.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import lambertw

from qvimodels.closed_form.data import RATE
from qvimodels.closed_form.waterfilling.link import link_rate
from qvimodels.closed_form.waterfilling.water_level import EXACT, waterfilling_best_response
from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel

_MOST_DINKELBACH_STEPS = 500


def waterfill(floor: ArrayLike, budget: float, mask: ArrayLike = math.inf) -> Array:
    r"""The allocation of the highest rate within a budget. Eqs. (6) to (8).

    It is :math:`p_n = \min(\max(L - z_n, 0), m_n)`, at the water level :math:`L` that spends the budget.

    Parameters
    ----------
    floor : (subchannels,)
        :math:`z`, noise plus interference over the direct gain, in watts. Infinite where a subchannel is unusable.
    budget : float
        The most total power, in watts.
    mask : float or (subchannels,)
        :math:`m`, the most power on each subchannel, in watts.

    Returns
    -------
    power : (subchannels,)
        In watts.
    """
    floors, masks = _floor_and_mask(floor, mask)
    budget = check.scalar("budget", budget)
    power = np.empty_like(floors)
    waterfilling_best_response(
        floors, masks, budget, form=RATE, psi=0.0, min_rate=0.0, level=0.0, accuracy=EXACT, out=power
    )
    return power


def waterfill_at_level(floor: ArrayLike, level: float, mask: ArrayLike = math.inf) -> Array:
    """``clip(level - floor, 0, mask)``: Eq. (7), whose multiplier is one over the level.

    Parameters
    ----------
    floor, mask
        As in `waterfill`.
    level : float
        The water level, in watts.

    Returns
    -------
    power : (subchannels,)
        In watts.
    """
    floors, masks = _floor_and_mask(floor, mask)
    return _fill(floors, masks, check.scalar("level", level, zero=True))


def dinkelbach(floor: ArrayLike, circuit_power: float, nu: float | None = None) -> tuple[float, Array]:
    r"""Algorithm 1, corrected: the best efficiency without a budget, and the allocation that reaches it.

    It repeats :math:`p_n = \max(1/\nu - z_n, 0)` and
    :math:`\nu = \sum_n \ln(1 + p_n / z_n) \,/\, (\Psi + \sum_n p_n)`.

    Parameters
    ----------
    floor : (subchannels,)
        :math:`z`, as in `waterfill`.
    circuit_power : float
        :math:`\Psi`, in watts.
    nu : float, optional
        The efficiency to start from. One that would switch off every subchannel is lowered.

    Returns
    -------
    nu : float
        In nats per watt.
    power : (subchannels,)
        In watts.
    """
    floors, masks = _floor_and_mask(floor, math.inf)
    psi = check.scalar("circuit_power", circuit_power)
    start = 1 / (floors.min() + psi)
    if nu is not None and check.scalar("nu", nu) * floors.min() < 1:
        start = float(nu)
    best = _dinkelbach(floors, masks, psi, start)
    if math.isnan(best):
        raise SolveError("Dinkelbach's method did not converge: the circuit power is lost beside the floors.")
    return best, _fill(floors, masks, 1 / best)


def lambert_level(floor: ArrayLike, circuit_power: float) -> float:
    r"""The water level :math:`1/\nu` of the best efficiency, in watts, from Lambert's W.

    With the :math:`M` lowest floors in use, and :math:`a` the mean of their logarithms,

    .. math:: 1/\nu = \exp\left(1 + a + W\left(e^{-1 - a} \, (\Psi - \textstyle\sum_{n \le M} z_n) / M\right)\right).

    :math:`M` is the least number for which that is not above the next floor. The formula loses digits at low SNR,
    near W's branch point.

    Parameters
    ----------
    floor, circuit_power
        As in `dinkelbach`.
    """
    floors, _ = _floor_and_mask(floor, math.inf)
    floors = np.sort(floors[np.isfinite(floors)])
    in_use = np.arange(1, len(floors) + 1)
    mean_log = np.cumsum(np.log(floors)) / in_use
    mean_excess = (check.scalar("circuit_power", circuit_power) - np.cumsum(floors)) / in_use
    levels = np.exp(1 + mean_log + lambertw(mean_excess * np.exp(-1 - mean_log)).real)
    next_floors = np.append(floors[1:], np.inf)
    return float(levels[np.argmax(levels <= next_floors)])


def project_on_simplex(point: ArrayLike, total: float) -> Array:
    r"""The non-negative vector with a given sum that is nearest to a point :math:`v`.

    It is :math:`\max(v_n - s, 0)`, for the shift :math:`s` that gives that sum. The projection of minus the floor is
    the best response: Propositions 2 and 5.

    Parameters
    ----------
    point : (subchannels,)
        Entries may be minus infinity.
    total : float
        The sum, in the units of ``point``.

    Returns
    -------
    projection : (subchannels,)
    """
    vector = np.array(check.numeric("point", point), dtype=np.float64)
    if vector.ndim != 1 or not vector.size or not np.isfinite(vector.max()):
        raise InputError("point must be a vector of numbers, with at least one finite entry.")
    vector -= vector.max()
    descending = -np.sort(-vector[np.isfinite(vector)])
    shifts = (np.cumsum(descending) - check.scalar("total", total)) / np.arange(1, len(descending) + 1)
    return np.maximum(vector - shifts[descending > shifts][-1], 0.0)


def _floor_and_mask(floor: ArrayLike, mask: ArrayLike) -> tuple[Array, Array]:
    """Both checked and (subchannels,), with an infinite floor wherever the mask is 0."""
    floors = check.amounts("floor", floor, infinite=True)
    if floors.ndim != 1:
        raise InputError(f"floor has shape {floors.shape}, but must be (N,).")
    masks = check.amounts("mask", mask, zero=True, infinite=True)
    check.require_shape("mask", masks, (), floors.shape)
    floors = np.where(masks > 0, floors, np.inf)
    if not np.isfinite(floors).any():
        raise InputError("floor has no usable subchannel: each is infinite or masked.")
    return floors, np.full(floors.shape, masks)


@kernel
def _fill(floor: Array, mask: Array, level: float) -> Array:
    power = np.empty_like(floor)
    for n in range(len(floor)):
        power[n] = min(max(level - floor[n], 0.0), mask[n])
    return power


@kernel
def _dinkelbach(floor: Array, mask: Array, psi: float, nu: float) -> float:
    """The best efficiency, or NaN on failure."""
    no_phi = np.empty(0)
    for step in range(_MOST_DINKELBACH_STEPS):
        power = _fill(floor, mask, 1.0 / nu)
        rate = link_rate(floor, no_phi, power)
        consumed = psi + power.sum()
        # Step 3 tests with the old nu: with the new one, as printed, the expression is always zero.
        surplus = rate - nu * consumed
        nu = rate / consumed
        # After the first step, only rounding makes the surplus negative.
        if abs(surplus) <= EXACT * rate or (step > 0 and surplus < 0.0):
            return nu if nu > 0.0 else math.nan
    return math.nan
