"""The modelled backend: CVXPY for a single link, Pyomo and IPOPT for the inner VIs."""

import math
from dataclasses import replace

import numpy as np

from qvimodels.closed_form.data import Link, Measurement, Multipliers
from qvimodels.closed_form.residuals import gain_below_minimum
from qvimodels.closed_form.sweeps import link_distances
from qvimodels.common.validation import Array
from qvimodels.complementarity.models import GameModel, Kind
from qvimodels.convex.joint import joint_reply
from qvimodels.convex.replies import Reply, best_reply, reply_in_game
from qvimodels.coordinator.backend import IdealReply, Inner
from qvimodels.coordinator.results import Point
from qvimodels.game.game import Game
from qvimodels.game.rough import reference_point, require_model_size
from qvimodels.game.rules import link_rules


class ModelledBackend:
    """Each VI is built once, and solved again with new parameters from its last solution."""

    def __init__(self, game: Game, start: Array | None, deadline: float) -> None:
        require_model_size(game._data)
        self._game, self._start, self._deadline = game, start, deadline
        self._models: dict[Kind, GameModel] = {}

    def ideal_reply(self, k: int) -> IdealReply:
        rules = link_rules(self._game, k)

        def solve(link: Link, heard: Measurement) -> Array:
            reply = best_reply(link._replace(budget=math.inf), heard, rules)
            # No allocation meets its constraints, so the link will want its whole budget.
            return np.full_like(heard.floor, link.budget) if reply is None else reply.power

        return solve

    def priced_vi(self, gamma: Array) -> Inner:
        model = self._model("priced")
        model.charge(gamma)
        solved = model.solve(self._deadline).solved
        return Inner(model.powers.read(), model.prices(), gamma * self._game.is_energy, solved)

    def penalised_vi(self, rho: Array, alpha: Array) -> Inner:
        model = self._model("qvi")
        model.penalise(rho, alpha)
        solved = model.solve(self._deadline).solved
        return Inner(model.powers.read(), model.prices(), model.penalty_multipliers(), solved)

    def _model(self, kind: Kind) -> GameModel:
        if kind not in self._models:
            reference = reference_point(self._game._data, self._start)
            self._models[kind] = GameModel(self._game, kind, reference)
        return self._models[kind]


def gather(replies: list[Reply], prices: Array) -> Multipliers:
    return Multipliers(
        prices,
        np.array([reply.min_rate for reply in replies]),
        np.array([reply.mask for reply in replies]),
        {k: reply.custom for k, reply in enumerate(replies)},
    )


def assess_custom(game: Game, point: Point, variational: bool) -> Point:
    """Redo a closed-form certificate, which knows nothing of `Custom` rules, with CVXPY's replies."""
    data, power = game._data, point.power
    violation = point.certificate.violation
    for k in range(game.links):
        if rules := link_rules(game, k):
            heard = data.measure(k, power)
            violation = max(violation, rules.excess(power[k], heard.others, heard.floor))
    failed = point._replace(certificate=replace(point.certificate, residual=math.inf, violation=violation))
    # A point within tolerance may leave a link a sliver less room than its constraints need.
    joint = joint_reply(game, power) if data.cap_rows and variational else None
    own = [reply_in_game(game, k, power) or (joint[0][k] if joint else None) for k in range(game.links)]
    replies = [reply for reply in own if reply is not None]
    if len(replies) < game.links or (data.cap_rows and variational and joint is None):
        return failed
    best = np.array([reply.power for reply in replies])
    nats = np.log1p(best / data.floors(power)).sum(axis=1)
    reachable = nats / np.where(game.is_energy, data.psi + best.sum(axis=1), 1.0)
    present = point.nats / np.where(game.is_energy, data.psi + power.sum(axis=1), 1.0)
    gap = (reachable - present) / np.maximum(reachable, 1e-3 * reachable.max() if data.cap_rows else 1e-300)
    for k in np.flatnonzero(point.outage(data)).tolist():
        gap[k] = gain_below_minimum(gap[k], point.nats[k], nats[k], data.min_rate[k])
    replies, prices = joint or (replies, point.prices)
    residual = link_distances(data, power, np.array([reply.power for reply in replies])).max()
    certificate = replace(failed.certificate, residual=float(residual), nash_gap=max(float(gap.max()), 0.0))
    return Point(power, certificate, point.nats, prices, gather(replies, prices))
