"""All links' replies to fixed floors as one program, whose duals are the prices of the shared constraints."""

from contextlib import suppress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from qvimodels.common.errors import SolveError
from qvimodels.common.validation import Array
from qvimodels.convex.best_response import best_response_in_outage, solve_best_response, without_specks
from qvimodels.convex.dinkelbach import price_at
from qvimodels.convex.expanded_program import Focus
from qvimodels.convex.situation import ModelledBestResponse, Situation, build, read_reply
from qvimodels.expressions.conic import solve_problem
from qvimodels.expressions.link_rules import link_rules
from qvimodels.expressions.shared_rules import shared_rules
from qvimodels.game.game import Game
from qvimodels.game.links import Multipliers, links_of

_FAINT = 3e-2  # Below this share of the others' objective, or of its own scale, a link's reply lacks digits.
_SLACK = 1e-3  # A row with more slack than this has no price.
_FITS = 1e-6  # the share by which a reply may change a row and still count as the same
_FINER = 1e-6  # the most by which one solve shrinks a link's scale
_MOST_SOLVES = 5


class JointBestResponse(NamedTuple):
    replies: list[ModelledBestResponse]
    prices: Array  # of the cap rows
    shared: tuple[Array, ...]  # of the shared rules
    watt_price: Array  # (K, N) what all those prices come to, in nats for each watt

    @property
    def power(self) -> Array:
        return np.array([reply.power for reply in self.replies])

    def multipliers(self) -> Multipliers:
        _, min_rate, mask, rules = zip(*self.replies, strict=True)
        return Multipliers(self.prices, np.array(min_rate), np.array(mask), dict(enumerate(rules)), self.shared)


def is_coupled(game: Game) -> bool:
    """Whether any constraint has one price for several links."""
    return bool(game.limits.rows or shared_rules(game))


def joint_best_response(game: Game, power: Array, *, minimums: bool = True) -> JointBestResponse | None:
    """The replies and the prices, or None if no replies to ``power`` meet all the constraints.

    Each link with a ratio pays that ratio's present value, as in one Dinkelbach step. So ``power``
    is its own joint reply exactly when it is a variational equilibrium.
    """
    links, situations, settled = links_of(game), [], {}
    for k, link in enumerate(links):
        link = link if minimums else link._replace(min_rate=0.0, required_rate=0.0)
        at = Situation(link, links.measure(k, power), link_rules(game, k), present=power[k], priced=True)
        situations.append(at)
        if link.best_effort and (most := best_response_in_outage(at)):
            settled[k] = most  # No price deters it.
    if len(settled) == len(links):
        joint = JointBestResponse(list(settled.values()), np.zeros(links.rows), (), 0 * power)
        return joint if _fits(game, joint.power) else None
    totals = power.sum(axis=1)
    typical = np.median(totals[totals > 0]) if totals.any() else np.inf
    with suppress(SolveError):
        if found := _together(
            game, situations, settled, np.where(totals > 0, totals, np.minimum(typical, game.budget))
        ):
            return found
    return _together(game, situations, settled, game.budget)  # At a wrong scale the solver can miss what is feasible.


def _together(
    game: Game, situations: list[Situation], settled: dict[int, ModelledBestResponse], totals: Array
) -> JointBestResponse | None:
    """The links that are not ``settled`` reply together, and again until each is solved at its own scale."""
    focuses = {k: Focus.on(at.present, totals[k]) for k, at in enumerate(situations) if k not in settled}
    for _ in range(_MOST_SOLVES):
        if (solved := _solve(game, situations, settled, focuses)) is None:
            return None
        coarse, shares = solved
        faint = [k for k in focuses if shares[k] < _FAINT]
        small = [k for k, focus in focuses.items() if coarse.power[k].sum() < _FAINT * focus.total]
        joint = _each_at_the_prices(coarse, situations, {*faint, *small})
        rescaled = {}
        for k, focus in focuses.items():
            if (better := _better_focus(focus, coarse.power[k], situations[k], k in faint)) and joint.power[k].any():
                rescaled[k] = better
        if not rescaled and not is_cleared(game, joint, joint.power):  # A tiny limit, which silence does not fill.
            rescaled = {k: Focus.on(coarse.power[k], _FINER * focuses[k].total) for k in small}
        if not rescaled:
            break
        focuses |= rescaled
    # A price places a link's reply only if that hardly moves the load. Otherwise the room that is left places it.
    moved = abs((joint.watt_price * (joint.power - coarse.power)).sum()) > _FITS * abs(
        (joint.watt_price * coarse.power).sum()
    )
    if 0 < len(faint) < len(focuses) and (
        moved or not _fits(game, joint.power) or not is_cleared(game, joint, joint.power)
    ):
        strong = {k: reply for k, reply in enumerate(joint.replies) if k not in faint}
        scales = np.array([focuses[k].total if k in focuses else total for k, total in enumerate(totals)])
        if again := _together(game, situations, strong, scales):
            return joint._replace(replies=again.replies) if joint.watt_price[list(strong)].any() else again
    return joint


