"""One run of IPOPT on a `Program`, through cyipopt."""

import time
from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple

import cyipopt
import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.variational.interrupts import held_interrupts
from qvimodels.variational.program import Program

# IPOPT's return codes.
SOLVED, ACCEPTABLE, INFEASIBLE, DIVERGING, STOPPED, FEASIBLE_POINT = 0, 1, 2, 4, 5, 6
ITERATION_LIMIT, CPU_LIMIT, WALL_LIMIT, BAD_OPTION = -1, -4, -5, -12
CONVERGED = (SOLVED, ACCEPTABLE, FEASIBLE_POINT)
_QUIET = {"print_level": 0, "sb": "yes", "check_derivatives_for_naninf": "yes"}


class Iterate(NamedTuple):
    x: Array
    code: int
    message: str
    iterations: int
    duals: Array  # of the rows, then of the lower and the upper bounds, with IPOPT's signs
    lower_duals: Array
    upper_duals: Array


class _Callbacks:
    def __init__(self, program: Program, constants: Array, deadline: float, interrupts: list[BaseException]) -> None:
        self._program, self._constants, self._deadline, self._interrupts = program, constants, deadline, interrupts
        self.iterations = 0

    def objective(self, x: Array) -> float:
        return float(self._program.cost(x, self._constants)[0])

    def gradient(self, x: Array) -> Array:
        return self._program.gradient(x, self._constants)

    def constraints(self, x: Array) -> Array:
        return self._program.bodies(x, self._constants)

    def jacobian(self, x: Array) -> Array:
        return self._program.jacobian(x, self._constants)

    def jacobianstructure(self) -> tuple[Any, ...]:
        return self._program.jacobian.structure

    def hessian(self, x: Array, duals: Array, factor: float) -> Array:
        return self._program.hessian(x, self._constants, duals, factor)

    def hessianstructure(self) -> tuple[Any, ...]:
        return self._program.hessian.structure

    def intermediate(self, mode: int, iteration: int, *progress: Any) -> bool:
        self.iterations = iteration
        return not self._interrupts and time.monotonic() < self._deadline


def run_ipopt(
    program: Program,
    start: Array,
    constants: Array,
    bounds: tuple[Array, Array],
    options: Mapping[str, Any],
    deadline: float,
) -> Iterate:
    lower, upper = program.row_bounds()
    if not program.size or (bounds[0] > bounds[1]).any() or (lower > upper).any():
        bodies = program.bodies(start, constants)  # There is nothing for IPOPT to do, and it would refuse.
        holds = not program.size and ((lower - 1e-9 <= bodies) & (bodies <= upper + 1e-9)).all()
        code, message = (SOLVED, "No variable is free.") if holds else (INFEASIBLE, "The bounds cannot be met.")
        return Iterate(start, code, message, 0, np.zeros(program.rows), 0 * start, 0 * start)
    # cyipopt drops an exception raised in a callback, or lets IPOPT go on with unfilled arrays and crash.
    with held_interrupts() as interrupts:
        callbacks = _Callbacks(program, constants, deadline, interrupts)
        with closing(cyipopt.Problem(program.size, program.rows, callbacks, *bounds, lower, upper)) as problem:
            for name, value in (_QUIET | dict(options)).items():
                _set_option(problem, name, value)
            x, info = problem.solve(start)
    message = info["status_msg"].decode()
    if info["status"] == BAD_OPTION:
        raise InputError(f"IPOPT refused the options {dict(options)}: {message}")
    return Iterate(x, info["status"], message, callbacks.iterations, info["mult_g"], info["mult_x_L"], info["mult_x_U"])


def _set_option(problem: Any, name: str, value: Any) -> None:
    """IPOPT tells integers from reals, where Pyomo's users write ``max_cpu_time=10`` or ``tol="1e-9"``."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        value = "yes" if value else "no"
    forms = [value]
    try:
        number = float(value)
        forms = [number] if isinstance(value, float) or not number.is_integer() else [int(number), number]
        forms += [int(number)] if number.is_integer() else []
    except (TypeError, ValueError):
        pass
    for form in forms:
        try:
            problem.add_option(name, form)
            return
        except (TypeError, OverflowError):
            continue
    raise InputError(f"IPOPT has no option {name!r} that takes the value {value!r}.")
