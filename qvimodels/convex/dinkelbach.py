"""Solving a link's loaded program. A ratio that is not in the form (66) takes Dinkelbach's method."""

import numpy as np
from scipy.optimize import brentq

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.convex.program import LinkProgram
from qvimodels.convex.situation import Situation
from qvimodels.expressions.conic import solve_problem
from qvimodels.game.links import Link


def efficiency(link: Link, floor: Array, power: Array) -> float:
    return float(np.log1p(power / floor).sum() / (link.psi + power.sum()))


def price_at(program: LinkProgram, at: Situation, power: Array) -> None:
    """Charge a link with a ratio what that ratio is at ``power``, as in one step of Dinkelbach's method."""
    if not program.form.fractional:
        own = efficiency(at.link, at.heard.floor, power) if at.link.is_energy else 0.0
        program.charge(at.heard.watt_price + at.link.price + own)
    if program.ratio is not None and at.rules:
        top, bottom = at.rules.fraction_at(power, at.heard)
        program.ratio.value = max(top / bottom if top else 0.0, 0.0) / program.ratio_unit


def solve_program(program: LinkProgram, at: Situation, near: Array) -> bool:
    """False if it is infeasible. The search for a ratio starts from its value at ``near``."""
    if program.form.fractional:
        return solve_problem(program.problem)
    price_at(program, at, at.present if at.priced else near)
    if at.priced or not (at.link.is_energy or program.ratio is not None):
        return solve_problem(program.problem, once=not at.plain)
    # A power is a level less a floor, so at a low SNR the level needs more digits.
    accuracy = max(1e-9 * min(float((near / at.heard.floor).max()), 1.0), 1e-13)
    if at.link.is_energy:
        return _efficient_price(program, at, efficiency(at.link, at.heard.floor, near), accuracy)
    return _best_ratio(program, accuracy)


def _best_ratio(program: LinkProgram, accuracy: float) -> bool:
    ratio = program.ratio
    for step in range(60):
        if not solve_problem(program.problem):
            return False
        above, below = (float(part.value) for part in program.fraction)
        if not below > 0 or (above < -1e-7 and not ratio.value):
            raise InputError(
                "a Utility with per= needs a positive denominator, and a numerator that can reach zero or more."
            )
        before, ratio.value = ratio.value, max(above / below, 0.0)
        rise = ratio.value - before  # Only the first step can fall, from a start that breaks a constraint.
        if (rise if step else abs(rise)) <= accuracy * ratio.value:
            break
    return True


def _efficient_price(program: LinkProgram, at: Situation, price: float, accuracy: float) -> bool:
    """Solve the rate problem at the own price that equals the efficiency it leads to."""
    heard = at.heard

    def surplus(own: float) -> float:
        program.charge(own + heard.watt_price)
        if not solve_problem(program.problem):
            return np.nan
        return efficiency(at.link, heard.floor, program.power()) - own

    # Dinkelbach's iteration. A tariff can make it overshoot, and then two steps bracket the root.
    previous, before, least = price, 0.0, accuracy * price
    for _ in range(40):
        step = surplus(price)
        if np.isnan(step):
            return False
        if abs(step) <= accuracy * price + least or step < 0 < before and not heard.watt_price.any():
            break
        if step * before < 0 and heard.watt_price.any():
            surplus(brentq(surplus, *sorted((previous, price)), rtol=1e-8, xtol=least, disp=False))
            break
        previous, before, price = price, step, max(price + step, 0.01 * price)
    return True
