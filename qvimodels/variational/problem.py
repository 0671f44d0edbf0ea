"""Any VI, QVI or generalised Nash game, declared from Pyomo variables and expressions."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, OutOfTime, SolveError, unknown
from qvimodels.common.progress import showing
from qvimodels.common.status import Status
from qvimodels.common.validation import Array
from qvimodels.variational.checks.convexity import is_convex
from qvimodels.variational.equilibrium.deviations import Deviation, best_deviation
from qvimodels.variational.equilibrium.kkt_system import KktConstraint, KktSystem, bodies
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt import run
from qvimodels.variational.ipopt.log import ipopt_log
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.multistart import CheckedPoint, Multistart
from qvimodels.variational.penalty import SPAOptions, penalty_steps
from qvimodels.variational.program import Program
from qvimodels.variational.translation.expression_graph import gradient
from qvimodels.variational.translation.statement import ModelStatement

_RESTARTS, _DEVIATIONS_FOLLOWED = 8, 5
_ADVICE = "There may be no equilibrium; otherwise try other initial values."


@dataclass(frozen=True)
class ProblemResult:
    """The solution itself is left in the Pyomo variables.

    Attributes
    ----------
    residual : the worst residual of the KKT system, each as a share of the terms that make it up
    nash_gap : the most that a player was found to gain alone, as a share of the range of its objective on the way
        to that deviation. None without players, or if no KKT point was reached
    prices : the multipliers of the shared constraints, in order
    multipliers : for each player or operator, those of its ``constraints``, then of its ``coupled`` ones. A
        range has two, and a constraint that is switched off has 0
    bound_multipliers : for each variable; positive at its lower bound, and negative at its upper
    proved : whether it is solved and every player's problem is known to be convex, so that the check was global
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


@dataclass
class _Agent:
    variables: list[Any]
    cost: Any  # None for an operator
    operator: list[Any]
    constraints: list[Any]
    coupled: list[Any]
    conditions: list[KktConstraint] = field(default_factory=list)


class _Penalised(NamedTuple):
    own_prices: Array


