"""Any VI, QVI or generalised Nash game, declared from Pyomo variables and expressions."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, SolveError, unknown
from qvimodels.common.validation import Array
from qvimodels.coordinator.methods.spa import penalty_steps
from qvimodels.coordinator.options import SPAOptions
from qvimodels.coordinator.results import Status
from qvimodels.variational.program import Program
from qvimodels.variational.search import Search
from qvimodels.variational.system import Condition, System, gradient


@dataclass(frozen=True)
class ProblemResult:
    """The solution itself is left in the Pyomo variables.

    ``residual`` is the natural residual of the KKT system, in the problem's own units, evaluated by
    Pyomo rather than by the solver. It alone gives the status. ``prices`` are the multipliers of the
    shared constraints, in order.
    """

    status: Status
    residual: float
    prices: Array
    iterations: int
    message: str

    @property
    def solved(self) -> bool:
        return self.status is Status.SOLVED


class _Penalised(NamedTuple):
    own_prices: Array


class EquilibriumProblem:
    """Declare players or operators, then solve. Variable bounds count as constraints.

    The KKT system is derived in a model of its own, so the caller's model gains no components. Its
    solutions are equilibria where each player's problem is convex.
    """

    def __init__(self) -> None:
        self._model = pyo.ConcreteModel(name="equilibrium")
        self._system = System(self._model)
        self._shared: list[Condition] = []
        self._pairs: list[tuple[Any, Any]] | None = None

    def add_player(
        self, variables: Any, *, minimize: Any = None, maximize: Any = None, constraints: Any = (), coupled: Any = ()
    ) -> None:
        """A player who chooses ``variables``. ``coupled`` constraints also involve other players' variables,
        but bind this player alone; SPA penalises them."""
        if (minimize is None) == (maximize is None):
            raise InputError("a player takes exactly one of minimize and maximize.")
        own = _variables(variables)
        operator = gradient(-maximize if minimize is None else minimize, own)
        self.add_operator(own, operator, constraints=constraints, coupled=coupled)

    def add_operator(self, variables: Any, operator: Any, *, constraints: Any = (), coupled: Any = ()) -> None:
        """A VI in ``variables``, with one entry of ``operator`` for each. ``coupled`` constraints make it a QVI."""
        self._require_open()
        own, entries = _variables(variables), _listed(operator)
        if len(own) != len(entries):
            raise InputError(f"the operator has {len(entries)} entries, but there are {len(own)} variables.")
        self._system.add_variables(own, entries)
        for relations, penalised in (constraints, False), (coupled, True):
            for relation in _listed(relations):
                self._system.constrain(own, relation, penalised=penalised)

    def add_shared(self, constraints: Any) -> None:
        """Constraints that bind all players at one price: the variational equilibrium. SPA penalises them."""
        self._require_open()
        for relation in _listed(constraints):
            self._shared += self._system.share(relation, penalised=True)

    def present(self, variable: Any) -> Any:
        """``variable`` as the point that a QVI's set moves with, rather than as the one that ranges over it."""
        return self._system.present(_variables(variable)[0])

    def complementarity_model(self) -> Any:
        """The derived system as a Pyomo model. Nothing can be declared after this, or after a solve."""
        if self._pairs is None:
            if not self._system.rows:
                raise InputError("the problem is empty. Call add_player or add_operator first.")
            self._pairs = self._system.write()
            known = {id(variable) for variable, _ in self._pairs}
            self._strays = [each for each in Program(self._model).variables if id(each) not in known]
        for stray in self._strays:
            if not stray.fixed:
                raise InputError(f"variable {stray.name} belongs to no player. Declare it, or fix it.")
        return self._model

    def solve(
        self, method: str = "direct", *, tol: float = 1e-7, strict: bool = True, options: SPAOptions | None = None
    ) -> ProblemResult:
        """Solve from the variables' present values, ``"direct"`` or by ``"spa"``, and load the answer into them."""
        if method not in ("direct", "spa"):
            raise unknown("method", method, ("direct", "spa"))
        tol, search = check.scalar("tol", tol), Search(Program(self.complementarity_model()))
        soft = [condition for condition in self._system.conditions if condition.softness is not None]
        steps = 0

        def solve_vi(rho: Array, alpha: Array) -> _Penalised:
            nonlocal steps
            for condition, softness, shift in zip(soft, (1 / rho).tolist(), alpha.tolist(), strict=True):
                condition.softness.set_value(softness)
                condition.alpha.set_value(shift)
            search.load(search.solve(warm=steps > 0, restarts=8))
            for condition in soft:  # The residual is that of the problem itself, without the penalty.
                condition.softness.set_value(0.0)
            steps += 1
            return _Penalised(np.array([condition.multiplier.value for condition in soft]))

        if method == "direct" or not soft:
            solve_vi(np.full(len(soft), np.inf), np.zeros(len(soft)))
        else:
            for _ in islice(penalty_steps(solve_vi, options or SPAOptions(), np.ones(len(soft))), 40):
                if self._residual() <= 0.1 * tol:
                    break
        residual, prices = (self._residual(), np.array([condition.multiplier.value for condition in self._shared]))
        if residual <= tol:
            return ProblemResult(
                Status.SOLVED, residual, prices, steps, f"Solved, with a KKT residual of {residual:.1e}."
            )
        message = f"Not converged: the KKT residual is {residual:.1e}. Try other initial values."
        result = ProblemResult(Status.NOT_CONVERGED, residual, prices, steps, message)
        if strict:
            raise SolveError(message, result)
        return result

    def _residual(self) -> float:
        worst = 0.0
        for variable, row in self._pairs or ():
            try:
                slope, value = float(pyo.value(row)), variable.value
            except (ArithmeticError, ValueError, TypeError):
                return np.inf
            lower, upper = variable.bounds
            gap = np.clip(
                slope, -np.inf if upper is None else value - upper, np.inf if lower is None else value - lower
            )
            worst = max(worst, float(np.nan_to_num(abs(gap), nan=np.inf)))
        return worst

    def _require_open(self) -> None:
        if self._pairs is not None:
            raise InputError("this problem's system is already derived. Declare everything before solving.")


def _listed(value: Any) -> list[Any]:
    if hasattr(value, "is_indexed"):
        return list(value.values()) if value.is_indexed() else [value]
    return (
        [each for item in value for each in _listed(item)]
        if isinstance(value, Iterable) and not isinstance(value, str)
        else [value]
    )


def _variables(value: Any) -> list[Any]:
    variables = _listed(value)
    for variable in variables:
        if getattr(variable, "ctype", None) is not pyo.Var:
            raise InputError(f"{variable} is not a Pyomo variable.")
    return variables
