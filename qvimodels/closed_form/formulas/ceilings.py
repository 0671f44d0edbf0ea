"""Bounds on what each link can reach, whatever the others send."""

import numpy as np
from scipy.optimize import minimize_scalar

from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink, new_active_link
from qvimodels.closed_form.formulas.surveys import enclose_on_grid, highest_rate_alone
from qvimodels.closed_form.formulas.translation.compiled_game import translated
from qvimodels.common.validation import Array
from qvimodels.game.game import Game

# The grid of a link's powers, as shares of the most: silence, all beside it, and 200 decades that get ever finer.
_DECADES = np.r_[np.linspace(-200, -40, 320)[:-1], np.linspace(-40, -12, 600)[:-1], np.linspace(-12, 0, 6000)]
_EDGES = np.r_[0.0, 0.0, 10**_DECADES]
_SHARES = np.array([_EDGES[:-1], _EDGES[1:]]).T.copy()
_AT_SILENCE = slice(0, 2)
_BESIDE_SILENCE = 1
_ROUNDING = 1e-12  # of the terms of a sum over the subchannels
_LOG_PRICES = (-25.0, 5.0)  # the range of the budget's price, as a share of the sum's size
_LOG_RATIOS = (-70.0, 70.0)  # beyond any choice of units
_BISECTIONS = 18  # leave that range 0.05% wide, which is finer than the grid


def utility_ceilings(game: Game) -> Array:
    """(K,): no powers within the budgets and masks give a link more utility. Infinite where nothing is proved."""
    tape = translated(game).tape
    if tape is None:
        return np.full(game.links, np.inf)
    link = new_active_link(tape, game_data(game))
    return np.array([_ceiling(game, link, k) for k in range(game.links)])


def _ceiling(game: Game, link: ActiveLink, k: int) -> float:
    loudest = np.minimum(game.limits.mask, game.budget[:, None])
    bounds = np.zeros((2, game.subchannels, len(_SHARES)))
    above, offset, below = enclose_on_grid(link, game_data(game), k, 0 * loudest, loudest, _SHARES, bounds)
    numerators, denominators = bounds
    form = link.tape.forms[k]
    # Where the formula is 0/0 in silence, the boxes above stand for those that touch it.
    numerators[:, _AT_SILENCE][numerators[:, _AT_SILENCE] == np.inf] = -np.inf
    if form["is_ratio"] and not form["by_total"] and below == 0:
        numerators[:, _BESIDE_SILENCE] = -np.inf
    if not max(above, numerators.max()) < np.inf:
        return np.inf
    least_shares = loudest[k][:, None] * _SHARES[:, 0] / game.budget[k]
    if form["by_total"]:
        highest = numerators[0].max()
    elif form["is_ratio"]:
        highest = _highest_ratio(above, numerators, below, denominators, least_shares)
    else:
        highest = _highest_sum(above, numerators, least_shares)
    return float(offset + highest + _ROUNDING * (abs(offset) + abs(highest)))


def _highest_sum(constant: float, terms: Array, least_shares: Array) -> float:
    """By the dual of the budget. ``terms`` and the shares of the budget that they take are (N, boxes)."""

    def dual(price: float) -> float:
        best = (terms - price * least_shares).max(axis=1)
        return float(constant + price + best.sum() + _ROUNDING * (abs(constant) + price + np.abs(best).sum()))

    typical = np.abs(terms.max(axis=1)).sum()
    if not 0 < typical < np.inf:
        return dual(0.0)
    found = minimize_scalar(lambda x: dual(typical * np.exp(x)), bounds=_LOG_PRICES, method="bounded")
    return min(dual(0.0), float(found.fun))


def _highest_ratio(above: float, numerators: Array, below: float, denominators: Array, least_shares: Array) -> float:
    """The least t >= 0 that is found to have ``numerator - t * denominator <= 0`` throughout."""
    if below + denominators.min(axis=1).sum() < 0:
        return np.inf

    def is_bound(ratio: float) -> bool:
        return _highest_sum(above - ratio * below, numerators - ratio * denominators, least_shares) <= 0

    low, high = _LOG_RATIOS
    if not is_bound(np.exp(high)):
        return np.inf
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if is_bound(np.exp(middle)):
            high = middle
        else:
            low = middle
    return float(np.exp(high))


def rate_ceilings(game: Game) -> Array:
    """(K,): the nats that each link cannot exceed. Infinite where nothing is proved."""
    tape = translated(game).tape
    if tape is None or not translated(game).rate_rises:
        return np.full(game.links, np.inf)
    data = game_data(game)
    link = new_active_link(tape, data)
    return np.array([highest_rate_alone(link, data, k, np.zeros(game.noise.shape)) for k in range(game.links)])
