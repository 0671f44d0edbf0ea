"""One run of IPOPT on an `Instance`: through cyipopt, or failing that the build that CasADi bundles."""

import re
import time
from collections.abc import Mapping
from contextlib import closing
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance
from qvimodels.variational.interrupts import held_interrupts
from qvimodels.variational.ipopt import bundled
from qvimodels.variational.numerics.scaling import Scale
from qvimodels.variational.program import Bounds

# IPOPT's return codes.
SOLVED, ACCEPTABLE, INFEASIBLE, TINY_STEP, DIVERGING, STOPPED, FEASIBLE_POINT = range(7)
ITERATION_LIMIT, CPU_LIMIT, WALL_LIMIT, BAD_OPTION = -1, -4, -5, -12
CONVERGED = (SOLVED, ACCEPTABLE, FEASIBLE_POINT)
# Without a name, IPOPT would obey any ipopt.opt in the working folder.
_QUIET = {"print_level": 0, "sb": "yes", "check_derivatives_for_naninf": "yes", "option_file_name": ""}
# IPOPT's integer options. Given the other kind of number, it complains on standard output.
_INTEGER = re.compile(
    r".*(_iter|_iters|print_level|_trigger|_steps|_nemin|_pivot_order|_max_levels|_corrections|_msglvl)|max_soc|soc_method"
    r"|max_filter_resets|derivative_test_first_index|limited_memory_max_\w+|num_linear_variables|watchdog_trial_iter_max"
    r"|mumps_(mem_percent|scaling|permuting_scaling)|ma57_(block_size|node_amalgamation|small_pivot_flag)"
    r"|ma77_(buffer_.page|file_size|maxstore)|pardiso_iter_(coarse_size|max_row_fill)"
)


class IpoptResult(NamedTuple):
    x: Array
    code: int
    message: str
    iterations: int
    duals: Array  # of the rows, with IPOPT's signs


class IpoptInput(NamedTuple):
    """What a run starts from. ``multipliers`` are those of the rows, the lower and the upper bounds."""

    start: Array
    bounds: Bounds
    penalties: Array | float = 0.0
    scale: Scale | None = None
    multipliers: tuple[Array, Array, Array] | None = None


@cache
def _cyipopt() -> Any:
    try:
        return import_module("cyipopt")
    except (ImportError, OSError):
        return None


def build() -> str:
    """Which IPOPT runs."""
    return f"IPOPT {'.'.join(map(str, version()))} through cyipopt" if _cyipopt() else "the IPOPT bundled with CasADi"


def version() -> tuple[int, ...]:
    return tuple(_cyipopt().IPOPT_VERSION) if _cyipopt() else (3, 14)


class _Callbacks:
    """The scaled program, with ``spare`` idle variables at the end.

    With no more variables than equations IPOPT ignores the objective, or refuses, even if they are dependent.
    """

    def __init__(
        self, instance: Instance, task: IpoptInput, spare: int, deadline: float, interrupts: list[BaseException]
    ) -> None:
        program = self.program = instance.program
        self.scale = task.scale or Scale(np.ones(program.size), np.ones(program.rows), 1.0)
        self.constants, self.spare = instance.constants.copy(), spare
        self.constants[: program.pairs] = (
            task.penalties * self.scale.cost / self.scale.variables[instance.columns].prod(axis=1)
        )
        (rows, columns), (first, second), sizes = (
            program.jacobian.structure,
            program.hessian.structure,
            self.scale.variables,
        )
        self._slopes, self._bends = sizes[columns] / self.scale.rows[rows], sizes[first] * sizes[second]
        self._deadline, self._interrupts, self.iterations = deadline, interrupts, 0

    def unscaled(self, x: Array) -> Array:
        return x[: self.program.size] * self.scale.variables

    def objective(self, x: Array) -> float:
        return float(self.program.cost(self.unscaled(x), self.constants)[0]) / self.scale.cost

    def gradient(self, x: Array) -> Array:
        slopes = self.program.gradient(self.unscaled(x), self.constants) * self.scale.variables / self.scale.cost
        return np.append(slopes, np.zeros(self.spare)) if self.spare else slopes

    def constraints(self, x: Array) -> Array:
        return self.program.bodies(self.unscaled(x), self.constants) / self.scale.rows

    def jacobian(self, x: Array) -> Array:
        return self.program.jacobian(self.unscaled(x), self.constants) * self._slopes

    def jacobianstructure(self) -> tuple[Any, ...]:
        return self.program.jacobian.structure

    def hessian(self, x: Array, duals: Array, factor: float) -> Array:
        weights = duals / self.scale.rows, factor / self.scale.cost
        return self.program.hessian(self.unscaled(x), self.constants, *weights) * self._bends

    def hessianstructure(self) -> tuple[Any, ...]:
        return self.program.hessian.structure

    def intermediate(self, mode: int, iteration: int, *progress: Any) -> bool:
        self.iterations = iteration
        return not self._interrupts and time.monotonic() < self._deadline