class EquilibriumProblem:
    """Declare players or operators, then solve. Variable bounds count as constraints.

    The KKT system is derived in a model of its own, so the caller's model gains no components. It is
    derived afresh at each solve, so every edit to that model counts.
    """

    def __init__(self) -> None:
        self._model = pyo.ConcreteModel(name="equilibrium")
        self._system = KktSystem(self._model)
        self._agents: list[_Agent] = []
        self._declared, self._shared = ComponentSet(), list[Any]()

    def add_player(
        self, variables: Any, *, minimize: Any = None, maximize: Any = None, constraints: Any = (), coupled: Any = ()
    ) -> None:
        """A player who chooses ``variables``. ``coupled`` constraints also involve other players' variables,
        but bind this player alone; SPA penalises them."""
        if (minimize is None) == (maximize is None):
            raise InputError("a player takes exactly one of minimize and maximize.")
        own, cost = _variables(variables), -maximize if minimize is None else minimize
        self._add(_Agent(own, cost, gradient(cost, own), _relations(constraints), _relations(coupled)))

    def add_operator(self, variables: Any, operator: Any, *, constraints: Any = (), coupled: Any = ()) -> None:
        """A VI in ``variables``, with one entry of ``operator`` for each. ``coupled`` constraints make it a QVI."""
        own, entries = _variables(variables), _listed(operator)
        if len(own) != len(entries):
            raise InputError(f"the operator has {len(entries)} entries, but there are {len(own)} variables.")
        self._add(_Agent(own, None, entries, _relations(constraints), _relations(coupled)))

    def add_shared(self, constraints: Any) -> None:
        """Constraints that bind all players at one price: the variational equilibrium. SPA penalises them."""
        self._shared += _relations(constraints)

    def present(self, variable: Any) -> Any:
        """``variable`` as the point that a QVI's set moves with, rather than as the one that ranges over it."""
        return self._system.present(_variables(variable)[0])

    def complementarity_model(self) -> Any:
        """The derived system as a Pyomo model, brought up to date."""
        self._derive()
        return self._model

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
        """Solve from the variables' present values, ``"direct"`` or by ``"spa"``, and load the answer into them.

        It is solved if the KKT conditions hold to rounding, and no player is found to gain a share of ten times
        ``tol`` alone. ``tee`` shows IPOPT's log, ``solver_options`` go to IPOPT, and ``time_limit`` is in seconds.
        """
        if method not in ("direct", "spa"):
            raise unknown("method", method, ("direct", "spa"))
        if not isinstance(options, SPAOptions | None):
            raise InputError(
                f"options is a {type(options).__name__}, but must be SPAOptions. IPOPT's go in solver_options."
            )
        self._tol, self._steps = check.scalar("tol", tol), 0
        self._deadline = time.monotonic() + (math.inf if time_limit is None else check.scalar("time_limit", time_limit))
        late = f"it stopped at the time_limit of {time_limit or 0:g} s."
        try:
            program = self._derive(self._deadline)
            self._origin = program.values()
            with showing(None if tee else lambda: f"solving, step {self._steps + 1}"), ipopt_log(tee) as verbosity:
                self._options = verbosity | dict(solver_options or {})
                by_penalties = partial(self._by_penalties, program, options or SPAOptions())
                step = by_penalties if method == "spa" else partial(self._step, program)
                outcome, gap, message = self._search(program, step)
            # After the deadline, the players may not have had their full turn.
            result = self._result(outcome, gap, late if time.monotonic() > self._deadline else message)
        except OutOfTime:
            message = f"Not converged: {late} The derivatives would take longer."
            result = ProblemResult(Status.NOT_CONVERGED, math.inf, np.zeros(len(self._priced)), self._steps, message)
        if strict and not result.solved:
            raise SolveError(result.message, result)
        return result

    def _search(self, program: Program, step: Callable[[], CheckedPoint]) -> tuple[CheckedPoint, float | None, str]:
        """The outcome, its Nash gap, and what is wrong with it. The players' own moves lead on from a failure."""
        players = [place for place, agent in enumerate(self._agents) if agent.cost is not None]
        first, refuted, accepted = step(), None, None
        outcome = first
        if not first.solved and players:
            program.load(self._origin)
            for place in players * 3:
                self._deviation(place).adopt()
            outcome = step()
        for _ in range(_DEVIATIONS_FOLLOWED):
            if not outcome.solved:
                break
            if not players:
                return outcome, None, ""
            place, found = max(((place, self._deviation(place)) for place in players), key=lambda each: each[1].gain)
            if found.gain <= 10 * self._tol:  # Even so slight a deviation is followed, in case it leads further.
                accepted = outcome, found.gain, ""
            if not found.gain:
                break
            message = f"the KKT conditions hold, but player {place} gains a share of {found.gain:.2g} alone."
            refuted = refuted or (outcome, found.gain, message)
            found.adopt()
            outcome = self._step(program, warm=True)  # A cold start would lead back to the centre.
            outcome = outcome if outcome.solved else step()
        ending = (
            accepted or refuted or (first, None, f"the KKT residual is {first.error:.1e}, and {first.flaw}. {_ADVICE}")
        )
        program.load(ending[0].iterate.x)
        return ending

    def _add(self, agent: _Agent) -> None:
        own = ComponentSet()
        for variable in agent.variables:
            if variable in self._declared or variable in own:
                raise InputError(f"variable {variable.name} is declared twice.")
            own.add(variable)
        self._declared.update(own)
        self._agents.append(agent)

    def _derive(self, deadline: float = math.inf) -> Program:
        if not self._declared:
            raise InputError("the problem is empty. Call add_player or add_operator first.")
        system = self._system
        system.reset()
        for agent in self._agents:
            system.add_variables(
                agent.variables, agent.operator if agent.cost is None else gradient(agent.cost, agent.variables)
            )
            relations = [(each, False) for each in agent.constraints] + [(each, True) for each in agent.coupled]
            agent.conditions = [
                condition
                for each, soft in relations
                for condition in system.constrain(agent.variables, each, penalised=soft)
            ]
        self._priced = [condition for each in self._shared for condition in system.share(each, penalised=True)]
        self._pairs = system.write()
        program, known = Program(self._model, deadline), {id(variable) for variable, _ in self._pairs}
        for stray in (each for each in program.variables if id(each) not in known):
            raise InputError(f"variable {stray.name} belongs to no player. Declare it, or fix it.")
        return program

    def _checked(self, program: Program) -> Multistart:
        derived = np.array([each not in self._declared for each in program.variables], bool)
        return Multistart(
            IpoptRunner(Instance(program), self._options, self._deadline), self._tol, derived, self._origin
        )

    def _step(self, program: Program, *, warm: bool = False) -> CheckedPoint:
        outcome = self._checked(program).solve(_RESTARTS, warm=warm)
        program.load(outcome.iterate.x)
        self._steps += 1
        return outcome

    def _by_penalties(self, program: Program, options: SPAOptions) -> CheckedPoint:
        soft = [condition for condition in self._system.conditions if condition.softness is not None]
        if not soft:
            return self._step(program)
        outcomes: list[CheckedPoint] = []

        def solve_vi(rho: Array, alpha: Array) -> _Penalised:
            for condition, softness, shift in zip(soft, (1 / rho).tolist(), alpha.tolist(), strict=True):
                condition.softness.set_value(softness)
                condition.alpha.set_value(shift)
            inner = self._step(program, warm=bool(outcomes))
            prices = np.array([condition.multiplier.value for condition in soft])
            for condition in soft:  # The residual is that of the problem itself, without the penalty.
                condition.softness.set_value(0.0)
            exact = inner.iterate._replace(x=Instance(program).start(inner.iterate.x), code=run.SOLVED)
            outcomes.append(self._checked(program).judge(exact, reach=1e-4))
            failures.append(not inner.solved)
            return _Penalised(prices)

        failures: list[bool] = []
        for _ in islice(penalty_steps(solve_vi, options, self._first_rho(program, soft)), 40):
            if outcomes[-1].solved or sum(failures) > 2 or time.monotonic() > self._deadline:
                break
        program.load(outcomes[-1].iterate.x)
        return outcomes[-1]

    def _first_rho(self, program: Program, soft: list[KktConstraint]) -> Array:
        """The size of each multiplier over that of its constraint."""
        size = ComponentMap(zip(program.variables, self._checked(program).first_scale().variables, strict=False))
        rows = Program(ModelStatement(None, [(each.multiplier, (None, each.body, 0.0)) for each in soft], []))
        sizes = np.array([size.get(self._system.stand_ins.get(each, each), 0.0) for each in rows.variables])
        extent = abs(rows.jacobian.matrix(sizes, rows.constants())) @ sizes
        return np.array([size.get(each.multiplier, 1.0) for each in soft]) / np.where(extent > 0, extent, 1.0)

    def _deviation(self, place: int) -> Deviation:
        return best_deviation(self._own_problem(place), self._deadline)

    def _own_problem(self, place: int) -> Program:
        """That of one player or operator, with the others' variables at their present values."""
        agent = self._agents[place]
        for stand_in, variable in self._system.stand_ins.items():
            stand_in.set_value(variable.value)
        limits = [each for each in (*agent.conditions, *self._priced) if each.body is not None]
        rows = [(each.multiplier, (0.0 if each.equality else None, each.body, 0.0)) for each in limits]
        objective = None if agent.cost is None else (f"player {place}", agent.cost, 1.0)
        return Program(ModelStatement(objective, rows, [], set(map(id, agent.variables))), self._deadline)

    def _locality(self) -> str:
        """Why a KKT point need not be an equilibrium, or nothing if it must be one."""
        for place, agent in enumerate(self._agents):
            if not is_convex(Instance(self._own_problem(place))):
                what = f"the set of operator {place}" if agent.cost is None else f"the problem of player {place}"
                return f" The check was local: {what} is not known to be convex."
        return ""

    def _result(self, outcome: CheckedPoint, gap: float | None, failure: str) -> ProblemResult:
        def values(conditions: list[KktConstraint]) -> Array:
            return np.array([condition.multiplier.value for condition in conditions], float)

        own = [(variable, (None, row, None)) for variable, row in self._pairs if variable in self._declared]
        rows = Program(ModelStatement(None, own, [], set()))
        on_bounds = ComponentMap((variable, 0.0) for variable in self._declared)
        for (variable, _), slope in zip(own, rows.bodies(np.empty(0), rows.constants()).tolist(), strict=True):
            on_bounds[variable] = slope if variable.value in variable.bounds else 0.0
        locality = "" if failure else self._locality()
        solved = f"Solved, with a KKT residual of {outcome.error:.1e}.{locality}"
        message = f"Not converged: {failure}" if failure else solved
        return ProblemResult(
            Status.NOT_CONVERGED if failure else Status.SOLVED,
            outcome.error,
            values(self._priced),
            self._steps,
            f"{message} It ran {run.build()}.",
            gap,
            tuple(values(agent.conditions) for agent in self._agents),
            on_bounds,
            proved=not (failure or locality),
        )


def _listed(value: Any, whole: Any = None) -> list[Any]:
    """The single things in any nesting of lists, slices and indexed components. Those of the type ``whole`` stay so."""
    if not isinstance(value, IndexedComponent_slice) and hasattr(value, "is_indexed"):
        return list(value.values()) if value.is_indexed() and value.ctype is not whole else [value]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [each for item in value for each in _listed(item, whole)]
    return [value]


def _relations(value: Any) -> list[Any]:
    relations = _listed(value, pyo.Constraint)
    for relation in relations:
        bodies(relation)  # Refuses what is none.
    return relations


def _variables(value: Any) -> list[Any]:
    variables = _listed(value)
    for variable in variables:
        if getattr(variable, "ctype", None) is not pyo.Var:
            raise InputError(f"{variable} is not a Pyomo variable.")
    return variables
