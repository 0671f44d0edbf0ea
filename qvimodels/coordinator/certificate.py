"""The certificate: how far each link is from its best response, for powers from anywhere."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.closed_form.caps.pricing import pricing_for
from qvimodels.closed_form.certificate import residuals
from qvimodels.closed_form.data import game_data
from qvimodels.common import validation as check
from qvimodels.common.validation import Array
from qvimodels.coordinator.point import Certificate, Point
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game

# What each kind of route can reach.
CLOSED_FORM_TOL, IPOPT_TOL, CVXPY_TOL = 1e-9, 1e-6, 1e-4


def certify(game: Game, power: ArrayLike, tol: float | None = None, *, variational: bool = True) -> Certificate:
    """Measure how near ``power`` (K, N), in watts, is to an equilibrium of ``game``.

    Under shared caps it must be the variational equilibrium, at which all links pay one price. With
    ``variational=False`` any generalised equilibrium passes. ``tol`` is 1e-9 by default, or 1e-4 for
    a game without a closed form, whose best responses come from CVXPY.
    """
    require_game(game)
    given = checked.allocation("power", power, game.noise.shape, signed=True)
    tol = (CVXPY_TOL if game.has_custom else CLOSED_FORM_TOL) if tol is None else check.scalar("tol", tol)
    certificate = best_assessment(game, np.maximum(given, 0.0), tol, variational=variational).certificate
    negative = -given.min(axis=1) / np.maximum(np.abs(given).sum(axis=1), 1e-300)
    return replace(certificate, violation=max(certificate.violation, float(negative.max())))


def best_assessment(game: Game, power: Array, tol: float, *, variational: bool = True) -> Point:
    """`assess` for powers that come without prices: from zero prices, then from those that explain them best."""
    point = assess(game, power, tol, variational=variational)
    if game.limits.rows and point.certificate.violation <= tol < point.certificate.error and not game.has_custom:
        from qvimodels.coordinator.implied_prices import implied_prices

        second = assess(game, power, tol, implied_prices(game_data(game), power, tol), variational=variational)
        return min(point, second, key=lambda each: each.certificate.error)
    return point


def assess(
    game: Game,
    power: Array,
    tol: float,
    prices: Array | None = None,
    *,
    variational: bool = True,
    deadline: float = math.inf,
) -> Point:
    """``power`` with its certificate. ``prices`` only start the search for those that clear the caps."""
    if game.has_custom:
        from qvimodels.coordinator.backends.modelled import assess_modelled

        return assess_modelled(game, power, tol, variational, deadline)
    data, nats = game_data(game), np.zeros(game.links)
    pricing = pricing_for(data, prices)
    numbers = residuals(data, power, pricing, bool(variational), tol, nats)
    return Point(power, Certificate(*numbers, tol), nats, np.empty(0) if pricing is None else pricing.prices)
