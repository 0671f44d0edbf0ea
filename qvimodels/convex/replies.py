"""A link's best response, and its ``t*``, from CVXPY."""

import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.convex.program import Form, LinkProgram, form_of
from qvimodels.convex.rules import add_rules, add_shared
from qvimodels.game.conic import solve_problem
from qvimodels.game.game import Game
from qvimodels.game.link_rules import LinkRules, link_rules
from qvimodels.game.links import Link, Measurement, links_of, require_model_size
from qvimodels.game.rough import rough_reply
from qvimodels.game.shared_rules import shared_rules


class Situation(NamedTuple):
    """All that a link's problem depends on."""

    link: Link
    heard: Measurement
    rules: LinkRules | None = None
    caps: tuple[Array, Array] | None = None  # its share of each cap row for a watt, and the room left to it
    shared: Callable[[LinkProgram], None] | None = None  # adds the shared rules
    total: float = 0.0  # a guess at the reply's total, for a general utility


class ModelledReply(NamedTuple):
    """An allocation and its multipliers, in nats for a unit of each constraint."""

    power: Array
    min_rate: float
    mask: Array
    rules: list[Array]


def situation_of(game: Game, k: int, power: Array) -> Situation:
    """Link ``k`` under all the game's constraints, the others' powers given."""
    require_model_size(game, whole_game=False)
    links, shared = links_of(game), shared_rules(game)
    caps = (links.cap_matrix(k), links.cap_room(k, power)) if links.rows else None
    adder = partial(add_shared, shared=shared, k=k, power=power) if shared else None
    return Situation(links[k], links.measure(k, power), link_rules(game, k), caps, adder, float(power[k].sum()))


def reply_in_game(game: Game, k: int, power: Array) -> ModelledReply | None:
    return best_reply(situation_of(game, k, power))


@lru_cache(maxsize=128)
def _compiled(form: Form, thread: int) -> LinkProgram:
    """One program a shape, so that CVXPY compiles it once. Threads must not share its parameters."""
    return LinkProgram(form)


def build(
    at: Situation, total: float, *, fresh: bool = False, fractional: bool = True
) -> tuple[LinkProgram, list[Array]]:
    """The loaded program, and the sizes of its rules.

    An energy link gets the fractional program. Under a tariff or rules it gets the rate problem
    instead, whose price `_efficient_price` then finds: a perspective of the rules would not be DPP.
    """
    plain = not (at.rules or at.shared)
    fractional &= at.link.is_energy and plain and not at.heard.tariff.any()
    form = form_of(at.link, at.heard.floor, fractional, 0 if at.caps is None else len(at.caps[1]))
    program = _compiled(form, threading.get_ident()) if plain and not fresh else LinkProgram(form)
    program.load(at.link, at.heard.floor, total, at.caps)
    if at.shared:
        at.shared(program)
    return program, add_rules(program, at.rules, at.heard) if at.rules else []


def best_reply(at: Situation) -> ModelledReply | None:
    """The link's best response, or None if its constraints leave it none. An infinite budget gives (23)."""
    link, heard = at.link, at.heard
    if link.best_effort and (most := reply_in_outage(at)):
        return most
    if not (link.min_rate or at.rules or at.shared) and (heard.tariff + link.price >= 1 / heard.floor).all():
        # Not even the first watt pays, and a reply of nothing has no scale to solve at.
        return ModelledReply(np.zeros_like(heard.floor), 0.0, np.zeros_like(heard.floor), [])
    rough = rough_reply(link, heard.floor, heard.tariff)
    total = (
        max(at.total, 1e-4 * rough.sum())
        if link.form == "general" and 0 < at.total < link.budget
        else _scale(link, rough)
    )
    for _ in range(4):
        program, sizes = build(at, total)
        if not _solve(program, at, rough):
            return None
        reply = read_reply(program, sizes)
        found = reply.power.sum()
        if 0.1 < found / total < 10 or found < 1e-9 * min(total, link.budget):
            break
        total = found  # The scale was off, so solve again at the right one.
    return reply


