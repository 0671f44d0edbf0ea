"""The certificate of a game without a closed form, from CVXPY's replies."""

import math
import time

import numpy as np

from qvimodels.common.errors import SolveError
from qvimodels.common.validation import Array
from qvimodels.convex.best_response import best_response_in_game
from qvimodels.convex.joint import JointBestResponse, is_cleared, is_coupled, joint_best_response
from qvimodels.convex.situation import ModelledBestResponse
from qvimodels.coordinator.point import Certificate, Point, in_outage
from qvimodels.expressions import evaluation
from qvimodels.expressions.link_rules import link_rules
from qvimodels.game.game import Game
from qvimodels.game.links import links_of


def assess_modelled(game: Game, power: Array, tol: float, variational: bool, deadline: float = math.inf) -> Point:
    """A number that CVXPY cannot give, or not by the ``deadline``, is infinite."""
    links = links_of(game)
    nats = np.log1p(power / links.floors(power)).sum(axis=1)
    violation = math.inf
    try:
        violation = evaluation.violation(game, power)
        joint, residual, gap = _compared_with_replies(game, power, tol, variational, deadline)
    except SolveError:
        return Point(power, Certificate(math.inf, math.inf, violation, tol), nats, np.zeros(links.rows))
    return Point(power, Certificate(residual, gap, violation, tol), nats, joint.prices, joint.multipliers())


def _compared_with_replies(
    game: Game, power: Array, tol: float, variational: bool, deadline: float
) -> tuple[JointBestResponse, float, float]:
    def own_reply(k: int) -> ModelledBestResponse | None:
        if time.monotonic() > deadline:
            raise SolveError("the time ran out.")
        return best_response_in_game(game, k, power, tol)

    priced = variational and is_coupled(game)
    if priced:
        joint = joint_best_response(game, power)
    else:
        replies = [reply for k in range(game.links) if (reply := own_reply(k))]
        joint = (
            JointBestResponse(replies, np.zeros(game.limits.rows), (), 0 * power)
            if len(replies) == game.links
            else None
        )
    if joint is None:
        raise SolveError("some link has no best response.")
    residual = max(evaluation.apart(game, k, *pair) for k, pair in enumerate(zip(power, joint.power, strict=True)))
    bounded = priced and residual <= tol and is_cleared(game, joint, power)
    gap = 0.0
    for k, reply in enumerate(joint.replies):
        lost = math.inf
        if bounded:  # By duality, no link gains more than it would at the prices.
            lost = _lost(game, k, power, reply.power, tol, joint.watt_price[k])
        if lost > 0.1 * tol:
            # The others may leave a link too little room for its own constraints, and then it has no deviation.
            best = own_reply(k) if priced else reply
            lost = min(lost, _lost(game, k, power, best.power if best else power[k], tol))
        gap = max(gap, lost)
    return joint, residual, gap


def _lost(game: Game, k: int, power: Array, best: Array, tol: float, watt_price: Array | None = None) -> float:
    """The share of its utility that link ``k`` gives up. While it lacks its minimum rate, it wants that first."""
    links = links_of(game)
    lost, wanted = evaluation.utility_lost(game, k, power, power[k], best, watt_price), links[k].min_rate
    heard = links.measure(k, power)
    if rules := link_rules(game, k):
        lost = max(lost, min(rules.shortfall_at(power[k], heard), 1.0))
    present, reached = (float(np.log1p(each / heard.floor).sum()) for each in (power[k], best))
    if not in_outage(present, wanted, tol):
        return lost
    shortfall = 1 - present / min(reached, wanted) if reached else 0.0
    return shortfall if in_outage(reached, wanted, tol) else max(shortfall, lost)
