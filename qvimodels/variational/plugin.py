"""IPOPT behind Pyomo's solver interface."""

import math
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, Self

import cyipopt
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.tee import capture_output
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.variational import ipopt
from qvimodels.variational.program import Program
from qvimodels.variational.search import GAP_TOLERANCE, Answer, Search

NAME = "qvimodels.ipopt"
_FAILURES = {
    ipopt.INFEASIBLE: TerminationCondition.infeasible,
    ipopt.DIVERGING: TerminationCondition.unbounded,
    ipopt.ITERATION_LIMIT: TerminationCondition.maxIterations,
    ipopt.STOPPED: TerminationCondition.maxTimeLimit,
    ipopt.CPU_LIMIT: TerminationCondition.maxTimeLimit,
    ipopt.WALL_LIMIT: TerminationCondition.maxTimeLimit,
}


class IpoptSolver:
    """Solves smooth Pyomo models, with or without `Complementarity`, and leaves them untransformed.

    ``options`` go to IPOPT, apart from ``complementarity_tol`` (the largest gap that counts as none)
    and ``restarts`` (further attempts where a gap is left). A second solve of the same model reuses
    the derivatives, unless its structure has changed.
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
        return False

    def version(self) -> tuple[int, ...]:
        return tuple(cyipopt.IPOPT_VERSION)

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
    ) -> Any:
        """Solve ``model`` from its present values. No files are written, so the last two have no effect."""
        if not model.is_constructed():
            raise InputError("the model is abstract. Call create_instance() and solve the result.")
        began = time.monotonic()
        settings = ({"print_level": 5} if tee else {}) | dict(self.options) | dict(options or {})
        tolerance = check.scalar("complementarity_tol", settings.pop("complementarity_tol", GAP_TOLERANCE))
        restarts = check.count("restarts", settings.pop("restarts", 6), 0)
        if self._program is None or not self._program.is_current(model):
            self._program = Program(model)
        search = Search(self._program, settings, tolerance, began + (timelimit or math.inf))
        with ExitStack() as stack:
            if tee:  # IPOPT writes to the process's standard output, which a notebook does not show.
                stack.enter_context(capture_output(sys.stdout, capture_fd=True))
            answer = search.solve(restarts=restarts)
        results = _results(self._program, answer, time.monotonic() - began)
        if results.solver.status == SolverStatus.error:  # IPOPT has no point to offer, so the model keeps its own.
            return results
        if load_solutions:
            search.load(answer)
            _load_suffixes(self._program, answer)
        else:
            _attach_solution(results, self._program, answer)
        return results


def _results(program: Program, answer: Answer, seconds: float) -> Any:
    results, iterate = SolverResults(), answer.iterate
    solver, problem = results.solver, results.problem
    solver.name, solver.message, solver.id, solver.time = NAME, iterate.message, iterate.code, seconds
    solver.iterations, solver.complementarity_gap = answer.iterations, answer.gap
    if answer.solved:
        solver.status, solver.termination_condition = SolverStatus.ok, TerminationCondition.optimal
    elif iterate.code in ipopt.CONVERGED:
        solver.status, solver.termination_condition = SolverStatus.warning, TerminationCondition.other
        solver.message = f"IPOPT stopped at a point with a complementarity gap of {answer.gap:.3g}."
    else:
        solver.status = SolverStatus.warning if iterate.code in _FAILURES else SolverStatus.error
        solver.termination_condition = _FAILURES.get(iterate.code, TerminationCondition.solverFailure)
    problem.name, problem.sense = program.model.name, pyo.maximize if program.sense < 0 else pyo.minimize
    problem.number_of_variables, problem.number_of_constraints = (len(program.variables), len(program.constraints))
    problem.number_of_objectives = int(program.objective is not None)
    if answer.solved and program.objective is not None:
        bound = "lower_bound" if program.sense < 0 else "upper_bound"
        setattr(problem, bound, _objective_value(program, answer))
    return results


def _objective_value(program: Program, answer: Answer) -> float:
    constants = program.constants()
    constants[1] = 0.0
    return program.sense * float(program.cost(answer.iterate.x, constants)[0])


def _suffixes(program: Program, answer: Answer) -> dict[str, list[tuple[Any, float]]]:
    """Each multiplier as the objective's derivative in that bound, which is Pyomo's convention."""
    iterate, sense = answer.iterate, program.sense
    return {
        name: list(zip(components, values.tolist(), strict=False))
        for name, components, values in (
            ("dual", program.constraints, -sense * iterate.duals),
            ("ipopt_zL_out", program.variables, sense * iterate.lower_duals),
            ("ipopt_zU_out", program.variables, -sense * iterate.upper_duals),
        )
    }


def _load_suffixes(program: Program, answer: Answer) -> None:
    for name, values in _suffixes(program, answer).items():
        suffix = program.model.component(name)
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            suffix.clear_all_values()
            suffix.update(values)


def _attach_solution(results: Any, program: Program, answer: Answer) -> None:
    """Put the solution where ``model.solutions.load_from(results)`` looks for it."""
    solution, symbols = Solution(), SymbolMap()
    solution.status = SolutionStatus.optimal if answer.solved else SolutionStatus.other
    for variable, value in zip(program.variables, answer.iterate.x.tolist(), strict=False):
        solution.variable[symbols.getSymbol(variable, str)] = {"Value": value}
    for name, values in _suffixes(program, answer).items():
        entries = solution.constraint if name == "dual" else solution.variable
        for component, value in values:
            entries.setdefault(symbols.getSymbol(component, str), {})["Dual" if name == "dual" else name] = value
    if program.objective is not None:
        solution.objective[symbols.getSymbol(program.objective, str)] = {"Value": _objective_value(program, answer)}
    results.solution.insert(solution)
    results._smap = symbols
