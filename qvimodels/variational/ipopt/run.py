"""One run of IPOPT on an `Instance`: through cyipopt, or failing that with the build that CasADi bundles."""

from collections.abc import Mapping
from contextlib import closing
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.variational.instance import Instance
from qvimodels.variational.interrupts import held_interrupts
from qvimodels.variational.ipopt import bundled, codes
from qvimodels.variational.ipopt.options import typed_options
from qvimodels.variational.ipopt.scaled_program import IpoptInput, IpoptResult, ScaledProgram


@cache
def _cyipopt() -> Any:
    """The module, or None where it cannot be imported."""
    try:
        return import_module("cyipopt")
    except (ImportError, OSError):
        return None


def ipopt_version() -> tuple[int, ...]:
    return tuple(_cyipopt().IPOPT_VERSION) if _cyipopt() else bundled.VERSION


def ipopt_build() -> str:
    """Which IPOPT runs, in words."""
    if not _cyipopt():
        return "the IPOPT bundled with CasADi"
    version = ".".join(map(str, ipopt_version()))
    return f"IPOPT {version} through cyipopt"


def run_ipopt(instance: Instance, given: IpoptInput, options: Mapping[str, Any], deadline: float) -> IpoptResult:
    """The point at which IPOPT stops, in the model's units. ``deadline`` is a reading of `time.monotonic`."""
    no_multipliers = np.zeros(instance.program.row_count)
    if given.bounds.contradictory or instance.row_bounds.contradictory:
        return IpoptResult(given.start, no_multipliers, codes.INFEASIBLE, "The bounds cannot be met.")
    is_fixed = given.bounds.lower == given.bounds.upper
    if is_fixed.all():  # There is nothing for IPOPT to do, and it would refuse.
        return IpoptResult(given.bounds.lower.copy(), no_multipliers, codes.SOLVED, "No variable is free.")

    solve = _solve_through_cyipopt if _cyipopt() else bundled.solve
    # cyipopt drops an exception raised in a callback, or lets IPOPT go on with unfilled arrays and crash.
    with held_interrupts() as interrupts, np.errstate(all="ignore"):
        scaled = ScaledProgram(instance, given, deadline, interrupts)
        result = solve(scaled, typed_options(options))
    if result.code == codes.BAD_OPTION:
        raise InputError(f"IPOPT refused the options {dict(options)}: {result.message}")
    return result._replace(
        x=np.where(is_fixed, given.bounds.lower, scaled.unscaled(result.x)),
        multipliers=result.multipliers * scaled.scale.cost / scaled.scale.rows,
    )


def _solve_through_cyipopt(scaled: ScaledProgram, options: dict[str, Any]) -> IpoptResult:
    """The result is still scaled."""
    problem = _cyipopt().Problem(
        n=len(scaled.start),
        m=scaled.program.row_count,
        problem_obj=scaled,
        lb=scaled.bounds.lower,
        ub=scaled.bounds.upper,
        cl=scaled.row_bounds.lower,
        cu=scaled.row_bounds.upper,
    )
    with closing(problem):
        for name, value in options.items():
            try:
                problem.add_option(name, value)
            except (TypeError, OverflowError):
                raise InputError(f"IPOPT has no option {name!r} that takes the value {value!r}.") from None
        warm = scaled.multipliers
        x, info = problem.solve(scaled.start, lagrange=warm.rows, zl=warm.lower_bounds, zu=warm.upper_bounds)
    return IpoptResult(
        x=x,
        multipliers=info["mult_g"],
        code=info["status"],
        message=info["status_msg"].decode(),
        iterations=scaled.iterations,
    )
