"""One link's best response, from either backend."""

from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.choice import choose_backend, make_backend
from qvimodels.coordinator.formula_route import has_tape
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game


def best_response(game: Game, link: int, power: ArrayLike, backend: str | None = None) -> Array:
    """The allocation that serves one link best while the others keep their powers.

    Under shared caps the link may use the room that the others leave.

    Parameters
    ----------
    link
        Its index, from 0.
    power : (K, N)
        Watts.
    backend
        ``"closed_form"`` or ``"modelled"`` (CVXPY). By default the closed form wherever the game has one.

    Returns
    -------
    (N,)
        Watts.

    Raises
    ------
    SolveError
        If no allocation meets the link's constraints.
    """
    require_game(game)
    k = check.link_index("link", link, game.links)
    given = checked.allocation("power", power, game.noise.shape)
    if not backend:
        # Not a user's reply: that is what this function is there to be compared with.
        is_compiled = not game.has_custom or (has_tape(game) and not game.limits.rows)
        chosen = make_backend(game, "closed_form" if is_compiled else choose_backend(game, "modelled"), replies=False)
    elif choose_backend(game, backend) == "closed_form" and game.has_custom and game.limits.rows:
        raise InputError('under caps, a formula\'s best response within the room left needs backend="modelled".')
    else:
        chosen = make_backend(game, backend)
    best = chosen.best_response(k, given)
    if best is None:
        raise SolveError(f"link {k} has no best response to these powers: no allocation meets its constraints.")
    return best