def run_ipopt(instance: Instance, task: IpoptInput, options: Mapping[str, Any], deadline: float) -> IpoptResult:
    program, (lower, upper), (low, high) = instance.program, task.bounds, instance.row_bounds
    if (lower > upper).any() or (low > high).any():
        return IpoptResult(task.start, INFEASIBLE, "The bounds cannot be met.", 0, np.zeros(program.rows))
    if (lower == upper).all():  # There is nothing for IPOPT to do, and it would refuse.
        return IpoptResult(lower.copy(), SOLVED, "No variable is free.", 0, np.zeros(program.rows))
    excess = int((low == high).sum() - (lower < upper).sum())
    spare, typed = (
        max(excess + program.has_cost, 0),
        {name: _typed(name, value) for name, value in (_QUIET | dict(options)).items()},
    )
    # cyipopt drops an exception raised in a callback, or lets IPOPT go on with unfilled arrays and crash.
    with held_interrupts() as interrupts, np.errstate(all="ignore"):
        callbacks = _Callbacks(instance, task, spare, deadline, interrupts)
        sizes, rows, cost = callbacks.scale

        def padded(values: Array, idle: float) -> Array:
            return np.append(values, np.full(spare, idle))

        duals, *on_bounds = task.multipliers or (0 * rows, 0 * sizes, 0 * sizes)
        guess = duals * rows / cost, *(padded(each * sizes / cost, 0.0) for each in on_bounds)
        limits = padded(lower / sizes, -1.0), padded(upper / sizes, 1.0), low / rows, high / rows
        solve = _through_cyipopt if _cyipopt() else bundled.solve
        x, duals, code, message = solve(callbacks, padded(task.start / sizes, 0.0), limits, guess, typed)
    if code == BAD_OPTION:
        raise InputError(f"IPOPT refused the options {dict(options)}: {message}")
    x = np.where(lower == upper, lower, callbacks.unscaled(x))
    return IpoptResult(x, code, message, callbacks.iterations, duals * cost / rows)


def _through_cyipopt(
    callbacks: _Callbacks, start: Array, limits: tuple[Array, ...], guess: tuple[Array, ...], options: dict[str, Any]
) -> tuple[Array, Array, int, str]:
    with closing(_cyipopt().Problem(len(start), len(limits[2]), callbacks, *limits)) as problem:
        for name, value in options.items():
            try:
                problem.add_option(name, value)
            except (TypeError, OverflowError):
                raise InputError(f"IPOPT has no option {name!r} that takes the value {value!r}.") from None
        x, info = problem.solve(start, *guess)
    return x, info["mult_g"], info["status"], info["status_msg"].decode()


def _typed(name: str, value: Any) -> Any:
    """IPOPT tells integers from reals, where Pyomo's users write ``max_cpu_time=10`` or ``tol="1e-9"``."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    try:
        number = float(value)
    except (TypeError, ValueError):
        return value
    return int(number) if _INTEGER.fullmatch(name) and number.is_integer() else number
