"""The IPOPT inside CasADi, for where cyipopt cannot be imported."""

from typing import Any

import casadi as ca

from qvimodels.common.errors import InputError
from qvimodels.variational.ipopt import codes
from qvimodels.variational.ipopt.scaled_program import IpoptResult, ScaledProgram

VERSION = (3, 14)
_CODE_OF_STATUS = {
    "Solve_Succeeded": codes.SOLVED,
    "Solved_To_Acceptable_Level": codes.ACCEPTABLE,
    "Infeasible_Problem_Detected": codes.INFEASIBLE,
    "Search_Direction_Becomes_Too_Small": codes.TINY_STEP,
    "Diverging_Iterates": codes.DIVERGING,
    "User_Requested_Stop": codes.STOPPED,
    "Feasible_Point_Found": codes.FEASIBLE_POINT,
    "Maximum_Iterations_Exceeded": codes.ITERATION_LIMIT,
    "Restoration_Failed": codes.RESTORATION_FAILED,
    "Maximum_CpuTime_Exceeded": codes.CPU_LIMIT,
    "Maximum_WallTime_Exceeded": codes.WALL_LIMIT,
    "Invalid_Option": codes.BAD_OPTION,
}
# CasADi is to print, check and differentiate nothing of its own accord.
_CASADI_SETTINGS = {
    "no_nlp_grad": True,
    "calc_lam_p": False,
    "inputs_check": False,
    "print_time": False,
    "show_eval_warnings": False,
    "warn_initial_bounds": False,
}


class _IterationCallback(ca.Callback):
    """Asks the program after each iteration whether to go on."""

    def __init__(self, scaled: ScaledProgram) -> None:
        super().__init__()
        self._scaled = scaled
        self._iteration = 0
        self.construct("after_iteration", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        must_stop = not self._scaled.intermediate(mode=0, iteration=self._iteration)
        self._iteration += 1
        return [int(must_stop)]


def solve(scaled: ScaledProgram, options: dict[str, Any]) -> IpoptResult:
    """The result is still scaled."""
    problem, derivatives = _symbolic_program(scaled)
    callback = _IterationCallback(scaled)
    settings = _CASADI_SETTINGS | derivatives | {"iteration_callback": callback, "ipopt": options}
    try:
        solver = ca.nlpsol("bundled", "ipopt", problem, settings)
        found = solver(
            x0=scaled.start,
            lam_g0=scaled.multipliers.rows,
            lam_x0=scaled.multipliers.upper_bounds - scaled.multipliers.lower_bounds,
            lbx=scaled.bounds.lower,
            ubx=scaled.bounds.upper,
            lbg=scaled.row_bounds.lower,
            ubg=scaled.row_bounds.upper,
        )
    except RuntimeError as error:
        if "option" not in str(error).lower():
            raise
        last_line = str(error).strip().splitlines()[-1]
        reason = last_line.split(": ", 1)[-1]
        raise InputError(f"IPOPT refused an option: {reason}") from error
    status = solver.stats()["return_status"]
    return IpoptResult(
        x=found["x"].full().ravel(),
        multipliers=found["lam_g"].full().ravel(),
        code=_CODE_OF_STATUS.get(status, codes.INVALID_NUMBER),
        message=status.replace("_", " ") + ".",
        iterations=scaled.iterations,
    )


def _symbolic_program(scaled: ScaledProgram) -> tuple[dict[str, Any], dict[str, Any]]:
    """The problem and its derivatives, under the keys of `casadi.nlpsol`.

    This is the scaling of `ScaledProgram`'s callbacks once more, in the symbols that `casadi.nlpsol` takes.
    """
    program = scaled.program
    scale = scaled.scale
    cost_size = float(scale.cost)
    x = ca.MX.sym("x", len(scaled.start))
    no_parameters = ca.MX.sym("p", 0)
    cost_factor = ca.MX.sym("o")
    multipliers = ca.MX.sym("l", program.row_count)

    arguments = (x[: program.column_count] * ca.DM(scale.variables), ca.DM(scaled.constants))
    dummy_columns = ca.DM(program.column_count, scaled.dummy_count)
    column_scaling = ca.horzcat(ca.diag(ca.DM(scale.variables)), dummy_columns)
    row_scaling = ca.diag(ca.DM(1 / scale.rows)) if program.row_count else ca.DM(0, 0)

    cost = ca.densify(program.cost.function(*arguments) / cost_size)
    bodies = ca.mtimes(row_scaling, program.bodies.function(*arguments))
    gradient = ca.densify(ca.mtimes(column_scaling.T, program.gradient.function(*arguments)) / cost_size)
    jacobian = ca.mtimes([row_scaling, program.jacobian.function(*arguments), column_scaling])
    lower_triangle = program.hessian.function(*arguments, ca.mtimes(row_scaling, multipliers), cost_factor / cost_size)
    upper_triangle = ca.mtimes([column_scaling.T, lower_triangle.T, column_scaling])

    problem = {"x": x, "f": cost, "g": ca.densify(bodies)}
    derivatives = {
        "grad_f": ca.Function("gradient", [x, no_parameters], [cost, gradient]),
        "jac_g": ca.Function("jacobian", [x, no_parameters], [bodies, jacobian]),
        "hess_lag": ca.Function("hessian", [x, no_parameters, cost_factor, multipliers], [upper_triangle]),
    }
    return problem, derivatives
