"""The methods that `solve` can be asked for."""

from collections.abc import Callable
from typing import Any, NamedTuple

from qvimodels.closed_form.data import require_closed_form
from qvimodels.coordinator.backends.base import BACKENDS
from qvimodels.coordinator.inner_vi.protocol import require_papers_game
from qvimodels.coordinator.methods import auto, best_response, homotopy, kkt, ncp, newton, pivoting, spa
from qvimodels.coordinator.options import BestResponseOptions, HomotopyOptions, NCPOptions, PivotingOptions
from qvimodels.coordinator.run import Run
from qvimodels.coordinator.tolerances import CVXPY_TOL, IPOPT_TOL
from qvimodels.game.game import Game
from qvimodels.variational.penalty import SPAOptions

CLOSED_FORM = ("closed_form",)
MODELLED = ("modelled",)


class Method(NamedTuple):
    """A method's function, and what `solve` must know to call it."""

    solve: Callable[[Run, Any], None]  # takes the run and the options
    options: type | None = None  # the class of its options
    backends: tuple[str, ...] = BACKENDS
    require: Callable[[Game, str], None] | None = None  # refuses a game that it does not cover; is given its name
    needs_kernels: bool = False  # its closed form does not run on a user's own formula
    modelled_tol: float = CVXPY_TOL  # the default tolerance on the modelled backend
    searches: bool = False  # it only wants an answer: a certified start will do, and else the least Nash gap
    fast_path: Callable[[Run], None] | None = None  # tried first, where the kernels cover the game
    refuses_start: str = ""  # if it takes no start, what to do instead


METHODS = {
    "auto": Method(auto.solve, modelled_tol=IPOPT_TOL, searches=True, fast_path=auto.in_one_call),
    "best_response": Method(best_response.solve, BestResponseOptions),
    "ncp": Method(ncp.solve, NCPOptions, require=require_papers_game, needs_kernels=True),
    "spa": Method(spa.solve, SPAOptions, require=require_papers_game, needs_kernels=True, modelled_tol=IPOPT_TOL),
    "kkt": Method(kkt.solve_kkt, backends=MODELLED, modelled_tol=IPOPT_TOL),
    "qvi": Method(kkt.solve_qvi, backends=MODELLED, require=require_papers_game, modelled_tol=IPOPT_TOL),
    "homotopy": Method(
        homotopy.solve,
        HomotopyOptions,
        backends=CLOSED_FORM,
        require=require_closed_form,
        refuses_start="For another path, pass HomotopyOptions(seed=...).",
    ),
    "pivoting": Method(
        pivoting.solve, PivotingOptions, backends=CLOSED_FORM, require=require_closed_form, searches=True
    ),
    "newton": Method(newton.solve, backends=CLOSED_FORM),
}
