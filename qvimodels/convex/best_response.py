"""A link's best response from CVXPY, solved again until the program's scale is that of its answer."""

from collections.abc import Iterator

import numpy as np

from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.validation import Array
from qvimodels.convex.dinkelbach import price_at, solve_program
from qvimodels.convex.expanded_program import Focus
from qvimodels.convex.program import LinkProgram
from qvimodels.convex.situation import ModelledBestResponse, Situation, build, read_reply, situation_of
from qvimodels.expressions.conic import Unbounded
from qvimodels.game.game import Game
from qvimodels.game.links import ROUNDING
from qvimodels.game.scaling import best_even_spread

_MOST_SOLVES = 12
_RESOLVED = 1e-6  # A power below this share of its size is mostly the solver's error.
_COARSE = 1e-3  # So is one below this share, if it breaks a rule: the square of a power is found to 1e-9.
_UNEVEN = 1e-3  # A utility's smaller term decides wherever the larger is flat, so it then sets the scale.
_LOST = 1e-11  # Beside the larger, the solver cannot see such a term at all.
_TILT = 1e-7  # of the utility, for the whole power
_EASE = 1e-7  # Rules that leave next to no room stall the solver. Eased by this share, they show where the room is.


def best_response_in_game(game: Game, k: int, power: Array, tol: float = 0.0) -> ModelledBestResponse | None:
    return solve_best_response(situation_of(game, k, power, tol))


def solve_best_response(at: Situation) -> ModelledBestResponse | None:
    """The link's best response, or None if none is found. An infinite budget gives (23)."""
    link, heard = at.link, at.heard
    if link.best_effort and (most := best_response_in_outage(at)):
        return most
    if not (link.min_rate or at.rules or at.shared) and (heard.watt_price + link.price >= 1 / heard.floor).all():
        # Not even the first watt pays, and a reply of nothing has no scale to solve at.
        return ModelledBestResponse(np.zeros_like(heard.floor), 0.0, np.zeros_like(heard.floor), [])
    failures = []
    for tried, guess in enumerate(_guesses(at)):  # At a wrong scale the solver can fail, or miss what is feasible.
        try:
            if reply := _at_its_own_scale(at, guess):
                return reply
        except SolveError as error:
            failures.append(error)
        every_one_failed = len(failures) > tried
    if every_one_failed and all(isinstance(each, Unbounded) for each in failures):
        raise InputError(str(failures[0]))
    if every_one_failed:
        raise failures[0]
    return None


def _guesses(at: Situation) -> Iterator[Array]:
    if not at.plain and at.present.any():
        yield at.present
    yield (rough := _rough(at))
    if not at.plain and np.isfinite(at.link.budget):
        even = np.full(len(rough), at.link.budget / len(rough))
        yield from (share * even for share in (1.0, 1e-4, 1e-8) if not 0.1 < share * even.sum() / rough.sum() < 10)


def _rough(at: Situation) -> Array:
    rough = best_even_spread(at.link, at.heard.floor, at.heard.watt_price)
    least = 1e-6 * min(at.link.budget, at.link.psi if at.link.is_energy else np.inf)
    if at.link.is_energy or not rough.any():
        return rough + max(least - rough.sum(), 0.0) / len(rough)
    return rough


def _at_its_own_scale(at: Situation, guess: Array) -> ModelledBestResponse | None:
    floor, focus, reply = at.heard.floor, Focus.on(guess), None
    negligible_power = ROUNDING * min(floor.min(), at.link.budget)
    if at.shared and at.shared.is_full and not at.present.any():
        negligible_power = max(negligible_power, at.shared.rounding)
    for _ in range(_MOST_SOLVES):
        if (found := _solve_once(at, focus)) is None:
            break
        power = found.power
        if (
            power.sum() <= negligible_power and _RESOLVED * focus.total <= negligible_power
        ):  # A coarser solve would miss a tiny reply.
            return found._replace(power=0 * power)
        if not 0.1 < power.sum() / focus.total < 10:
            focus = Focus.on(power, max(power.sum(), _RESOLVED * focus.total))
            continue
        if at.plain:
            return found
        reply = found._replace(power=without_specks(at, power, focus.sizes))
        small = _COARSE if _worst(at, reply.power) > _RESOLVED else _RESOLVED
        unresolved = (reply.power > 0) & (power < small * focus.sizes) & (power > ROUNDING * power.sum())
        if focus.covers(power, floor) and not unresolved.any():
            break
        focus = Focus(power, np.where(unresolved, np.maximum(10 * power, _RESOLVED * focus.sizes), focus.sizes))
    return reply