def reply_in_outage(at: Situation) -> ModelledReply | None:
    """The reply of the highest rate, if even that falls short of the link's best-effort minimum."""
    link, heard = at.link, at.heard
    most = min(link.budget, 2 * link.mask[np.isfinite(heard.floor)].sum())
    if most == np.inf:
        return None
    reply = best_reply(_eager(at)._replace(link=link.eager()._replace(budget=most)))
    return reply if reply and np.log1p(reply.power / heard.floor).sum() < link.min_rate * (1 + 1e-8) else None


def _eager(at: Situation) -> Situation:
    return at._replace(link=at.link.eager(), heard=at.heard._replace(tariff=0 * at.heard.tariff))


def program_for(at: Situation) -> LinkProgram:
    """An unsolved program of the caller's own, scaled and priced as `best_reply` would leave it."""
    at = _eager(at) if at.link.best_effort and reply_in_outage(at) else at
    reply = best_reply(at)
    power = rough_reply(at.link, at.heard.floor) if reply is None else reply.power
    program = build(at, _scale(at.link, power), fresh=True)[0]
    price_at(program, at, power)
    return program


def price_at(program: LinkProgram, at: Situation, power: Array) -> None:
    """Charge a link with a ratio what that ratio is at ``power``, as in one step of Dinkelbach's method."""
    if not program.form.fractional:
        program.charge(at.link.price + (efficiency(at.link, at.heard.floor, power) if at.link.is_energy else 0.0))
    if program.ratio is not None and at.rules:
        top, bottom = at.rules.fraction_at(power, at.heard)
        program.ratio.value = max(top / bottom if top else 0.0, 0.0) / program.ratio_unit


def _scale(link: Link, power: Array) -> float:
    if link.form != "energy" and power.any():
        return float(power.sum())
    return max(float(power.sum()), 1e-6 * min(link.budget, link.psi if link.is_energy else np.inf))


def read_reply(program: LinkProgram, sizes: list[Array]) -> ModelledReply:
    power, named, worth = program.power(), program.constraints, program.worth
    mask = np.zeros_like(power)
    if "mask" in named:
        mask[program.usable] = worth * named["mask"].dual_value / np.maximum(power[program.usable], 1e-300)
    # In (66) every row and the objective carry the same factor t, so its duals are in rate units too.
    eta = worth * float(named["min_rate"].dual_value) if "min_rate" in named else 0.0
    rules = [np.asarray(worth * named[f"custom{j}"].dual_value / size) for j, size in enumerate(sizes)]
    return ModelledReply(power, eta, np.where(power > (1 - 1e-4) * program.link.mask, mask, 0.0), rules)


def efficiency(link: Link, floor: Array, power: Array) -> float:
    return float(np.log1p(power / floor).sum() / (link.psi + power.sum()))


def _solve(program: LinkProgram, at: Situation, rough: Array) -> bool:
    link, heard = at.link, at.heard
    if program.form.fractional:
        return solve_problem(program.problem)
    if link.is_energy:
        return _efficient_price(program, link, heard, efficiency(link, heard.floor, rough))
    program.charge(heard.tariff + link.price)
    return solve_problem(program.problem, once=bool(at.rules)) if program.ratio is None else _best_ratio(program)


def _best_ratio(program: LinkProgram) -> bool:
    """Dinkelbach's method on a general ratio."""
    ratio = program.ratio
    ratio.value = 0.0
    for _ in range(60):
        if not solve_problem(program.problem):
            return False
        above, below = (float(part.value) for part in program.fraction)
        if not below > 0 or above < -1e-7:
            raise InputError(
                "a Utility with per= needs a positive denominator, and a numerator that can reach zero or more."
            )
        before, ratio.value = ratio.value, max(above / below, 0.0)
        if ratio.value - before <= 1e-9 * ratio.value:
            break
    return True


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
