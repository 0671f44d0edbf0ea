"""`solve`: check the arguments, run a method, and let the certificate give the status."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.closed_form.data import require_closed_form
from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, SolveError, unknown
from qvimodels.common.progress import showing
from qvimodels.common.status import Status
from qvimodels.coordinator.backends.choice import choose_backend
from qvimodels.coordinator.certificate import CLOSED_FORM_TOL, CVXPY_TOL, assess_without_prices
from qvimodels.coordinator.formula_route import has_replies, is_concave, was_always_modelled
from qvimodels.coordinator.infeasibility import prove_infeasible
from qvimodels.coordinator.methods.table import METHODS, Method
from qvimodels.coordinator.options import BestResponseOptions, HomotopyOptions, NCPOptions, PivotingOptions
from qvimodels.coordinator.results import Equilibrium, Step
from qvimodels.coordinator.run import Run
from qvimodels.coordinator.status import result_of
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import require_model_size
from qvimodels.variational.penalty import SPAOptions

Options = BestResponseOptions | NCPOptions | SPAOptions | HomotopyOptions | PivotingOptions
_QUICKLY_MODELLED = 1024  # gains; the modelled routes take up to a minute or so to give up on a game of this size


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
    method
        ``"auto"``, ``"best_response"``, ``"ncp"``, ``"spa"``, ``"kkt"``, ``"qvi"``, ``"pivoting"``, ``"homotopy"`` or
        ``"newton"``. Only ``"auto"`` moves on to another.
    backend
        ``"closed_form"`` or ``"modelled"``. By default the closed form wherever there is one.
    start : (K, N)
        Watts. It is returned if it is certified and the method does no better. The homotopy has a beginning of its
        own, and takes none.
    tol
        What the certificate allows. By default 1e-9 in closed form, which includes compiled formulas; 1e-6 with IPOPT
        alone; and 1e-4 with CVXPY or a ``reply``.
    strict
        Raise `SolveError` rather than return a result that is neither solved nor approximate.
    trace
        Keep each step in ``result.trace``.
    options
        The method's `BestResponseOptions`, `NCPOptions`, `SPAOptions`, `PivotingOptions` or `HomotopyOptions`.
    max_iterations, time_limit
        Stop after so many steps, or seconds. Time is checked between steps.
    callback
        Called with each `Step`.
    nash_gap
        Where no exact equilibrium is found quickly, accept a feasible point at which no link can gain more than this
        share of its utility. Its status is APPROXIMATE, and it is not ``solved``.
    effort
        Scales the work after which ``"auto"`` and ``"pivoting"`` give up.
    """
    require_game(game)
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    chosen = METHODS[method]
    backend_name = _checked_backend(game, method, backend)
    options = _checked_options(method, options)
    if start is not None and chosen.refuses_start:
        raise InputError(f'method="{method}" takes no start. {chosen.refuses_start}')
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {callback!r}, but must be a function of one Step.")
    nash_gap, effort = checked_search(nash_gap, effort)
    new_run = partial(
        Run,
        game,
        start=None if start is None else checked.allocation("start", start, game.noise.shape),
        max_iterations=None if max_iterations is None else check.count("max_iterations", max_iterations),
        time_limit=None if time_limit is None else check.scalar("time_limit", time_limit),
        trace=trace,
        callback=callback,
        nash_gap=nash_gap,
        effort=effort,
    )
    tol = None if tol is None else check.scalar("tol", tol)
    run = new_run(backend_name, tol or _default_tol(game, chosen, backend_name))

    if chosen.fast_path and run.compiled:
        chosen.fast_path(run)
    if not _solved_without_outage(run):
        with showing(run.describe):
            _run_method(run, chosen, options)
    if run.on_formulas and backend is None and _is_left_to_the_models(run, chosen):
        run = _by_the_models(run, new_run("modelled", tol or CVXPY_TOL), chosen, options)
    result = result_of(run, method, options, searched=chosen.searches and (run.compiled or run.on_formulas))
    if strict and result.status not in (Status.SOLVED, Status.APPROXIMATE):
        raise SolveError(result.message, result)
    return result


