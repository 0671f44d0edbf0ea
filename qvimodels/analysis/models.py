"""The CVXPY and Pyomo models themselves, to read or to extend."""

import math
from typing import Any

from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.coordinator.inner_vi.protocol import require_papers_game
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import links_of, require_model_size
from qvimodels.game.scaling import typical_powers

_FORMS = {"kkt": (), "qvi": (), "priced": ("gamma",), "penalised": ("rho", "alpha")}


def cvxpy_problem(game: Game, link: int, power: ArrayLike, *, budget: bool = True) -> Any:
    """A fresh program for ``link``'s best response to ``power``. Its ``problem`` is the `cvxpy.Problem`.

    A rate link gets (5). An energy link gets (66), or (23) with ``budget=False``; with `Custom`
    constraints it gets (5) priced at its best efficiency. After a solve, ``power()`` gives watts.
    """
    from qvimodels.convex.best_response import program_for
    from qvimodels.convex.situation import situation_of

    require_game(game)
    k = check.link_index("link", link, game.links)
    at = situation_of(game, k, checked.allocation("power", power, game.noise.shape))
    if not (budget or game.is_energy[k]):
        raise InputError(
            f"link {k} maximises its {game.objectives[k]}, and only an energy link has a problem (23) without a budget."
        )
    return program_for(at if budget else at._replace(link=at.link._replace(budget=math.inf)))


def pyomo_model(
    game: Game,
    form: str = "kkt",
    *,
    gamma: ArrayLike | None = None,
    rho: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
) -> Any:
    """The game as a Pyomo complementarity model. ``model.power[k, n]`` is in watts.

    ``form`` is ``"kkt"`` (each link's own KKT system), ``"qvi"`` (Eqs. 106 to 108), ``"priced"`` (Eq. 56, at
    ``gamma``) or ``"penalised"`` (Eq. 49, at ``rho`` and ``alpha``). Solve it with ``"qvimodels.ipopt"``.
    """
    from qvimodels.complementarity.models import GameModel

    require_game(game)
    require_model_size(game)
    if form not in _FORMS:
        raise unknown("form", form, _FORMS)
    if form != "kkt":
        require_papers_game(game, f"the form {form!r}")
    for name, value in ("gamma", gamma), ("rho", rho), ("alpha", alpha):
        if value is not None and name not in _FORMS[form]:
            raise InputError(f"the form {form!r} takes no {name}.")
    built = GameModel(
        game, "kkt" if form == "kkt" else "priced" if form == "priced" else "qvi", typical_powers(links_of(game))
    )
    if form == "priced":
        built.charge(check.per_link("gamma", gamma, game.links, zero=True))
    if form == "penalised":
        shift = check.per_link("alpha", 0.0 if alpha is None else alpha, game.links, zero=True)
        built.penalise(check.per_link("rho", rho, game.links), shift)
    return built.model
