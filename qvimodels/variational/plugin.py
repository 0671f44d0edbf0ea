"""IPOPT behind Pyomo's solver interface."""

import math
import shlex
import time
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, OutOfTime
from qvimodels.variational.checks.kkt import TOLERANCE
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt import run
from qvimodels.variational.ipopt.log import ipopt_log
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.multistart import CheckedPoint, Multistart
from qvimodels.variational.program import Program
from qvimodels.variational.pyomo_interface import suffixes

NAME = "qvimodels.ipopt"
_LIMITS = {
    run.ITERATION_LIMIT: TerminationCondition.maxIterations,
    run.STOPPED: TerminationCondition.maxTimeLimit,
    run.CPU_LIMIT: TerminationCondition.maxTimeLimit,
    run.WALL_LIMIT: TerminationCondition.maxTimeLimit,
}


class IpoptSolver:
    """Solves smooth Pyomo models, with or without `Complementarity`, and leaves them untransformed.

    "Optimal" means that the KKT conditions hold to rounding at the point returned, and that no direction leads
    downhill from it. ``options`` go to IPOPT, apart from ``complementarity_tol`` (the share of an equation's
    smallest term that rounding may leave open) and ``restarts`` (further starts while the check fails).
    A second solve of the same model reuses the derivatives, unless its structure has changed.
    """

    name = NAME

    def __init__(self, options: Mapping[str, Any] | None = None, **unused: Any) -> None:
        self.options = Bunch(**(options or {}))
        self._program: Program | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._program = None

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return run.version()

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        self.options.update(_parsed(options))

    def config_block(self, init: bool = False) -> Any:
        """The settings of the command ``pyomo solve``."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init=init)[0]

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | str | None = None,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
        logfile: str | PathLike[str] | None = None,
        options_string: str = "",
        suffixes: Iterable[str] = (),
        report_timing: bool = False,
        warmstart: bool = False,
    ) -> Any:
        """Solve ``model``, or one block of it, from its present values.

        ``warmstart`` also starts from the multipliers in its suffixes. Every multiplier is always returned, and
        no file but the log is written, so ``suffixes``, ``symbolic_solver_labels`` and ``keepfiles`` change nothing.
        """
        if not model.parent_component().is_constructed():
            raise InputError("the model is abstract. Call create_instance() and solve the result.")
        began = time.monotonic()
        given = {"option_file_name": "ipopt.opt"} | ({"warm_start_init_point": "yes"} if warmstart else {})
        given |= dict(self.options) | _parsed(options or {}) | _parsed(options_string or "")
        settings: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
        deadline = began + float(settings.pop("timelimit", None) or timelimit or math.inf)
        if self._program is None or not self._program.is_current(model):
            try:
                self._program = Program(model, deadline)
            except OutOfTime:
                return _declined()
        instance, translated = Instance(self._program), time.monotonic()
        with ipopt_log(tee, logfile) as verbosity:
            outcome, solved, search = _solve(model, instance, verbosity | settings, deadline)
        results = _results(model, instance, outcome, solved)
        results.solver.iterations, results.solver.time = search.iterations, time.monotonic() - began
        results.solver.translation_time, results.solver.ipopt_time = translated - began, search.seconds
        if report_timing:
            print(f"      {translated - began:6.2f} seconds required for translation")
            print(f"      {time.monotonic() - translated:6.2f} seconds required for solver")
        if results.solver.status != SolverStatus.error:  # Otherwise there is no point to offer.
            _deliver(model, results, instance, outcome, load_solutions)
        return results


def _parsed(options: Mapping[str, Any] | str) -> dict[str, Any]:
    if not isinstance(options, str):
        return dict(options)
    words = [word.partition("=") for word in shlex.split(options)]
    if not all(sign for _, sign, _ in words):
        raise InputError(f"the options {options!r} must be written as name=value, with spaces between them.")
    return {name: int(value) if value.isdigit() else _number_or_text(value) for name, _, value in words}


def _number_or_text(value: str) -> float | str:
    try:
        return float(value)
    except ValueError:
        return value


def _solve(
    model: Any, instance: Instance, settings: dict[str, Any], deadline: float
) -> tuple[CheckedPoint, bool, IpoptRunner]:
    program = instance.program
    tolerance = check.scalar("complementarity_tol", settings.pop("complementarity_tol", TOLERANCE))
    restarts = check.count("restarts", settings.pop("restarts", 6), 0)
    if settings.get("nlp_scaling_method") == "user-scaling":  # The factors are applied before IPOPT sees the model.
        settings["nlp_scaling_method"] = "none"
    start = instance.start(program.values()) if program.pairs else program.values()
    scale, multipliers = suffixes.given_scale(model, program), suffixes.given_multipliers(model, program)
    search = IpoptRunner(instance, settings, deadline)
    outcome = Multistart(search, tolerance).solve(
        restarts, run.IpoptInput(start, instance.bounds, 0.0, scale, multipliers)
    )
    return outcome, outcome.solved and not (instance.bounds[0] > instance.bounds[1]).any(), search


def _verdict(instance: Instance, outcome: CheckedPoint) -> tuple[Any, Any, str]:
    """For a point that fails the check."""
    (x, code, message, _, _), warning = outcome.iterate, SolverStatus.warning
    if code in _LIMITS:
        return warning, _LIMITS[code], message
    if not outcome.feasible and (code == run.INFEASIBLE or not instance.program.size):
        return warning, TerminationCondition.infeasible, "No feasible point was found, from any start that was tried."
    first = instance.cost(instance.start(instance.program.values()))
    if (
        code == run.DIVERGING
        and outcome.feasible
        and instance.cost(x) < -1e6 * (abs(first) if math.isfinite(first) else 1)
    ):
        return warning, TerminationCondition.unbounded, message
    if code < 0 and not math.isfinite(outcome.error):
        return SolverStatus.error, TerminationCondition.solverFailure, message
    gap = f", and a complementarity gap of {instance.gap(x):.3g}" if instance.gap(x) else ""
    flaw = outcome.flaw or "some bounds contradict each other"
    message = f"The best point has a relative KKT residual of {outcome.error:.2g}{gap}, and {flaw}."
    return warning, TerminationCondition.other, message


def _declined() -> Any:
    results = SolverResults()
    solver = results.solver
    solver.name, solver.message = NAME, "The derivatives would take longer than the time limit."
    solver.status, solver.termination_condition = SolverStatus.warning, TerminationCondition.maxTimeLimit
    return results


def _results(model: Any, instance: Instance, outcome: CheckedPoint, solved: bool) -> Any:
    results, program = SolverResults(), instance.program
    solver, problem = results.solver, results.problem
    passed = (
        SolverStatus.ok,
        TerminationCondition.optimal,
        f"The KKT conditions hold to a share of {outcome.error:.1e}.",
    )
    solver.name, solver.id, solver.build = NAME, outcome.iterate.code, run.build()
    solver.status, solver.termination_condition, message = passed if solved else _verdict(instance, outcome)
    solver.message = f"{message} It ran {run.build()}."
    solver.complementarity_gap, solver.kkt_residual = instance.gap(outcome.iterate.x), outcome.error
    problem.name, problem.sense = model.name, pyo.maximize if program.sense < 0 else pyo.minimize
    problem.number_of_variables, problem.number_of_constraints = len(program.variables), len(program.constraints)
    problem.number_of_objectives = int(program.objective is not None)
    if solved and program.objective is not None:
        setattr(problem, "lower_bound" if program.sense < 0 else "upper_bound", instance.objective(outcome.iterate.x))
    return results


def _deliver(model: Any, results: Any, instance: Instance, outcome: CheckedPoint, load: bool) -> None:
    """Load the point, or put it where ``model.solutions.load_from(results)`` looks for it."""
    program, x = instance.program, outcome.iterate.x
    solution, symbols = Solution(), SymbolMap()
    optimal = results.solver.termination_condition == TerminationCondition.optimal
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.other
    if load:
        program.load(x)
        suffixes.load_multipliers(model, instance, outcome)
    for variable, value in zip(program.variables, x.tolist(), strict=False):
        solution.variable[symbols.getSymbol(variable, str)] = {"Value": value}
    for name, values in suffixes.multipliers(instance, outcome).items():
        entries = solution.constraint if name == "dual" else solution.variable
        for component, value in values:
            entries.setdefault(symbols.getSymbol(component, str), {})["Dual" if name == "dual" else name] = value
    if program.objective is not None:
        solution.objective[symbols.getSymbol(program.objective, str)] = {"Value": instance.objective(x)}
    if not load:
        results.solution.insert(solution)
        results._smap = symbols
    elif hasattr(model, "solutions"):  # That is where `pyomo solve` takes its report from.
        model.solutions.clear()
        model.solutions.add_symbol_map(symbols)
        model.solutions.add_solution(solution, id(symbols))
