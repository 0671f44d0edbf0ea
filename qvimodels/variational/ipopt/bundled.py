"""The IPOPT inside CasADi, behind the same callbacks as cyipopt, for where that cannot be imported."""

from typing import Any

import casadi as ca

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array

_CODES = {
    "Solve_Succeeded": 0, "Solved_To_Acceptable_Level": 1, "Infeasible_Problem_Detected": 2,
    "Search_Direction_Becomes_Too_Small": 3, "Diverging_Iterates": 4, "User_Requested_Stop": 5,
    "Feasible_Point_Found": 6, "Maximum_Iterations_Exceeded": -1, "Restoration_Failed": -2,
    "Maximum_CpuTime_Exceeded": -4, "Maximum_WallTime_Exceeded": -5, "Invalid_Option": -12,
}  # fmt: skip


class _Watch(ca.Callback):
    """Asks after each iteration whether to go on."""

    def __init__(self, callbacks: Any) -> None:
        super().__init__()
        self._callbacks, self._count = callbacks, -1
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        self._count += 1
        return [int(not self._callbacks.intermediate(0, self._count))]


def solve(
    callbacks: Any, start: Array, limits: tuple[Array, ...], guess: tuple[Array, ...], options: dict[str, Any]
) -> tuple[Array, Array, int, str]:
    program, (sizes, rows, _), spare = callbacks.program, callbacks.scale, callbacks.spare
    cost = float(callbacks.scale.cost)
    x, unused, factor, duals = ca.MX.sym("x", len(start)), ca.MX.sym("p", 0), ca.MX.sym("o"), ca.MX.sym("l", len(rows))
    at = x[: program.size] * ca.DM(sizes), ca.DM(callbacks.constants)
    widen, shrink = (
        ca.horzcat(ca.diag(ca.DM(sizes)), ca.DM(program.size, spare)),
        ca.diag(ca.DM(1 / rows)) if len(rows) else ca.DM(0, 0),
    )
    objective, bodies = ca.densify(program.cost.function(*at) / cost), ca.mtimes(shrink, program.bodies.function(*at))
    gradient = ca.densify(ca.mtimes(widen.T, program.gradient.function(*at)) / cost)
    jacobian = ca.mtimes([shrink, program.jacobian.function(*at), widen])
    hessian = ca.mtimes([widen.T, program.hessian.function(*at, ca.mtimes(shrink, duals), factor / cost).T, widen])
    watch = _Watch(callbacks)
    settings = {
        "grad_f": ca.Function("gradient", [x, unused], [objective, gradient]),
        "jac_g": ca.Function("jacobian", [x, unused], [bodies, jacobian]),
        "hess_lag": ca.Function("hessian", [x, unused, factor, duals], [hessian]),
        "iteration_callback": watch,
        "ipopt": options,
        "no_nlp_grad": True,
        **dict.fromkeys(
            ["print_time", "show_eval_warnings", "calc_lam_p", "warn_initial_bounds", "inputs_check"], False
        ),
    }
    try:
        solver = ca.nlpsol("bundled", "ipopt", {"x": x, "f": objective, "g": ca.densify(bodies)}, settings)
        given = dict(zip(("lbx", "ubx", "lbg", "ubg"), limits, strict=True))
        found = solver(x0=start, lam_g0=guess[0], lam_x0=guess[2] - guess[1], **given)
    except RuntimeError as error:
        if "option" not in str(error).lower():
            raise
        raise InputError(
            f"IPOPT refused an option: {str(error).strip().splitlines()[-1].split(': ', 1)[-1]}"
        ) from error
    status = solver.stats()["return_status"]
    return (
        found["x"].full().ravel(),
        found["lam_g"].full().ravel(),
        _CODES.get(status, -13),
        status.replace("_", " ") + ".",
    )
