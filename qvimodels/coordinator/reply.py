"""One link's best response, from either backend."""

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.closed_form.market import open_market
from qvimodels.closed_form.residuals import best_within_caps
from qvimodels.closed_form.sweeps import measure_floor
from qvimodels.closed_form.waterfilling import EXACT, link_rate, reply
from qvimodels.common import validation as check
from qvimodels.common.errors import SolveError
from qvimodels.common.validation import Array
from qvimodels.coordinator.backend import choose_backend
from qvimodels.game.game import Game, require_game


def best_response(game: Game, link: int, power: ArrayLike, backend: str | None = None) -> Array:
    """The allocation (N,), in watts, that serves ``link`` best while the others keep ``power`` (K, N).

    Under shared caps the link may use the room that the others leave. ``backend`` is ``"closed_form"``
    or ``"modelled"`` (CVXPY); by default the closed form wherever the game has one. Raises `SolveError`
    if no allocation meets the link's constraints.
    """
    require_game(game)
    k, given = check.link_index("link", link, game.links), check.allocation("power", power, game.noise.shape)
    if choose_backend(game, backend) == "modelled":
        from qvimodels.convex.replies import reply_in_game

        found = reply_in_game(game, k, given)
        best = None if found is None else found.power
    else:
        best = _closed_form(game, k, given)
    if best is None:
        raise SolveError(f"link {k} has no best response to these powers: no allocation meets its constraints.")
    return best


def _closed_form(game: Game, k: int, power: Array) -> Array | None:
    data, floors, best = game._data, np.empty_like(power), np.zeros_like(power)
    measure_floor(data, k, power, floors[k])
    if data.cap_rows:
        best_within_caps(data, k, power, floors, open_market(data), best)
        if (data.cap_load(best) > data.cap_room(k, power) + 1e-9).any():
            return None
    else:
        reply(floors[k], data.mask[k], data.budget[k], data.psi[k], data.min_rate[k], 0.0, EXACT, best[k])
    return best[k].copy() if link_rate(floors[k], best[k]) >= data.required_rate[k] * (1 - 1e-9) else None
