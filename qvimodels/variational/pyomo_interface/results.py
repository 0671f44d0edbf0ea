"""A checked point as Pyomo's results object, and as values in the model."""

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from qvimodels.variational.checks.point import CheckedPoint
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt import codes
from qvimodels.variational.ipopt.run import ipopt_build
from qvimodels.variational.pyomo_interface.suffixes import SuffixValues, found_multipliers, load_suffixes
from qvimodels.variational.translation.statement import MAXIMISE

_UNBOUNDED = 1e6  # how many times its size at the start a diverging cost must fall below zero


class _Termination(NamedTuple):
    condition: Any
    message: str
    status: Any = SolverStatus.warning


def solver_results(solver_name: str, model: Any, instance: Instance, point: CheckedPoint) -> Any:
    """The sections ``solver`` and ``problem``. `deliver_solution` adds the point."""
    program = instance.program
    termination = _termination(instance, point)
    results = SolverResults()

    solver = results.solver
    solver.name = solver_name
    solver.id = point.run.code
    solver.build = ipopt_build()
    solver.status = termination.status
    solver.termination_condition = termination.condition
    solver.message = f"{termination.message} It ran {ipopt_build()}."
    solver.complementarity_gap = instance.complementarity_gap(point.x)
    solver.kkt_residual = point.residual

    problem = results.problem
    problem.name = model.name
    problem.sense = pyo.maximize if program.sense == MAXIMISE else pyo.minimize
    problem.number_of_variables = len(program.variables)
    problem.number_of_constraints = len(program.constraints)
    problem.number_of_objectives = int(program.objective is not None)
    if termination.condition == TerminationCondition.optimal and program.objective is not None:
        if program.sense == MAXIMISE:
            problem.lower_bound = instance.objective(point.x)
        else:
            problem.upper_bound = instance.objective(point.x)
    return results


def results_without_a_run(solver_name: str) -> Any:
    """For a model that could not be differentiated within the time limit."""
    results = SolverResults()
    results.solver.name = solver_name
    results.solver.message = "The derivatives would take longer than the time limit."
    results.solver.status = SolverStatus.warning
    results.solver.termination_condition = TerminationCondition.maxTimeLimit
    return results


def deliver_solution(model: Any, results: Any, instance: Instance, point: CheckedPoint, *, load: bool) -> None:
    """Load the point, or put it where ``model.solutions.load_from(results)`` looks for it."""
    if results.solver.status == SolverStatus.error:  # There is no point to offer.
        return
    multipliers = found_multipliers(instance, point)
    symbols = SymbolMap()
    solution = _solution(instance, point, multipliers, symbols)
    is_optimal = results.solver.termination_condition == TerminationCondition.optimal
    solution.status = SolutionStatus.optimal if is_optimal else SolutionStatus.other
    if not load:
        results.solution.insert(solution)
        results._smap = symbols
        return
    instance.program.load(point.x)
    load_suffixes(model, multipliers)
    if hasattr(model, "solutions"):  # That is where `pyomo solve` takes its report from.
        model.solutions.clear()
        model.solutions.add_symbol_map(symbols)
        model.solutions.add_solution(solution, id(symbols))


def _solution(instance: Instance, point: CheckedPoint, multipliers: SuffixValues, symbols: Any) -> Any:
    """Pyomo's record of the values, under the names that it adds to ``symbols``."""
    program = instance.program
    solution = Solution()
    for variable, value in zip(program.variables, point.x.tolist(), strict=False):
        solution.variable[symbols.getSymbol(variable, str)] = {"Value": value}
    for suffix, entries in multipliers.items():
        for component, value in entries:
            symbol = symbols.getSymbol(component, str)
            if suffix == "dual":
                solution.constraint[symbol] = {"Dual": value}
            else:
                solution.variable[symbol][suffix] = value
    if program.objective is not None:
        solution.objective[symbols.getSymbol(program.objective, str)] = {"Value": instance.objective(point.x)}
    return solution


def _termination(instance: Instance, point: CheckedPoint) -> _Termination:
    """Only the check makes a point optimal. IPOPT's code serves to explain a failure."""
    run = point.run
    if point.solved and not instance.bounds.contradictory:
        message = f"The KKT conditions hold to a share of {point.residual:.1e}."
        return _Termination(TerminationCondition.optimal, message, SolverStatus.ok)
    if run.code == codes.ITERATION_LIMIT:
        return _Termination(TerminationCondition.maxIterations, run.message)
    if run.code in codes.TIME_LIMITS:
        return _Termination(TerminationCondition.maxTimeLimit, run.message)
    if not point.feasible and (run.code == codes.INFEASIBLE or not instance.program.column_count):
        message = "No feasible point was found, from any start that was tried."
        return _Termination(TerminationCondition.infeasible, message)
    if _looks_unbounded(instance, point):
        return _Termination(TerminationCondition.unbounded, run.message)
    if run.code < 0 and not math.isfinite(point.residual):  # IPOPT's errors have the negative codes.
        return _Termination(TerminationCondition.solverFailure, run.message, SolverStatus.error)
    return _Termination(TerminationCondition.other, _description_of_failure(instance, point))


def _looks_unbounded(instance: Instance, point: CheckedPoint) -> bool:
    """Whether IPOPT diverged to a feasible point with ``cost < -_UNBOUNDED * |cost at the start|``."""
    if point.run.code != codes.DIVERGING or not point.feasible:
        return False
    first_cost = instance.cost(instance.starting_point(instance.program.values()))
    size = abs(first_cost) if math.isfinite(first_cost) else 1.0
    return instance.cost(point.x) < -_UNBOUNDED * size


def _description_of_failure(instance: Instance, point: CheckedPoint) -> str:
    gap = instance.complementarity_gap(point.x)
    gap_clause = f", and a complementarity gap of {gap:.3g}" if gap else ""
    flaw = point.flaw or "some bounds contradict each other"
    return f"The best point has a relative KKT residual of {point.residual:.2g}{gap_clause}, and {flaw}."
