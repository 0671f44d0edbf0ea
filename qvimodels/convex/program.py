"""A link's problem as a DPP program: the rate problem (5), or the fractional program (66) and (23)."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from qvimodels.closed_form.data import Link
from qvimodels.common.errors import SolveError
from qvimodels.common.validation import Array


def _clarabel(tol: float, **more: Any) -> tuple[str, dict[str, Any]]:
    return "CLARABEL", {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol} | more


_NEARLY = {"reduced_tol_gap_abs": 1e-9, "reduced_tol_gap_rel": 1e-9, "reduced_tol_feas": 1e-9}
# Clarabel can stall on exponential cones. Shorter steps usually get past that, and SCS is the last resort.
_ATTEMPTS = (
    _clarabel(1e-13, **_NEARLY),
    _clarabel(1e-13, **_NEARLY, max_step_fraction=0.8, equilibrate_enable=False),
    _clarabel(1e-13, **_NEARLY, max_step_fraction=0.6, min_switch_step_length=1e-3),
    _clarabel(1e-9, **_NEARLY, max_step_fraction=0.9),
    ("SCS", {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 20_000}),
)


def solve_problem(problem: Any, *, once: bool = False) -> bool:
    """Solve to about 1e-9 or better; False if infeasible. ``once`` skips the set-up for later solves."""
    status = "failed"
    for solver, settings in _ATTEMPTS:
        try:
            # By its steps, since `solve` warns of "inaccurate", and a warning cannot be silenced for one thread.
            data, chain, inverse = problem.get_problem_data(solver, ignore_dpp=once, solver_opts=settings)
            solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=dict(settings)), inverse)
        except cp.SolverError:
            continue
        # For Clarabel "inaccurate" means the reduced tolerances above. For SCS it means that it gave up.
        status = solution.status
        if status in (cp.OPTIMAL, cp.INFEASIBLE) or (status, solver) == (cp.OPTIMAL_INACCURATE, "CLARABEL"):
            with np.errstate(all="ignore"):
                problem.unpack(solution)
            return bool(status != cp.INFEASIBLE)
    raise SolveError(f"neither Clarabel nor SCS solved a link's program (status: {status}).")


class Form(NamedTuple):
    """What fixes a program's structure. All else is a parameter."""

    size: int
    fractional: bool
    budget: bool
    mask: bool
    min_rate: bool
    cap_rows: int


class LinkProgram:
    """One link's CVXPY problem, over its usable subchannels, with powers ``unit * y / t``.

    Attributes
    ----------
    problem : the `cvxpy.Problem`
    y, t : the variables of (66), scaled to order 1. In a rate problem ``t`` is the constant 1
    rate : ``t`` times the rate, in nats
    unit : watts for one unit of ``y / t``
    usable : the subchannels that ``y`` stands for
    constraints : the problem's constraints, by name
    """

    def __init__(self, form: Form) -> None:
        self.form, size = form, form.size
        self.unit, self.usable, self.link = 1.0, np.arange(size), Link(0.0, 0.0, 0.0, np.empty(0))
        self.y = cp.Variable(size, nonneg=True, name="y")
        self.t: Any = cp.Variable(nonneg=True, name="t") if form.fractional else cp.Constant(1.0)
        self._parameters: dict[str, Any] = {}
        y, t = self.y, self.t
        # log(1 + g y) = log(a + b y) + log(1 + g), with a + b = 1, keeps the cone's entries near 1 at any SNR.
        inside = self._new("a", size) * t + cp.multiply(self._new("b", size), y)
        logs = -cp.rel_entr(t, inside) if form.fractional else cp.log(inside)
        self.rate = cp.sum(logs) + self._new("offset") * t
        self.constraints: dict[str, Any] = {}
        if form.fractional:
            self.constraints["consumed"] = self._new("circuit") * t + self._new("radiated") * cp.sum(y) == 1
        if form.budget:
            self.constraints["budget"] = self._new("per_budget") * cp.sum(y) <= t
        if form.mask:
            self.constraints["mask"] = cp.multiply(self._new("per_mask", size), y) <= t
        if form.min_rate:
            self.constraints["min_rate"] = self.rate >= self._new("min_rate") * t
        if form.cap_rows:
            load = self._new("caps", form.cap_rows, size) @ y
            self.constraints["caps"] = load <= self._new("room", form.cap_rows) * t
        self.gain = self.rate if form.fractional else self.rate - self._new("price", size) @ y
        self.problem = cp.Problem(cp.Maximize(self.gain), list(self.constraints.values()))

    def _new(self, name: str, *shape: int) -> Any:
        self._parameters[name] = cp.Parameter(shape, name=name)
        return self._parameters[name]

    def load(self, link: Link, floor: Array, total: float, caps: tuple[Array, Array] | None = None) -> None:
        """Set the parameters, for a reply of about ``total`` watts. ``caps`` is a matrix and its room."""
        self.link, self.usable = link, np.flatnonzero(np.isfinite(floor))
        self.unit = total / self.form.size
        snr = self.unit / floor[self.usable]
        values = {
            "a": 1 / (1 + snr),
            "b": snr / (1 + snr),
            "offset": np.log1p(snr).sum(),
            "circuit": link.psi / (link.psi + total),
            "radiated": self.unit / (link.psi + total),
            "per_budget": self.unit / link.budget,
            "per_mask": self.unit / link.mask[self.usable],
            "min_rate": link.min_rate,
            "price": np.zeros(self.form.size),
        }
        if caps is not None:
            matrix, room = caps[0][:, self.usable] * self.unit, caps[1]
            size = np.maximum(matrix.sum(axis=1) + room, 1e-300)
            values |= {"caps": matrix / size[:, None], "room": room / size}
        for name, parameter in self._parameters.items():
            parameter.value = values[name]

    def charge(self, price: Array) -> None:
        """Set a rate problem's price on each subchannel, in nats per watt."""
        self._parameters["price"].value = price[self.usable] * self.unit

    def extend(self, constraints: dict[str, Any]) -> None:
        self.constraints |= constraints
        self.problem = cp.Problem(self.problem.objective, list(self.constraints.values()))

    def power(self) -> Array:
        """(N,) watts, from the solved variables, cut back to the mask and the budget."""
        power = np.zeros(len(self.link.mask))
        power[self.usable] = self.unit * self.y.value / self.t.value
        power = np.clip(power, 0.0, self.link.mask)
        return power * min(1.0, self.link.budget / max(power.sum(), 1e-300))


def form_of(link: Link, floor: Array, fractional: bool, cap_rows: int = 0) -> Form:
    usable = np.isfinite(floor)
    masked = bool(np.isfinite(link.mask[usable]).any())
    return Form(int(usable.sum()), fractional, bool(np.isfinite(link.budget)), masked, link.min_rate > 0, cap_rows)