def _solve_once(at: Situation, focus: Focus) -> ModelledBestResponse | None:
    program, sizes = build(at, focus)
    if program.finest < _LOST * program.worth:
        _require_decided(at, focus)
    elif program.finest < _UNEVEN * program.worth and not at.heard.watt_price.any():
        program.weigh(program.finest)
    try:
        return read_reply(program, sizes) if solve_program(program, at, focus.near) else None
    except SolveError:
        if at.ease or not (at.rules and at.rules.rules):
            raise
        return _solve_once(at._replace(ease=_EASE), focus)


def _require_decided(at: Situation, focus: Focus) -> None:
    """The solver cannot see the utility's least term. So the others must decide the reply, under any slight price."""
    totals = []
    for tilt in -_TILT, _TILT:
        program = build(at, focus)[0]
        tilted = at._replace(
            heard=at.heard._replace(watt_price=at.heard.watt_price + tilt * program.worth / focus.total)
        )
        if not solve_program(program, tilted, focus.near):
            return
        totals.append(program.power().sum())
    if abs(totals[0] - totals[1]) > _COARSE * focus.total:
        raise SolveError("the terms of a utility differ by more than CVXPY resolves. Weigh them more alike.")


def without_specks(at: Situation, power: Array, sizes: Array) -> Array:
    """``power`` with a zero for each entry that is the solver's error, unless the rate or a rule misses it."""
    floor = at.heard.floor
    rates = np.log1p(power / floor)
    specks = (power < _RESOLVED**1.5 * sizes) & (rates < _RESOLVED**1.5 * rates.sum())
    specks |= np.isinf(floor) & (power < _RESOLVED * sizes)
    cleaned = np.where(specks, 0.0, power)
    if specks.any() and (breach := _worst(at, cleaned)) > _RESOLVED and _worst(at, power) < breach:
        return power
    return cleaned


def _worst(at: Situation, power: Array) -> float:
    """The worst breach of the link's own rules."""
    excesses = at.rules.excesses_at(power, at.heard) if at.rules and at.rules.rules else []
    return max((float(each.max()) for each in excesses), default=0.0)


def best_response_in_outage(at: Situation) -> ModelledBestResponse | None:
    """The reply of the highest rate, if even that falls short of the link's best-effort minimum."""
    link, heard = at.link, at.heard
    most = min(link.budget, 2 * link.mask[at.usable()].sum())
    if most == np.inf:
        return None
    reply = solve_best_response(_eager(at)._replace(link=link.maximising_rate()._replace(budget=most)))
    return reply if reply and np.log1p(reply.power / heard.floor).sum() < link.min_rate * (1 + 1e-8) else None


def _eager(at: Situation) -> Situation:
    return at._replace(link=at.link.maximising_rate(), heard=at.heard._replace(watt_price=0 * at.heard.watt_price))


def program_for(at: Situation) -> LinkProgram:
    """An unsolved program of the caller's own, scaled and priced as `solve_best_response` would leave it."""
    at = _eager(at) if at.link.best_effort and best_response_in_outage(at) else at
    reply = solve_best_response(at)
    power = _rough(at) if reply is None else reply.power
    program = build(at, Focus.on(power if power.any() else _rough(at)), exact=True)[0]
    price_at(program, at, power)
    return program
