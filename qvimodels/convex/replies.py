"""A link's best response, and its ``t*``, from CVXPY."""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from qvimodels.closed_form.data import Link, Measurement
from qvimodels.common.validation import Array
from qvimodels.convex.program import Form, LinkProgram, form_of, solve_problem
from qvimodels.convex.rules import add_rules
from qvimodels.game.game import Game
from qvimodels.game.rough import require_model_size, rough_reply
from qvimodels.game.rules import LinkRules, link_rules

Caps = tuple[Array, Array]


class Reply(NamedTuple):
    """An allocation and its multipliers, in nats for a unit of each constraint."""

    power: Array
    min_rate: float
    mask: Array
    custom: list[Array]


@lru_cache(maxsize=128)
def _compiled(form: Form, thread: int) -> LinkProgram:
    """One program a shape, so that CVXPY compiles it once. Threads must not share its parameters."""
    return LinkProgram(form)


def _build(
    link: Link, heard: Measurement, total: float, rules: LinkRules | None, caps: Caps | None, *, fresh: bool = False
) -> tuple[LinkProgram, list[Array]]:
    """The loaded program, and the sizes of its rules.

    An energy link gets the fractional program. Under a tariff or rules it gets the rate problem
    instead, whose price `_efficient_price` then finds: a perspective of the rules would not be DPP.
    """
    fractional = link.psi > 0 and rules is None and not heard.tariff.any()
    form = form_of(link, heard.floor, fractional, 0 if caps is None else len(caps[1]))
    program = LinkProgram(form) if fresh or rules else _compiled(form, threading.get_ident())
    program.load(link, heard.floor, total, caps)
    return program, add_rules(program, rules, heard.others, heard.floor) if rules else []


def best_reply(
    link: Link, heard: Measurement, rules: LinkRules | None = None, caps: Caps | None = None
) -> Reply | None:
    """The link's best response, or None if its constraints leave it none. An infinite budget gives (23)."""
    if link.min_rate > link.required_rate and (most := reply_in_outage(link, heard, rules, caps)):
        return most
    if not (link.min_rate or rules) and (heard.tariff >= 1 / heard.floor).all():
        # Not even the first watt pays, and a reply of nothing has no scale to solve at.
        return Reply(np.zeros_like(heard.floor), 0.0, np.zeros_like(heard.floor), [])
    rough = rough_reply(link, heard.floor, heard.tariff)
    total = _scale(link, rough)
    for _ in range(3):
        program, sizes = _build(link, heard, total, rules, caps)
        if not _solve(program, link, heard, rough):
            return None
        reply = read_reply(program, sizes)
        found = reply.power.sum()
        if 0.1 < found / total < 10 or found < 1e-9 * total:
            break
        total = found  # The scale was off, so solve again at the right one.
    return reply


def reply_in_outage(link: Link, heard: Measurement, rules: LinkRules | None, caps: Caps | None = None) -> Reply | None:
    """The reply of the highest rate, if even that falls short of the link's best-effort minimum."""
    if not np.isfinite(link.budget) and not np.isfinite(link.mask[np.isfinite(heard.floor)]).all():
        return None
    eager = link._replace(
        psi=0.0, min_rate=link.required_rate, budget=min(link.budget, 2 * link.mask[np.isfinite(heard.floor)].sum())
    )
    most = best_reply(eager, heard._replace(tariff=0 * heard.tariff), rules, caps)
    return most if most and np.log1p(most.power / heard.floor).sum() < link.min_rate * (1 + 1e-8) else None


def program_for(link: Link, heard: Measurement, rules: LinkRules | None, caps: Caps | None) -> LinkProgram:
    """An unsolved program of the caller's own, scaled and priced as `best_reply` would leave it."""
    if link.min_rate > link.required_rate and reply_in_outage(link, heard, rules, caps):
        link = link._replace(psi=0.0, min_rate=link.required_rate)
    reply = best_reply(link, heard, rules, caps)
    power = rough_reply(link, heard.floor) if reply is None else reply.power
    program = _build(link, heard, _scale(link, power), rules, caps, fresh=True)[0]
    if link.psi and not program.form.fractional:
        program.charge(np.full_like(power, efficiency(link, heard.floor, power)))
    return program


def _scale(link: Link, power: Array) -> float:
    return max(float(power.sum()), 1e-6 * min(link.budget, link.psi or np.inf))


def read_reply(program: LinkProgram, sizes: list[Array]) -> Reply:
    power, named = program.power(), program.constraints
    mask = np.zeros_like(power)
    if "mask" in named:
        mask[program.usable] = named["mask"].dual_value / np.maximum(power[program.usable], 1e-300)
    # In (66) every row and the objective carry the same factor t, so its duals are in rate units too.
    eta = float(named["min_rate"].dual_value) if "min_rate" in named else 0.0
    custom = [np.asarray(named[f"custom{j}"].dual_value / size) for j, size in enumerate(sizes)]
    return Reply(power, eta, np.where(power > (1 - 1e-4) * program.link.mask, mask, 0.0), custom)


def efficiency(link: Link, floor: Array, power: Array) -> float:
    return float(np.log1p(power / floor).sum() / (link.psi + power.sum()))


def _solve(program: LinkProgram, link: Link, heard: Measurement, rough: Array) -> bool:
    if program.form.fractional:
        return solve_problem(program.problem)
    if link.psi:
        return _efficient_price(program, link, heard, efficiency(link, heard.floor, rough))
    program.charge(heard.tariff)
    return solve_problem(program.problem)


def _efficient_price(program: LinkProgram, link: Link, heard: Measurement, price: float) -> bool:
    """Solve the rate problem at the own price that equals the efficiency it leads to."""

    def surplus(own: float) -> float:
        program.charge(own + heard.tariff)
        if not solve_problem(program.problem):
            return np.nan
        return efficiency(link, heard.floor, program.power()) - own

    # Dinkelbach's iteration. A tariff can make it overshoot, and then two steps bracket the root.
    previous, before, least = price, 0.0, 1e-9 * price
    for _ in range(40):
        step = surplus(price)
        if np.isnan(step):
            return False
        if abs(step) <= 1e-9 * price + least:
            break
        if step * before < 0 and heard.tariff.any():
            surplus(brentq(surplus, *sorted((previous, price)), rtol=1e-8, xtol=least, disp=False))
            break
        previous, before, price = price, step, max(price + step, 0.01 * price)
    return True


def caps_on(game: Game, k: int, power: Array) -> Caps | None:
    """The caps as link ``k`` meets them, the others' powers given."""
    data = game._data
    return (data.cap_matrix(k), data.cap_room(k, power)) if data.cap_rows else None


def reply_in_game(game: Game, k: int, power: Array) -> Reply | None:
    """Link ``k``'s best response to ``power``, under all the game's constraints."""
    data = game._data
    require_model_size(data, whole_game=False)
    return best_reply(data.link(k), data.measure(k, power), link_rules(game, k), caps_on(game, k, power))
