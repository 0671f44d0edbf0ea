"""The certificate of a game without a closed form, from CVXPY's replies."""

import math

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.convex.joint import JointReply, is_coupled, joint_reply
from qvimodels.convex.replies import reply_in_game
from qvimodels.coordinator.point import Certificate, Point, in_outage
from qvimodels.game import judging
from qvimodels.game.game import Game
from qvimodels.game.links import links_of


def assess_modelled(game: Game, power: Array, tol: float, variational: bool) -> Point:
    links, priced = links_of(game), variational and is_coupled(game)
    floors, violation = links.floors(power), judging.violation(game, power)
    nats = np.log1p(power / floors).sum(axis=1)
    # A point within tolerance may leave a link a sliver less room than its constraints need.
    joint = joint_reply(game, power) if priced else None
    own = [reply_in_game(game, k, power) or (joint and joint.replies[k]) for k in range(game.links)]
    replies = [reply for reply in own if reply]
    if len(replies) < game.links or (priced and joint is None):
        return Point(power, Certificate(math.inf, math.inf, violation, tol), nats, np.zeros(links.rows))
    gap = 0.0
    for k, reply in enumerate(replies):
        lost, wanted = judging.utility_lost(game, k, power, power[k], reply.power), links[k].min_rate
        if in_outage(nats[k], wanted, tol):  # It wants its minimum before all else.
            reached = np.log1p(reply.power / floors[k]).sum()
            lost = max(1 - nats[k] / min(reached, wanted), 0.0 if in_outage(reached, wanted, tol) else lost)
        gap = max(gap, float(lost))
    joint = joint or JointReply(replies, np.zeros(links.rows))
    residual = max(judging.apart(game, k, *pair) for k, pair in enumerate(zip(power, joint.power, strict=True)))
    return Point(power, Certificate(residual, gap, violation, tol), nats, joint.prices, joint.multipliers())
