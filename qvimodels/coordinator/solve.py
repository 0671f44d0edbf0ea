"""`solve`: check the arguments, run a method, and let the certificate give the status."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from qvimodels.coordinator.backend import BACKENDS, choose_backend
from qvimodels.coordinator.certificate import CLOSED_FORM_TOL, CVXPY_TOL, IPOPT_TOL, assess
from qvimodels.coordinator.infeasibility import prove_infeasible, shortfalls
from qvimodels.coordinator.methods import auto, best_response, homotopy, ncp, newton, spa
from qvimodels.coordinator.options import BestResponseOptions, HomotopyOptions, NCPOptions, SPAOptions
from qvimodels.coordinator.results import Equilibrium, Status, Step, Trace
from qvimodels.coordinator.run import Run, logger
from qvimodels.game import validation as check
from qvimodels.game.errors import InputError, SolveError, unknown
from qvimodels.game.game import Game, require_game
from qvimodels.game.scaling import require_model_size

Options = BestResponseOptions | NCPOptions | SPAOptions | HomotopyOptions
# Each method's backends, and the type of its options.
METHODS: dict[str, tuple[tuple[str, ...], Any]] = {
    "auto": (BACKENDS, None),
    "best_response": (BACKENDS, BestResponseOptions),
    "ncp": (BACKENDS, NCPOptions),
    "spa": (BACKENDS, SPAOptions),
    "kkt": (("modelled",), None),
    "qvi": (("modelled",), None),
    "homotopy": (("closed_form",), HomotopyOptions),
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
) -> Equilibrium:
    """Find a Nash equilibrium of ``game``, and certify it.

    Parameters
    ----------
    method : ``"auto"``, ``"best_response"``, ``"ncp"``, ``"spa"``, ``"kkt"``, ``"qvi"``, ``"homotopy"`` or
        ``"newton"``. Only ``"auto"`` moves on to another
    backend : ``"closed_form"`` or ``"modelled"``; by default the closed form wherever there is one
    start : (K, N) watts. The homotopy has a beginning of its own, and takes none
    tol : what the certificate allows; by default 1e-9 in closed form, 1e-6 with IPOPT alone, 1e-4 with CVXPY
    strict : raise `SolveError` rather than return a result that is not solved
    trace : keep each step in ``result.trace``
    options : the method's `BestResponseOptions`, `NCPOptions`, `SPAOptions` or `HomotopyOptions`
    max_iterations, time_limit : stop after so many steps, or seconds. Time is checked between steps
    callback : called with each `Step`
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
        None if start is None else check.allocation("start", start, game.noise.shape),
        None if max_iterations is None else check.count("max_iterations", max_iterations),
        None if time_limit is None else check.scalar("time_limit", time_limit),
        trace,
        callback,
    )
    if method == "auto" and backend == "closed_form":
        auto.closed_form(run)
    else:
        if backend == "modelled":
            require_model_size(game._data)
        run.proof = prove_infeasible(game)
        if not run.proof:
            _dispatch(run, method, backend, options)
    result = _conclude(run, method, backend, options)
    if strict and not result.solved:
        raise SolveError(result.message, result)
    return result


def _conclude(run: Run, method: str, backend: str, options: Any) -> Equilibrium:
    point = run.best or assess(run.game, run.initial_power(), run.tol)
    method = run.best_method or method
    steps = f"{run.iterations} step{'' if run.iterations == 1 else 's'}"
    route = f"{' > '.join(run.route)} ({backend.replace('_', ' ')})"
    if point.certificate.ok and run.best is not None:
        status, message = Status.SOLVED, f"Solved by {route} in {steps}."
    elif run.proof:
        status, message = Status.INFEASIBLE, f"Infeasible. {run.proof}"
    else:
        advice = run.advice
        if run.exhausted:
            limit = (
                f"time_limit of {run.time_limit:g} s" if run.timed_out else f"max_iterations of {run.max_iterations}"
            )
            advice = f"It stopped at the {limit}."
        numbers = f"residual {point.certificate.residual:.1e}, violation {point.certificate.violation:.1e}"
        parts = f"Not converged after {steps} of {route}: {numbers}.", shortfalls(run.game, point), advice
        status, message = Status.NOT_CONVERGED, " ".join(part for part in parts if part)
    logger.info("%s", message)
    trace = None if run.steps is None else Trace(run.steps)
    return Equilibrium(
        run.game, point, status, message, method, backend, tuple(run.route), run.iterations, trace, options
    )


def _route(game: Game, method: str, backend: str | None, options: Options | None) -> tuple[str, Any]:
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    backends, kind = METHODS[method]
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
    if backend == "closed_form":
        return CLOSED_FORM_TOL
    return IPOPT_TOL if method in ("kkt", "qvi", "spa", "auto") and not game.has_custom else CVXPY_TOL


def _dispatch(run: Run, method: str, backend: str, options: Any) -> None:
    if method == "auto":
        auto.modelled(run)
    elif method == "best_response":
        (best_response.closed_form if backend == "closed_form" else best_response.modelled)(run, options)
    elif method == "ncp":
        ncp.solve(run, backend, options)
    elif method == "spa":
        spa.solve(run, backend, options)
    elif method == "homotopy":
        homotopy.solve(run, options)
    elif method == "newton":
        newton.solve(run)
    else:
        from qvimodels.coordinator.methods import kkt

        kkt.solve(run, "kkt" if method == "kkt" else "qvi")
