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

_PARAMETERS_OF_FORM = {"kkt": (), "qvi": (), "priced": ("gamma",), "penalised": ("rho", "alpha")}


def cvxpy_problem(game: Game, link: int, power: ArrayLike, *, budget: bool = True) -> Any:
    """A fresh CVXPY program for one link's best response.

    A rate link gets problem (5). An energy link gets (66); with `Custom` constraints it gets (5), priced at its best
    efficiency.

    Parameters
    ----------
    link : int
        The one that responds.
    power : (links, subchannels)
        What it responds to, in watts.
    budget : bool
        If False, an energy link gets (23), which has no budget.

    Returns
    -------
    object
        Its ``problem`` is the ``cvxpy.Problem``. After that is solved, its ``power()`` gives the watts.
    """
    from qvimodels.convex.best_response import program_for
    from qvimodels.convex.link_problem import link_problem_of

    require_game(game)
    k = check.link_index("link", link, game.links)
    situation = link_problem_of(game, k, checked.allocation("power", power, game.noise.shape))
    if not (budget or game.is_energy[k]):
        raise InputError(
            f"link {k} maximises its {game.objectives[k]}, and only an energy link has a problem (23) without a budget."
        )
    if not budget:
        situation = situation._replace(link=situation.link._replace(budget=math.inf))
    return program_for(situation)


def pyomo_model(
    game: Game,
    form: str = "kkt",
    *,
    gamma: ArrayLike | None = None,
    rho: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
) -> Any:
    """The game as a Pyomo complementarity model, for the solver ``"qvimodels.ipopt"``.

    Parameters
    ----------
    form : str
        ``"kkt"`` is each link's own KKT system, ``"qvi"`` is Eqs. (106) to (108), ``"priced"`` is Eq. (56), and
        ``"penalised"`` is Eq. (49).
    gamma : float or (links,)
        The prices of the form ``"priced"``, in nats per watt.
    rho, alpha : float or (links,)
        The weights of the penalties, and the estimates of the multipliers, of the form ``"penalised"``.

    Returns
    -------
    pyomo.environ.ConcreteModel
        Its ``power[k, n]`` is in watts.
    """
    from qvimodels.complementarity.models import GameModel

    require_game(game)
    require_model_size(game)
    if form not in _PARAMETERS_OF_FORM:
        raise unknown("form", form, _PARAMETERS_OF_FORM)
    if form != "kkt":
        require_papers_game(game, f"the form {form!r}")
    for name, value in ("gamma", gamma), ("rho", rho), ("alpha", alpha):
        if value is not None and name not in _PARAMETERS_OF_FORM[form]:
            raise InputError(f"the form {form!r} takes no {name}.")
    base_form: Any = "qvi" if form == "penalised" else form
    built = GameModel(game, base_form, typical_powers(links_of(game)))
    if form == "priced":
        built.set_gamma(check.per_link("gamma", gamma, game.links, zero=True))
    if form == "penalised":
        multipliers = check.per_link("alpha", 0.0 if alpha is None else alpha, game.links, zero=True)
        built.penalise(check.per_link("rho", rho, game.links), multipliers)
    return built.model
