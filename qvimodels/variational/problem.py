"""Any variational inequality (VI), quasi-variational inequality (QVI) or generalised Nash game, declared in Pyomo."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, OutOfTime, SolveError, unknown
from qvimodels.common.progress import showing
from qvimodels.common.status import Status
from qvimodels.common.validation import Array
from qvimodels.variational.checks.convexity import is_convex
from qvimodels.variational.equilibrium.arguments import as_relations, as_variables, flattened
from qvimodels.variational.equilibrium.declarations import Agent, Declarations
from qvimodels.variational.equilibrium.kkt_solver import KktSolver
from qvimodels.variational.equilibrium.kkt_system import KktConstraint
from qvimodels.variational.equilibrium.nash import NashVerdict, find_equilibrium
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt.log import ipopt_log
from qvimodels.variational.ipopt.run import ipopt_build
from qvimodels.variational.penalty import SPAOptions
from qvimodels.variational.translation.expression_graph import gradient

_METHODS = ("direct", "spa")


@dataclass(frozen=True)
class ProblemResult:
    """What `EquilibriumProblem.solve` found. The solution itself is left in the Pyomo variables.

    Attributes
    ----------
    residual : float
        The worst residual of the KKT system, each as a share of the terms that make it up.
    prices : (shared constraints,)
        Their multipliers, in order.
    iterations : int
        How often the KKT system was solved, with or without a penalty.
    nash_gap : float or None
        The most that a player was found to gain alone, as a share of the range of its objective on the way to that
        deviation. None without players, or if no KKT point was reached.
    multipliers : tuple of arrays
        For each player or operator, those of its ``constraints``, then of its ``coupled`` ones. A range has two, and a
        constraint that is switched off has 0.
    bound_multipliers : ComponentMap
        For each variable: positive at its lower bound, and negative at its upper.
    proved : bool
        Whether it is solved and every player's problem is known to be convex, so that the check was global.
    """

    status: Status
    residual: float
    prices: Array
    iterations: int
    message: str
    nash_gap: float | None = None
    multipliers: tuple[Array, ...] = ()
    bound_multipliers: Any = field(default_factory=ComponentMap)
    proved: bool = False

    @property
    def solved(self) -> bool:
        return self.status is Status.SOLVED


class EquilibriumProblem:
    """A generalised Nash game, a VI or a QVI. Declare its players or operators, and then solve.

    Variable bounds count as constraints. Wherever variables or constraints are asked for, one may be given, or any
    nesting of lists, slices and indexed components.

    The KKT system is derived in a model of its own, so the caller's model gains no components. It is derived afresh at
    each solve, so every edit to that model counts.
    """

    def __init__(self) -> None:
        self._declarations = Declarations()

    def add_player(
        self, variables: Any, *, minimize: Any = None, maximize: Any = None, constraints: Any = (), coupled: Any = ()
    ) -> None:
        """Add a player, who chooses ``variables`` and takes all others as given.

        Parameters
        ----------
        minimize, maximize : Pyomo expression
            The player's objective. Give exactly one of the two.
        constraints : Pyomo relations or constraints
            On the player's own variables.
        coupled : Pyomo relations or constraints
            They also involve other players' variables, but bind this player alone. ``"spa"`` penalises them.
        """
        if (minimize is None) == (maximize is None):
            raise InputError("a player takes exactly one of minimize and maximize.")
        own = as_variables(variables)
        cost = -maximize if minimize is None else minimize
        gradient(cost, own)  # It refuses a cost that is not smooth, here rather than at the solve.
        self._declarations.add(
            Agent(variables=own, cost=cost, constraints=as_relations(constraints), coupled=as_relations(coupled))
        )

    def add_operator(self, variables: Any, operator: Any, *, constraints: Any = (), coupled: Any = ()) -> None:
        r"""Add a VI: find :math:`x \in Q` with :math:`(y - x)^T F(x) \ge 0` for all :math:`y \in Q`.

        Parameters
        ----------
        operator : Pyomo expressions
            :math:`F`, with one entry for each of the ``variables``.
        constraints : Pyomo relations or constraints
            With the variables' bounds, they define :math:`Q`.
        coupled : Pyomo relations or constraints
            They make :math:`Q` move with :math:`x`, and so make it a QVI: see `present`. ``"spa"`` penalises them.
        """
        own = as_variables(variables)
        entries = flattened(operator)
        if len(own) != len(entries):
            raise InputError(f"the operator has {len(entries)} entries, but there are {len(own)} variables.")
        self._declarations.add(
            Agent(variables=own, operator=entries, constraints=as_relations(constraints), coupled=as_relations(coupled))
        )

    def add_shared(self, constraints: Any) -> None:
        """Add constraints that bind all players at one price: the variational equilibrium. ``"spa"`` penalises them."""
        self._declarations.shared += as_relations(constraints)

    def present(self, variable: Any) -> Any:
        r"""``variable`` as the point :math:`x` that a QVI's set :math:`Q(x)` moves with.

        In a ``coupled`` constraint, the variable itself stands for the :math:`y` that ranges over that set.
        """
        return self._declarations.system.present(as_variables(variable)[0])

    def complementarity_model(self) -> Any:
        """The KKT system as a Pyomo model, brought up to date."""
        self._declarations.derive()
        return self._declarations.model

    def solve(
        self,
        method: str = "direct",
        *,
        tol: float = 1e-7,
        strict: bool = True,
        options: SPAOptions | None = None,
        tee: bool = False,
        time_limit: float | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> ProblemResult:
        """Solve from the variables' present values, and load the answer into them.

        It is solved if the KKT conditions hold to rounding, and ``nash_gap <= 10 * tol``.

        Parameters
        ----------
        method : str
            ``"direct"`` solves the KKT system as it is. ``"spa"`` is the sequential penalty approach, Algorithm 2.
        tol : float
            It also limits the share of an equation's smallest term that rounding may leave open.
        strict : bool
            Raise `SolveError` if it is not solved. Otherwise the result says so.
        options : SPAOptions
            The penalties of ``"spa"``.
        tee : bool
            Show IPOPT's log.
        time_limit : float
            In seconds.
        solver_options : mapping
            They go to IPOPT.
        """
        if method not in _METHODS:
            raise unknown("method", method, _METHODS)
        if not isinstance(options, SPAOptions | None):
            raise InputError(
                f"options is a {type(options).__name__}, but must be SPAOptions. IPOPT's go in solver_options."
            )
        tolerance = check.scalar("tol", tol)
        seconds = math.inf if time_limit is None else check.scalar("time_limit", time_limit)
        deadline = time.monotonic() + seconds
        too_late = f"it stopped at the time_limit of {seconds:g} s."

        solver = None
        try:
            solver = KktSolver(self._declarations, tolerance, deadline)
            verdict = _run(solver, method, options or SPAOptions(), tee=tee, ipopt_options=solver_options or {})
            if time.monotonic() > deadline:  # The search for deviations may have been cut short.
                verdict = verdict._replace(flaw=too_late)
            result = _result(solver, verdict)
        except OutOfTime:
            result = ProblemResult(
                status=Status.NOT_CONVERGED,
                residual=math.inf,
                prices=np.zeros(len(self._declarations.shared_kkt_constraints)),
                iterations=solver.solves if solver else 0,
                message=f"Not converged: {too_late} The derivatives would take longer.",
            )
        if strict and not result.solved:
            raise SolveError(result.message, result)
        return result


def _run(
    solver: KktSolver, method: str, options: SPAOptions, *, tee: bool, ipopt_options: Mapping[str, Any]
) -> NashVerdict:
    """Find an equilibrium, and meanwhile show either IPOPT's log or a line of progress."""

    def progress() -> str:
        return f"solving, step {solver.solves + 1}"

    solve_kkt = partial(solver.solve_by_penalties, options) if method == "spa" else solver.solve_directly
    with showing(None if tee else progress), ipopt_log(tee) as verbosity:
        solver.ipopt_options = verbosity | dict(ipopt_options)
        return find_equilibrium(solver, solve_kkt)