def _each_at_the_prices(joint: JointBestResponse, situations: list[Situation], chosen: set[int]) -> JointBestResponse:
    """``joint``, with the reply of each ``chosen`` link solved alone, where it gets all the solver's digits."""
    replies = list(joint.replies)
    for k in chosen:
        at = situations[k]
        replies[k] = (
            solve_best_response(at._replace(heard=at.heard._replace(watt_price=joint.watt_price[k]))) or replies[k]
        )
    return joint._replace(replies=replies)


def _better_focus(focus: Focus, power: Array, at: Situation, faint: bool) -> Focus | None:
    """One on ``power``, if ``focus`` does not suit that. A faint link's powers say nothing yet."""
    suits = _FAINT < power.sum() / focus.total < 1 / _FAINT and focus.covers(power, at.heard.floor)
    return None if suits or faint else Focus.on(power, max(power.sum(), _FINER * focus.total))


def is_cleared(game: Game, joint: JointBestResponse, power: Array) -> bool:
    """Whether ``power`` fills every shared constraint that has a price."""
    excesses = _excesses(game, power)
    prices = [joint.prices, *joint.shared]
    return all((excess[price > 0] > -_SLACK).all() for excess, price in zip(excesses, prices, strict=False))


def _solve(
    game: Game, situations: list[Situation], settled: dict[int, ModelledBestResponse], focuses: dict[int, Focus]
) -> tuple[JointBestResponse, dict[int, float]] | None:
    """One solve. Also gives the share of the whole objective that decides each link's reply."""
    links, shared, programs = links_of(game), shared_rules(game), {}
    for k, focus in focuses.items():
        at = situations[k]
        programs[k] = build(at, focus, usable=np.flatnonzero(at.link.mask > 0) if shared else None)
        price_at(programs[k][0], at, at.present)
    watts: list[Any] = [programs[k][0].watts() if k in programs else settled[k].power for k in range(len(links))]
    caps: list[Any] = [sum(links.cap_matrix(k) @ own for k, own in enumerate(watts)) <= 1] if links.rows else []
    rules, tied, sizes = [], [], []
    if shared:
        units = np.array(
            [focuses[k].sizes if k in focuses else np.full(len(own), own.mean()) for k, own in enumerate(watts)]
        )
        units = np.where(units > 0, units, units.max())
        copy, near = cp.Variable(units.shape), shared.sizes_near(units)
        tied = [cp.vstack(watts) / units == copy]
        rules, sizes = shared.in_cvxpy(shared.leaves(cp.multiply(units, copy)), near)[0], near.rules
    worth = max(program.worth for program, _ in programs.values())
    shares = {k: min(program.worth, program.finest) / worth for k, (program, _) in programs.items()}
    total = sum(program.gain * (program.worth / worth) for program, _ in programs.values())
    own = [constraint for program, _ in programs.values() for constraint in program.constraints.values()]
    if not solve_problem(cp.Problem(cp.Maximize(total), [*caps, *rules, *tied, *own]), once=True):
        return None
    prices = np.where(caps[0].expr.value > -_SLACK, worth * caps[0].dual_value, 0.0) if caps else np.empty(0)
    duals = tuple(
        np.where(rule.expr.value > -_SLACK, worth * rule.dual_value / size, 0.0)
        for rule, size in zip(rules, sizes, strict=True)
    )
    watt_price = np.array([prices @ links.cap_matrix(k) for k in range(len(links))])
    if shared:
        watt_price += worth * _charges(rules, copy, tied[0]) / units
    replies = dict(settled)
    for k, (program, rule_sizes) in programs.items():
        program.worth = worth
        reply = read_reply(program, rule_sizes)
        replies[k] = reply._replace(power=without_specks(situations[k], reply.power, focuses[k].sizes))
    return JointBestResponse([replies[k] for k in range(len(links))], prices, duals, watt_price), shares


def _charges(rules: list[Any], copy: Any, tie: Any) -> Array:
    """What the solved ``rules`` charge for each entry of the ``copy`` of the powers that they see.

    That is the dual of the copy's ``tie`` to the powers. Linear rules give it with exact zeros, which faint links need.
    """
    tight = [rule for rule in rules if np.max(rule.expr.value) > -_SLACK]
    if not all(rule.expr.is_affine() for rule in tight):
        return np.asarray(tie.dual_value)
    charges = np.zeros(copy.size)
    for rule in tight:
        if (slopes := rule.expr.grad.get(copy)) is not None:
            duals = np.where(rule.expr.value > -_SLACK, rule.dual_value, 0.0)
            charges += np.ravel(slopes @ duals.ravel("F") if copy.size * duals.size > 1 else slopes * duals)
    return charges.reshape(copy.shape, order="F")


def _excesses(game: Game, power: Array) -> list[Array]:
    """How far the cap rows, and then each shared rule, are broken, as shares; negative where they have slack."""
    shared = shared_rules(game)
    return [links_of(game).cap_load(power) - 1, *(shared.excesses_at(power) if shared else [])]


def _fits(game: Game, power: Array) -> bool:
    return all((excess <= _FITS).all() for excess in _excesses(game, power))
