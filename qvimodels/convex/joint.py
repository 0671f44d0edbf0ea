"""All links' replies to fixed floors as one program, whose duals are the prices of the shared constraints."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from qvimodels.common.validation import Array
from qvimodels.convex.replies import ModelledReply, Situation, best_reply, build, price_at, read_reply, reply_in_outage
from qvimodels.game.conic import solve_problem
from qvimodels.game.game import Game
from qvimodels.game.link_rules import link_rules
from qvimodels.game.links import Multipliers, links_of
from qvimodels.game.shared_rules import shared_rules


class JointReply(NamedTuple):
    replies: list[ModelledReply]
    prices: Array  # of the cap rows
    shared: tuple[Array, ...] = ()  # of the shared rules

    @property
    def power(self) -> Array:
        return np.array([reply.power for reply in self.replies])

    def multipliers(self) -> Multipliers:
        _, min_rate, mask, rules = zip(*self.replies, strict=True)
        return Multipliers(self.prices, np.array(min_rate), np.array(mask), dict(enumerate(rules)), self.shared)


def is_coupled(game: Game) -> bool:
    """Whether any constraint has one price for several links."""
    return bool(game.limits.rows or shared_rules(game))


def joint_reply(game: Game, power: Array, *, minimums: bool = True) -> JointReply | None:
    """The replies and the prices, or None if no replies to ``power`` meet all the constraints.

    Each link with a ratio pays that ratio's present value, as in one Dinkelbach step. So ``power``
    is its own joint reply exactly when it is a variational equilibrium.
    """
    links, shared, situations, programs, settled = links_of(game), shared_rules(game), [], {}, {}
    for k, link in enumerate(links):
        link = link if minimums else link._replace(min_rate=0.0, required_rate=0.0)
        situations.append(
            at := Situation(link, links.measure(k, power), link_rules(game, k), total=float(power[k].sum()))
        )
        if link.best_effort and (most := reply_in_outage(at)):
            settled[k] = most  # No price deters it.
            continue
        programs[k] = build(
            at, max(at.total, 10 * links.least_total(k) or 1e-4 * link.budget), fresh=True, fractional=False
        )
        price_at(programs[k][0], at, power[k])
    watts: list[Any] = [
        programs[k][0].watts() if k in programs else cp.Constant(settled[k].power) for k in range(len(links))
    ]
    caps: list[Any] = [sum(links.cap_matrix(k) @ own for k, own in enumerate(watts)) <= 1] if links.rows else []
    sizes = shared and shared.sizes_near(power)
    rules = shared.in_cvxpy(shared.leaves(cp.vstack(watts)), sizes)[0] if shared and sizes else []
    if not programs:
        fits = all(np.max(each.violation()) <= 1e-6 for each in caps) and not rules
        return JointReply(list(settled.values()), np.zeros(links.rows)) if fits else None
    worths = [program.worth for program, _ in programs.values()]
    worth = max(worths)
    total = sum(program.gain * (program.worth / worth) for program, _ in programs.values())
    own = [constraint for program, _ in programs.values() for constraint in program.constraints.values()]
    if not solve_problem(cp.Problem(cp.Maximize(total), [*caps, *rules, *own]), once=True):
        return None
    prices = np.where(caps[0].expr.value > -1e-3, worth * caps[0].dual_value, 0.0) if caps else np.empty(0)
    duals = tuple(
        np.asarray(worth * rule.dual_value / size)
        for rule, size in zip(rules, sizes.rules if sizes else (), strict=True)
    )
    for k, (program, rule_sizes) in programs.items():
        faint, program.worth = program.worth < 1e-3 * worth, worth
        settled[k] = read_reply(program, rule_sizes)
        if faint and not rules:  # Beside the others its objective is lost in the solver's tolerance, so it goes alone.
            settled[k] = best_reply(situations[k]._replace(heard=links.measure(k, power, prices))) or settled[k]
    return JointReply([settled[k] for k in range(len(links))], prices, duals)
