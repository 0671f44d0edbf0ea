"""`solve`: check the arguments, run a method, and let the certificate give the status."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from qvimodels.closed_form.data import require_closed_form
from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, SolveError, unknown
from qvimodels.common.progress import showing
from qvimodels.common.status import Status
from qvimodels.coordinator.certificate import CLOSED_FORM_TOL, CVXPY_TOL, IPOPT_TOL, best_assessment
from qvimodels.coordinator.infeasibility import prove_infeasible
from qvimodels.coordinator.inner_vi.closed_form import BACKENDS, choose_backend
from qvimodels.coordinator.inner_vi.protocol import require_papers_game
from qvimodels.coordinator.methods import auto, best_response, formula, homotopy, ncp, newton, spa
from qvimodels.coordinator.options import BestResponseOptions, HomotopyOptions, NCPOptions, PivotingOptions
from qvimodels.coordinator.results import Equilibrium, Step
from qvimodels.coordinator.run import Run
from qvimodels.coordinator.status import conclude
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import require_model_size
from qvimodels.variational.penalty import SPAOptions

Options = BestResponseOptions | NCPOptions | SPAOptions | HomotopyOptions | PivotingOptions
# Each method's backends, and the type of its options.
METHODS: dict[str, tuple[tuple[str, ...], Any]] = {
    "auto": (BACKENDS, None),
    "best_response": (BACKENDS, BestResponseOptions),
    "ncp": (BACKENDS, NCPOptions),
    "spa": (BACKENDS, SPAOptions),
    "kkt": (("modelled",), None),
    "qvi": (("modelled",), None),
    "homotopy": (("closed_form",), HomotopyOptions),
    "pivoting": (("closed_form",), PivotingOptions),
    "newton": (("closed_form",), None),
}


def solve(
    game: Game,
    method: str = "auto",
    backend: str | None = None,
    start: ArrayLike | None = None,
    tol: float | None = None,
    strict: bool = True,
    trace: bool = False,
    *,
    options: Options | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Step], object] | None = None,
    nash_gap: float | None = None,
    effort: float = 1.0,
) -> Equilibrium:
    """Find a Nash equilibrium of ``game``, and certify it.

    Parameters
    ----------
    method : ``"auto"``, ``"best_response"``, ``"ncp"``, ``"spa"``, ``"kkt"``, ``"qvi"``, ``"pivoting"``,
        ``"homotopy"`` or ``"newton"``. Only ``"auto"`` moves on to another
    backend : ``"closed_form"`` or ``"modelled"``; by default the closed form wherever there is one
    start : (K, N) watts; it is returned if it is certified and the method does no better. The homotopy has
        a beginning of its own, and takes none
    tol : what the certificate allows; by default 1e-9 in closed form, 1e-6 with IPOPT alone, 1e-4 with CVXPY
    strict : raise `SolveError` rather than return a result that is neither solved nor approximate
    trace : keep each step in ``result.trace``
    options : the method's `BestResponseOptions`, `NCPOptions`, `SPAOptions`, `PivotingOptions` or
        `HomotopyOptions`
    max_iterations, time_limit : stop after so many steps, or seconds. Time is checked between steps
    callback : called with each `Step`
    nash_gap : where no exact equilibrium is found quickly, accept a feasible point at which no link can gain
        more than this share of its utility. Its status is APPROXIMATE, and it is not ``solved``
    effort : scales the work after which ``"auto"`` and ``"pivoting"`` give up
    """
    require_game(game)
    backend, options = _route(game, method, backend, options)
    if start is not None and method == "homotopy":
        raise InputError('method="homotopy" takes no start. For another path, pass HomotopyOptions(seed=...).')
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {callback!r}, but must be a function of one Step.")
    run = Run(
        game,
        _default_tol(game, method, backend) if tol is None else check.scalar("tol", tol),
        None if start is None else checked.allocation("start", start, game.noise.shape),
        None if max_iterations is None else check.count("max_iterations", max_iterations),
        None if time_limit is None else check.scalar("time_limit", time_limit),
        trace,
        callback,
        *checked_search(nash_gap, effort),
    )
    if method == "auto" and backend == "closed_form" and not game.has_custom:
        auto.at_once(run)
    if not (run.solved and run.best) or (game.constraints and run.best.outage(run.game).any()):
        with showing(run.describe):
            _search(run, method, backend, options)
    result = conclude(run, method, backend, options)
    if strict and result.status not in (Status.SOLVED, Status.APPROXIMATE):
        raise SolveError(result.message, result)
    return result


def checked_search(nash_gap: float | None, effort: float) -> tuple[float | None, float]:
    if nash_gap is not None and (nash_gap := check.scalar("nash_gap", nash_gap)) >= 1:
        raise InputError(
            f"nash_gap is {nash_gap:g}, but it is a share, below 1. For {nash_gap:g}%, give {nash_gap / 100:g}."
        )
    return nash_gap, 1.0 if type(effort) is float and effort == 1 else check.scalar("effort", effort)


def _search(run: Run, method: str, backend: str, options: Any) -> None:
    if backend == "modelled":
        require_model_size(run.game)
    # A method that is named for study, or to check another, must first take steps of its own.
    if method in ("auto", "pivoting") and _accept_start(run):
        return
    if method == "auto" and backend == "closed_form" and not run.game.has_custom:
        auto.closed_form(run)
        return
    run.proof = prove_infeasible(run.game)
    if not run.proof:
        with run.stage_may_fail():
            _dispatch(run, method, backend, options)
    if not run.solved:
        _accept_start(run)


def _accept_start(run: Run) -> bool:
    point = None if run.start is None else best_assessment(run.game, run.start.copy(), run.tol)
    if point is None or not point.certificate.ok:
        return False
    run.begin("start")
    run.record_start(point.power)
    run.offer(point)
    return True


def _route(game: Game, method: str, backend: str | None, options: Options | None) -> tuple[str, Any]:
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    backends, kind = METHODS[method]
    if method in ("spa", "ncp", "qvi"):
        require_papers_game(game, f'method="{method}"')
    elif method in ("pivoting", "homotopy"):
        require_closed_form(game, f'method="{method}"')
    backend = choose_backend(game, backends[0] if backend is None and len(backends) == 1 else backend)
    if backend not in backends:
        raise InputError(f'method="{method}" runs only on backend="{backends[0]}".')
    if options is None:
        return backend, kind and kind()
    if type(options) is not kind:
        wanted = kind.__name__ if kind else "no options"
        raise InputError(f'method="{method}" takes {wanted}, but got {type(options).__name__}.')
    return backend, options


def _default_tol(game: Game, method: str, backend: str) -> float:
    if backend == "closed_form" and not game.has_custom:
        return CLOSED_FORM_TOL
    return IPOPT_TOL if method in ("kkt", "qvi", "spa", "auto") and not game.has_custom else CVXPY_TOL


def _dispatch(run: Run, method: str, backend: str, options: Any) -> None:
    if backend == "closed_form" and run.game.has_custom:
        _on_formulas(run, method, options)
    elif method == "auto":
        auto.modelled(run)
    elif method == "best_response":
        (best_response.closed_form if backend == "closed_form" else best_response.modelled)(run, options)
    elif method == "ncp":
        ncp.solve(run, backend, options)
    elif method == "spa":
        spa.solve(run, backend, options)
    elif method == "homotopy":
        homotopy.solve(run, options)
    elif method == "pivoting":
        auto.pivoting_alone(run, options)
    elif method == "newton":
        newton.solve(run)
    else:
        from qvimodels.coordinator.methods import kkt

        kkt.solve(run, "kkt" if method == "kkt" else "qvi")


def _on_formulas(run: Run, method: str, options: Any) -> None:
    if method == "best_response":
        formula.sweeps(run, options, run.initial_power())
    elif method == "newton":
        formula.newton(run, run.initial_power())
    elif not formula.auto(run):
        require_model_size(run.game)
        auto.modelled(run)
