"""The cap prices at which the links' best responses to fixed floors just meet the caps.

This is Newton's method on the complementarity problem `CapProblem`, with a line search. The slack is nearly the
gradient of a convex dual function of the prices, so the line search goes by the sign of the slope ``step @ slack``.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.caps.interpolation import NEGLIGIBLE, RIDGE, interpolate_responses
from qvimodels.closed_form.caps.pricing import Pricing
from qvimodels.closed_form.caps.slack import CapProblem, imbalance, slack_at_prices
from qvimodels.closed_form.caps.slack_jacobian import slack_jacobian
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.linear_systems.dense import solve_in_place
from qvimodels.closed_form.waterfilling.link import least_entry
from qvimodels.closed_form.waterfilling.water_level import EXACT
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel, routine

HIGHEST_PRICE = 1e7  # in nats for a whole cap. Only minimum rates that the caps rule out drive a price this high.
_STEP_DAMPING = 0.1  # Where the load is flat in a price, this holds the step to ten times that price.
_TYPICAL_PRICE_PER_SNR = 0.1  # A price is in nats, so at low SNR it is as small as the rates.
_TINY = 1e-300  # keeps a diagonal from being zero
_MOST_STEPS = 100  # of Newton's method,
_MOST_STEPS_PER_ROW = 20  # and this many more for each cap row
_MOST_PIVOTS_PER_ROW = 4
_MOST_BISECTIONS = 60  # of a step's length: more than a double has bits
_FLATTENED = 0.5  # A shortened step is long enough once the slope is down to this share of the first.
_CONVERGING = 0.3  # Any step is taken that brings the imbalance below this share of the least so far.


@routine
def _dot(a: Array, b: Array) -> float:
    """Numba's own product would need a BLAS."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _step_on_active_set(jacobian: Array, prices: Array, slack: Array, active: NDArray[np.bool_], step: Array) -> None:
    """Write the step that brings the linearised slack of the ``active`` rows to zero, and the other prices to zero."""
    rows = len(prices)
    system = np.zeros((rows, rows + 1))
    for i in range(rows):
        if active[i]:
            for j in range(rows):
                system[i, j] = jacobian[i, j]
            system[i, rows] = -slack[i]
        else:
            system[i, i] = 1.0
            system[i, rows] = -prices[i]
    solve_in_place(system, rows + 1)
    for i in range(rows):
        step[i] = system[i, rows] if active[i] else -prices[i]


@kernel
def _solve_linearised(jacobian: Array, prices: Array, slack: Array, step: Array) -> bool:
    """Write the step that makes ``prices + step`` and ``slack + jacobian @ step`` complementary. False on failure.

    It pivots on all the wrong rows while that lowers their number, and then on the first alone, which cannot cycle on
    a monotone problem (Murty's rule).
    """
    rows = len(prices)
    active = np.empty(rows, np.bool_)
    wrong = np.empty(rows, np.bool_)
    for i in range(rows):
        active[i] = prices[i] > 0.0 or slack[i] < 0.0
    fewest_wrong = rows + 1
    for _ in range(_MOST_PIVOTS_PER_ROW * (rows + 1)):
        _step_on_active_set(jacobian, prices, slack, active, step)
        count = 0
        for i in range(rows):
            must_be_positive = prices[i] + step[i] if active[i] else slack[i] + _dot(jacobian[i], step)
            wrong[i] = must_be_positive < 0.0
            count += wrong[i]
        if count == 0:
            return True
        for i in range(rows):
            if wrong[i]:
                active[i] = not active[i]
                if count >= fewest_wrong:
                    break
        fewest_wrong = min(fewest_wrong, count)
    return False


@kernel
def _newton_step(jacobian: Array, prices: Array, slack: Array, typical_price: float) -> Array:
    """A Newton step that keeps the prices in range, or a diagonal step where that fails or leads uphill."""
    rows = len(prices)
    for i in range(rows):
        damping = _STEP_DAMPING * abs(slack[i]) / (prices[i] + typical_price)
        jacobian[i, i] = abs(jacobian[i, i]) * (1.0 + RIDGE) + damping + _TINY
    step = np.zeros(rows)
    if not (_solve_linearised(jacobian, prices, slack, step) and _dot(step, slack) < 0.0):
        for i in range(rows):
            step[i] = -slack[i] / jacobian[i, i]
    for i in range(rows):
        step[i] = min(max(step[i], -prices[i]), HIGHEST_PRICE - prices[i])
    return step


@kernel
def _line_search(
    data: GameData, problem: CapProblem, pricing: Pricing, step: Array, first_slope: float, least: float, out: Array
) -> tuple[Array, bool]:
    """Move the prices along ``step``. Returns the new slack, and whether it found a length to accept.

    ``least`` is the least imbalance so far.
    """
    prices = pricing.prices
    origin = prices.copy()
    too_short = 0.0
    too_long = length = 1.0
    for _ in range(_MOST_BISECTIONS):
        for i in range(len(prices)):
            prices[i] = max(origin[i] + length * step[i], 0.0)
        slack = slack_at_prices(data, problem, pricing, out)
        slope = _dot(step, slack)
        if slope <= 0.0 and (length == 1.0 or slope >= _FLATTENED * first_slope):
            return slack, True
        # Past the minimum the dual may have risen, so go there only when it plainly converges.
        if imbalance(prices, slack) < _CONVERGING * least:
            return slack, True
        if slope < 0.0:
            too_short = length
        else:
            too_long = length
        length = 0.5 * (too_short + too_long)
    return slack, False


@kernel
def find_cap_prices(data: GameData, problem: CapProblem, pricing: Pricing, tol: float, out: Array) -> float:
    """Solve ``problem`` to an `imbalance` of ``tol``, and return the imbalance that is left.

    Parameters
    ----------
    pricing : Pricing
        Its prices are a guess on entry, and the solution on return.
    out : (links, subchannels)
        The rows of the problem's links receive their best responses, in watts.
    """
    prices = pricing.prices
    slack = slack_at_prices(data, problem, pricing, out)
    typical_price = 0.0
    for k in problem.links:
        scaled_snr = _TYPICAL_PRICE_PER_SNR * data.budget[k] / least_entry(problem.floors[k])
        typical_price = max(typical_price, min(scaled_snr, 1.0))
    least = math.inf
    for _ in range(_MOST_STEPS + _MOST_STEPS_PER_ROW * len(prices)):
        least = min(least, imbalance(prices, slack))
        if imbalance(prices, slack) <= tol:
            break
        step = _newton_step(slack_jacobian(data, problem, pricing, out), prices, slack, typical_price)
        slope = _dot(step, slack)
        if not slope < -EXACT * _dot(np.abs(slack), prices):  # The step is lost in the rounding of the prices.
            break
        slack, accepted = _line_search(data, problem, pricing, step, slope, least, out)
        if not accepted:
            break
    if imbalance(prices, slack) > max(tol, NEGLIGIBLE):
        slack = interpolate_responses(data, problem, pricing, slack, out)
    return imbalance(prices, slack)


@kernel
def price_all_links(data: GameData, floors: Array, pricing: Pricing, tol: float, out: Array) -> float:
    """`find_cap_prices` for all the links together, within the whole of each cap."""
    problem = CapProblem(links=range(len(floors)), floors=floors, room=np.ones(data.cap_rows))
    return find_cap_prices(data, problem, pricing, tol, out)
