"""One link's best response, from either backend."""

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import SolveError
from qvimodels.common.validation import Array
from qvimodels.coordinator.inner_vi.closed_form import choose_backend
from qvimodels.coordinator.methods import formula
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import links_of


def best_response(game: Game, link: int, power: ArrayLike, backend: str | None = None) -> Array:
    """The allocation (N,), in watts, that serves ``link`` best while the others keep ``power`` (K, N).

    Under shared caps the link may use the room that the others leave. ``backend`` is ``"closed_form"``
    or ``"modelled"`` (CVXPY); by default the closed form wherever the game has one. Raises `SolveError`
    if no allocation meets the link's constraints.
    """
    require_game(game)
    k, given = check.link_index("link", link, game.links), checked.allocation("power", power, game.noise.shape)
    # A user's formula is what this function is there to be compared with.
    if choose_backend(game, backend or ("modelled" if game.has_custom else None)) == "modelled":
        from qvimodels.convex.best_response import best_response_in_game

        found = best_response_in_game(game, k, given)
        best = None if found is None else found.power
    else:
        best = _closed_form(game, k, given)
    if best is None:
        raise SolveError(f"link {k} has no best response to these powers: no allocation meets its constraints.")
    return best


def _closed_form(game: Game, k: int, power: Array) -> Array | None:
    links, best = links_of(game), formula.reply(game, k, power)
    fits = (links.cap_matrix(k) @ best <= links.cap_room(k, power) + 1e-9).all()
    nats = np.log1p(best / links.measure(k, power).floor).sum()
    return best if fits and nats >= links[k].required_rate * (1 - 1e-9) else None