def checked_search(nash_gap: float | None, effort: float) -> tuple[float | None, float]:
    """The two arguments that say how far a search goes, checked."""
    if nash_gap is not None:
        nash_gap = check.scalar("nash_gap", nash_gap)
        if nash_gap >= 1:
            raise InputError(
                f"nash_gap is {nash_gap:g}, but it is a share, below 1. For {nash_gap:g}%, give {nash_gap / 100:g}."
            )
    is_default = type(effort) is float and effort == 1  # The check would be a good part of a small game's time.
    return nash_gap, effort if is_default else check.scalar("effort", effort)


def _checked_backend(game: Game, name: str, backend: str | None) -> str:
    method = METHODS[name]
    if method.require:
        method.require(game, f'method="{name}"')
    lacks_kernels = method.needs_kernels and game.has_custom
    if backend is None and len(method.backends) == 1:
        backend = method.backends[0]
    elif backend is None and lacks_kernels:
        backend = "modelled"
    backend = choose_backend(game, backend)
    if backend not in method.backends:
        raise InputError(f'method="{name}" runs only on backend="{method.backends[0]}".')
    if lacks_kernels and backend == "closed_form":
        require_closed_form(game, f'method="{name}" on this backend', 'Use backend="modelled".')
    return backend


def _checked_options(name: str, options: Options | None) -> Any:
    kind = METHODS[name].options
    if options is None:
        return None if kind is None else kind()
    if type(options) is not kind:
        wanted = kind.__name__ if kind else "no options"
        raise InputError(f'method="{name}" takes {wanted}, but got {type(options).__name__}.')
    return options


def _default_tol(game: Game, method: Method, backend: str) -> float:
    if game.has_custom:
        return CLOSED_FORM_TOL if backend == "closed_form" and not has_replies(game) else CVXPY_TOL
    return CLOSED_FORM_TOL if backend == "closed_form" else method.modelled_tol


def _is_left_to_the_models(run: Run, method: Method) -> bool:
    """Whether compiled formulas have failed on a concave game that the modelled routes may solve to their ``tol``."""
    game = run.game
    if run.solved or run.proof or run.near_enough or run.timed_out or "modelled" not in method.backends:
        return False
    if run.lacks_only_a_proof and run.best is not None and np.any(run.best.utility == -np.inf):
        return False  # The global search found no powers at which some utility is defined.
    if was_always_modelled(game):
        return _fits_the_models(game)
    return is_concave(game) and game.gains.size <= _QUICKLY_MODELLED and not run.exhausted


def _fits_the_models(game: Game) -> bool:
    try:
        require_model_size(game)
    except InputError:
        return False
    return True


def _by_the_models(failed: Run, run: Run, method: Method, options: Any) -> Run:
    """Give ``run`` the time that is left. Returns it if it has an answer, and otherwise the one that ``failed``."""
    run.deadline = failed.deadline
    run.route += failed.route
    with showing(run.describe):
        _run_method(run, method, options)
    return run if run.solved or run.proof or run.near_enough else failed


def _solved_without_outage(run: Run) -> bool:
    if run.best is None or not run.solved:
        return False
    return not (run.game.constraints and run.best.outage(run.game).any())


def _run_method(run: Run, method: Method, options: Any) -> None:
    if run.backend_name == "modelled":
        require_model_size(run.game)
    if method.searches and _accept_start(run):
        return
    # The fast path is cheaper than a proof of infeasibility, so its method looks for one only where that fails.
    if not (method.fast_path and (run.compiled or run.on_formulas)):
        run.proof = prove_infeasible(run.game)
        if run.proof and run.assess(run.initial_power()).certificate.violation <= run.tol:
            run.proof = None  # The limits are out of reach only by less than the tolerance.
    if not run.proof:
        with run.stage_may_fail():
            method.solve(run, options)
    # A method that is named for study, or to check another, first takes steps of its own.
    if not (method.searches or run.solved):
        _accept_start(run)


def _accept_start(run: Run) -> bool:
    """Take the caller's start as the answer, if it is certified."""
    if run.start is None:
        return False
    start = run.start.copy()
    point = run.assess(start) if run.has_global_certificate else assess_without_prices(run.game, start, run.tol)
    if not point.certificate.ok:
        return False
    run.begin("start")
    run.record_start(point.power)
    run.offer(point)
    return True
