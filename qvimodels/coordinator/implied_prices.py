"""The cap prices that best explain a given allocation, for certifying powers that come without any."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.sparse import csr_array, hstack, vstack

from qvimodels.closed_form.data import ENERGY, POWER, GameData, game_data, least_total
from qvimodels.closed_form.floors import all_floors
from qvimodels.closed_form.waterfilling.subchannel import level_at
from qvimodels.common.validation import Array
from qvimodels.game.game import Game

# A constraint counts as tight within so many tolerances of its limit, and always within the least slack.
_TIGHT_TOLERANCES = 10
_LEAST_SLACK = 1e-7
_NOT_ZERO = 1e-300  # Its inverse is still finite.
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def implied_prices(game: Game, power: Array, tol: float) -> Array | None:
    """Fit the multipliers of the tight constraints to the links' KKT conditions, by a linear program.

    With ``level`` one over the rate's slope, the condition of link k on subchannel n is
    ``level * (nu + mu + watt price) - eta - 1 = 0``. The unknowns are the caps' prices, the budget's multiplier mu
    and the minimum rate's multiplier eta; nu is an energy link's efficiency. The left side may be positive where
    the power is 0, and negative where it is at the mask. The program minimises the worst misfit.

    At low SNR the load is almost a step function of the prices, and the search for the caps' prices
    needs to start this close.

    Returns
    -------
    (cap rows,) nats for the whole limit, or None if the program fails.
    """
    data = game_data(game)
    links = len(power)
    slack = max(_TIGHT_TOLERANCES * tol, _LEAST_SLACK)
    floors = all_floors(data, power)
    total = power.sum(axis=1)
    nats = game.rate_model.nats(power, floors).sum(axis=1)
    levels = level_at(floors, data.full_phi(), power)
    k, n = np.nonzero(np.isfinite(floors))  # One condition for each usable entry.
    conditions = np.arange(len(k))
    level = levels[k, n]

    def block(values: Array, row: NDArray[Any], column: NDArray[Any], width: int) -> csr_array:
        return csr_array((values.ravel(), (row.ravel(), column.ravel())), shape=(len(k), width))

    # Each unknown is scaled, so that its column is of order 1.
    loads = data.cap_weight[:, k, n] * level
    price_unit = 1 / max(np.median(loads.max(axis=0)), _NOT_ZERO)
    typical_level = level_at(floors, data.full_phi(), power.max(axis=1, keepdims=True)).min(axis=1)
    of_prices = block(loads * price_unit, np.broadcast_to(conditions, loads.shape), data.cap_row[:, n], data.cap_rows)
    of_mu = block(level / typical_level[k], conditions, k, links)
    of_eta = block(-np.ones(len(k)), conditions, k, links)
    matrix = hstack([of_prices, of_mu, of_eta]).tocsr()
    target = _known_terms(data, nats, total, levels)[k, n]

    scale = np.maximum(total, [least_total(data, link) for link in range(links)])
    sending = (power > slack * scale[:, None])[k, n]
    below_mask = (power < data.mask * (1 - slack))[k, n]
    tight_caps = data.cap_load(power) > 1 - slack
    tight_budgets = total > data.budget * (1 - slack)
    tight_minimums = nats < data.min_rate * (1 + slack)
    unknowns = _least_worst_misfit(
        sides=vstack([matrix[sending], -matrix[below_mask]]),
        limits=np.concatenate([target[sending], -target[below_mask]]),
        free=np.concatenate([tight_caps, tight_budgets, tight_minimums]),
    )
    return None if unknowns is None else np.maximum(unknowns[: data.cap_rows], 0.0) * price_unit


def _known_terms(data: GameData, nats: Array, total: Array, levels: Array) -> Array:
    """(K, N): ``1 - level * (nu + own price)``. A link that minimises its power has no 1, and a watt's worth for nu."""
    minimises = data.form == POWER
    nu = np.where(minimises, data.nats_per_watt, 0.0)
    np.divide(nats, data.psi + total, out=nu, where=data.form == ENERGY)
    usable_levels = np.where(np.isfinite(levels), levels, 0.0)
    return np.where(minimises, 0.0, 1.0)[:, None] - usable_levels * (nu[:, None] + data.price)


def _least_worst_misfit(sides: Any, limits: Array, free: NDArray[np.bool_]) -> Array | None:
    """The ``x >= 0``, zero unless ``free``, that minimises ``t >= 0`` in ``sides @ x - t <= limits``."""
    cost = np.append(np.zeros(len(free)), 1.0)
    misfit_column = -np.ones((sides.shape[0], 1))
    bounds = [(0, None if each else 0) for each in [*free, True]]
    fit = linprog(cost, hstack([sides, misfit_column]), limits, bounds=bounds, options=_LP_OPTIONS)
    return fit.x[:-1] if fit.success else None
