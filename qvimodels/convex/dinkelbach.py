"""Solving a link's loaded program. A ratio that is not in the form of Eq. (66) takes Dinkelbach's method.

To maximise ``f / g``, that method repeats::

    p  <- argmax f(p) - nu * g(p)
    nu <- f(p) / g(p)

From a feasible start ``nu`` rises to the best ratio. For an energy link ``g`` is ``psi + sum(p)``, so ``nu`` is one
more price on each watt of its rate problem.
"""

import numpy as np
from scipy.optimize import brentq

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.convex.link_problem import LinkProblem
from qvimodels.convex.program import LinkProgram, ScaledRatio
from qvimodels.expressions.conic import solve_problem
from qvimodels.expressions.utility_values import general_utility_parts

# The relative tolerance on nu lies between the accuracy that `solve_problem` accepts and the one that it aims for.
_LOOSEST_TOL = 1e-9
_TIGHTEST_TOL = 1e-13
_BRACKETED_TOL = 1e-8  # where Brent's method takes over
_MOST_STEPS_FOR_RATIO = 60
_MOST_STEPS_FOR_EFFICIENCY = 40
_SURELY_NEGATIVE = -1e-7  # A scaled numerator below this is not the solver's error.
_DEEPEST_CUT = 0.01  # the least share of an energy link's nu that one step leaves


def set_prices_at(program: LinkProgram, problem: LinkProblem, power: Array) -> None:
    """Set the program's price on each watt, and for a link with a ratio set ``nu`` to that ratio at ``power``."""
    if not program.structure.fractional:
        nu = _efficiency(problem, power) if problem.link.is_energy else 0.0
        program.set_price(problem.measured.watt_price + problem.link.price + nu)
    if program.scaled_ratio is not None and problem.rules:
        nu = general_utility_parts(problem.rules, power, problem.measured).ratio
        program.scaled_ratio.parameter.value = max(nu, 0.0) / program.scaled_ratio.unit


def solve_program(program: LinkProgram, problem: LinkProblem, guess: Array) -> bool:
    """Solve it; False if it is infeasible. The search for a ratio starts from its value at the ``guess``."""
    if program.structure.fractional:
        return solve_problem(program.problem)
    if problem.at_fixed_prices:
        set_prices_at(program, problem, problem.current_power)
        return solve_problem(program.problem, single_use=True)

    set_prices_at(program, problem, guess)
    if problem.link.is_energy:
        return _maximise_efficiency(program, problem, _efficiency(problem, guess), _tolerance(problem, guess))
    if program.scaled_ratio is not None:
        return _maximise_ratio(program, program.scaled_ratio, _tolerance(problem, guess))
    return solve_problem(program.problem, single_use=not problem.is_built_in)


def _efficiency(problem: LinkProblem, power: Array) -> float:
    """``R(p) / (psi + sum(p))``, in nats for each watt."""
    return float(problem.link.rate(power, problem.measured.floor) / (problem.link.psi + power.sum()))


def _tolerance(problem: LinkProblem, guess: Array) -> float:
    """A power is a water level less a floor, so at a low SNR the level, and with it ``nu``, needs more digits."""
    highest_snr = float((guess / problem.measured.floor).max())
    return max(_LOOSEST_TOL * min(highest_snr, 1.0), _TIGHTEST_TOL)


def _maximise_ratio(program: LinkProgram, ratio: ScaledRatio, tol: float) -> bool:
    nu = ratio.parameter
    for step in range(_MOST_STEPS_FOR_RATIO):
        if not solve_problem(program.problem):
            return False
        numerator = float(ratio.numerator.value)
        denominator = float(ratio.denominator.value)
        numerator_stays_negative = nu.value == 0 and numerator < _SURELY_NEGATIVE
        if not denominator > 0 or numerator_stays_negative:
            raise InputError(
                "a Utility with per= needs a positive denominator, and a numerator that can reach zero or more."
            )
        previous = nu.value
        nu.value = max(numerator / denominator, 0.0)
        progress = nu.value - previous
        if step == 0:  # Only the first step can truly fall, from a start that breaks a constraint.
            progress = abs(progress)
        if progress <= tol * nu.value:
            break
    return True


def _maximise_efficiency(program: LinkProgram, problem: LinkProblem, nu: float, tol: float) -> bool:
    """Solve the rate problem at the ``nu`` that equals the efficiency to which it leads."""
    watt_price = problem.measured.watt_price

    def step_from(nu: float) -> float:
        """Solve at ``nu``. Returns the efficiency less ``nu``, or NaN if the program is infeasible."""
        program.set_price(nu + watt_price)
        if not solve_problem(program.problem):
            return np.nan
        return _efficiency(problem, program.power()) - nu

    absolute_tol = tol * abs(nu)
    previous_nu = nu
    previous_step = 0.0
    for _ in range(_MOST_STEPS_FOR_EFFICIENCY):
        step = step_from(nu)
        if np.isnan(step):
            return False
        if abs(step) <= tol * abs(nu) + absolute_tol:
            break
        if watt_price.any():
            if step * previous_step < 0:  # A price can make the iteration overshoot. Two steps then bracket the root.
                low, high = sorted((previous_nu, nu))
                step_from(brentq(step_from, low, high, rtol=_BRACKETED_TOL, xtol=absolute_tol, disp=False))
                break
        elif step < 0 < previous_step:  # Without a price, a fall after a rise is the solver's error.
            break
        previous_nu = nu
        previous_step = step
        nu = max(nu + step, _DEEPEST_CUT * nu) if nu > 0 else nu + step  # A rate model may give negative rates.
    return True
