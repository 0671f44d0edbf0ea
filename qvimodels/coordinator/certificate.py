"""The certificate: how far each link is from its best response, for powers from anywhere."""

import math
import sys
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.closed_form.caps.pricing import pricing_for
from qvimodels.closed_form.certificate import residuals
from qvimodels.closed_form.data import game_data, require_closed_form
from qvimodels.common import validation as check
from qvimodels.common.errors import SolveError, unknown
from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.base import BACKENDS, Backend, BestResponses
from qvimodels.coordinator.formula_route import (
    assess_formulas,
    has_tape,
    is_concave,
    new_solver,
    require_concave_game,
    require_some_route,
    was_always_modelled,
)
from qvimodels.coordinator.point import Certificate, Point, worst
from qvimodels.coordinator.tolerances import CLOSED_FORM_TOL, CVXPY_TOL
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game

_GOOD_BOUND = 0.1  # A bound on a link's loss below this share of the tolerance spares its exact best response.


def certify(
    game: Game, power: ArrayLike, tol: float | None = None, *, variational: bool = True, backend: str | None = None
) -> Certificate:
    """Measure how near an allocation is to an equilibrium of ``game``.

    Parameters
    ----------
    power : (K, N)
        Watts, from any source.
    tol
        By default 1e-9. It is 1e-4 where the best responses come from CVXPY, and for every concave game with a
        utility that is a Python function or class, so that CVXPY's own answers to it pass.
    variational
        Under shared caps, ask for the variational equilibrium, at which all links pay one price. With False, any
        generalised equilibrium passes.
    backend
        ``"modelled"`` takes the best responses from CVXPY, even where they have a closed form.
    """
    require_game(game)
    require_some_route(game)
    given = checked.allocation("power", power, game.noise.shape, signed=True)
    if backend not in (None, *BACKENDS):
        raise unknown("backend", backend, BACKENDS)
    # Under caps, compiled formulas give only the responses at common prices.
    on_tape = has_tape(game) and (variational or not game.limits.rows)
    by_cvxpy = backend == "modelled" or (game.has_custom and not on_tape)
    if by_cvxpy and backend == "closed_form":
        require_closed_form(game, 'certify with backend="closed_form"')
    if tol is None:
        tol = CVXPY_TOL if by_cvxpy or was_always_modelled(game) else CLOSED_FORM_TOL
    tol = check.scalar("tol", tol)
    sent = np.maximum(given, 0.0)
    if by_cvxpy:
        require_concave_game(game)
        certificate = _assess_with_cvxpy(game, sent, tol, variational, math.inf).certificate
    elif on_tape:
        certificate = _certify_formulas(game, sent, tol, may_ask_cvxpy=backend is None)
    else:
        certificate = assess_without_prices(game, sent, tol, variational=variational).certificate
    totals = np.maximum(np.abs(given).sum(axis=1), sys.float_info.min)
    negative_share = float((-given.min(axis=1) / totals).max())
    return replace(certificate, violation=max(certificate.violation, negative_share))


def _certify_formulas(game: Game, power: Array, tol: float, *, may_ask_cvxpy: bool) -> Certificate:
    """Where the intervals are too wide to certify even a best response, CVXPY decides if the game is concave."""
    point, bounds_are_tight = assess_formulas(game, new_solver(game), power, tol)
    if point.certificate.ok or bounds_are_tight or not (may_ask_cvxpy and is_concave(game)):
        return point.certificate
    by_cvxpy = _assess_with_cvxpy(game, power, tol, True, math.inf).certificate
    return min(point.certificate, by_cvxpy, key=lambda each: each.error)


def certify_strategies(
    backend: Backend, strategies: Array, tol: float, *, variational: bool = True
) -> tuple[Certificate, BestResponses | None]:
    """The certificate of any game, and the best responses behind it.

    The residual is the largest distance of a link from its best response, and the Nash gap the largest share of its
    utility that a link loses. A number that the backend cannot give is infinite.
    """
    violation = math.inf
    try:
        violation = worst(backend.violation(strategies))
        priced = variational and backend.has_shared_constraints
        responses = backend.at_common_prices(strategies) if priced else backend.best_responses(strategies)
        if responses is None:
            raise SolveError("some link has no best response.")
        distances = [backend.distance(k, strategies[k], best) for k, best in enumerate(responses.strategies)]
        residual = worst(*distances)
        if priced:
            losses = _losses_under_shared_constraints(backend, strategies, responses, residual, tol)
        else:
            losses = [backend.utility_lost(k, strategies, best) for k, best in enumerate(responses.strategies)]
    except SolveError:
        return Certificate(math.inf, math.inf, violation, tol), None
    return Certificate(residual, worst(*losses), violation, tol), responses


def _losses_under_shared_constraints(
    backend: Backend, strategies: Array, priced: BestResponses, residual: float, tol: float
) -> list[float]:
    """What each link loses against its best response within the room that the others leave, or a bound on that."""
    losses = [math.inf] * len(strategies)
    if priced.bounds_on_loss and residual <= tol:
        losses = priced.bounds_on_loss().tolist()
    for k, bound in enumerate(losses):
        if not bound <= _GOOD_BOUND * tol:
            best = backend.best_response(k, strategies)
            if best is None:  # The others leave it too little room for its own constraints, so it has no deviation.
                best = strategies[k]
            losses[k] = min(worst(bound), worst(backend.utility_lost(k, strategies, best)))
    return losses


def assess(
    game: Game,
    power: Array,
    tol: float,
    prices: Array | None = None,
    *,
    variational: bool = True,
    deadline: float = math.inf,
) -> Point:
    """``power`` with its certificate. ``prices`` only start the search for those of the caps.

    In closed form, one compiled call stands in for `certify_strategies`. It is a speed-up, and is tested against it.
    """
    if game.has_custom:
        return _assess_with_cvxpy(game, power, tol, variational, deadline)
    data = game_data(game)
    nats = np.zeros(game.links)
    pricing = pricing_for(data, prices)
    residual, gap, violation = residuals(data, power, pricing, bool(variational), tol, nats)
    cap_prices = np.empty(0) if pricing is None else pricing.prices
    return Point(power, Certificate(residual, gap, violation, tol), nats, cap_prices)


def _assess_with_cvxpy(game: Game, power: Array, tol: float, variational: bool, deadline: float) -> Point:
    from qvimodels.coordinator.backends.modelled import ModelledBackend

    backend = ModelledBackend(game, tol, deadline)
    certificate, responses = certify_strategies(backend, power, tol, variational=variational)
    nats = game.rate_model.nats(power, backend.links.floors(power)).sum(axis=1)
    if responses is None or responses.prices is None:
        return Point(power, certificate, nats, np.zeros(game.limits.rows))
    return Point(power, certificate, nats, responses.prices, responses.multipliers)


def assess_without_prices(game: Game, power: Array, tol: float, *, variational: bool = True) -> Point:
    """`assess` for powers that come without prices: from zero prices, then from those that explain them best."""
    first = assess(game, power, tol, variational=variational)
    feasible_but_refused = first.certificate.violation <= tol < first.certificate.error
    if game.has_custom or not (game.limits.rows and feasible_but_refused):
        return first
    from qvimodels.coordinator.implied_prices import implied_prices

    prices = implied_prices(game, power, tol)
    second = assess(game, power, tol, prices, variational=variational)
    return min(first, second, key=lambda point: point.certificate.error)