def _result(solver: KktSolver, verdict: NashVerdict) -> ProblemResult:
    declarations = solver.declarations
    if verdict.flaw:
        status = Status.NOT_CONVERGED
        message = f"Not converged: {verdict.flaw}"
        proved = False
    else:
        status = Status.SOLVED
        message = f"Solved, with a KKT residual of {verdict.point.residual:.1e}."
        nonconvex = _first_not_known_convex(declarations, solver.deadline)
        proved = nonconvex is None
        if nonconvex:
            message += f" The check was local: {nonconvex} is not known to be convex."
    return ProblemResult(
        status=status,
        residual=verdict.point.residual,
        prices=_multiplier_values(declarations.shared_kkt_constraints),
        iterations=solver.solves,
        message=f"{message} It ran {ipopt_build()}.",
        nash_gap=verdict.nash_gap,
        multipliers=tuple(_multiplier_values(agent.kkt_constraints) for agent in declarations.agents),
        bound_multipliers=declarations.bound_multipliers(),
        proved=proved,
    )


def _first_not_known_convex(declarations: Declarations, deadline: float) -> str | None:
    """In words, the reason why a KKT point need not be an equilibrium. None if it must be one."""
    for index, agent in enumerate(declarations.agents):
        if not is_convex(Instance(declarations.own_program(index, deadline))):
            return f"the problem of player {index}" if agent.is_player else f"the set of operator {index}"
    return None


def _multiplier_values(constraints: list[KktConstraint]) -> Array:
    return np.array([constraint.multiplier.value for constraint in constraints], float)
