"""What a user has declared of an `EquilibriumProblem`, and the programs that follow from it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet

from qvimodels.common.errors import InputError
from qvimodels.variational.equilibrium.kkt_system import KktConstraint, KktRow, KktSystem
from qvimodels.variational.program import Program
from qvimodels.variational.translation.expression_graph import gradient
from qvimodels.variational.translation.statement import (
    MINIMISE,
    BoundedBody,
    ModelStatement,
    StatedObjective,
    StatedRow,
)


@dataclass(kw_only=True)
class Agent:
    """A player, who has a ``cost`` to minimise; or a VI or QVI, which has only an ``operator``."""

    variables: list[Any]
    constraints: list[Any]
    coupled: list[Any]
    cost: Any = None
    operator: list[Any] = field(default_factory=list)
    kkt_constraints: list[KktConstraint] = field(default_factory=list)  # from the last `Declarations.derive`

    @property
    def is_player(self) -> bool:
        return self.cost is not None


class Declarations:
    """The agents and their shared constraints, with the joint KKT system in a Pyomo model of its own.

    Attributes
    ----------
    variables : ComponentSet
        Those of all the agents.
    shared, shared_kkt_constraints : list
        The shared relations as declared, and with their multipliers from the last `derive`.
    """

    def __init__(self) -> None:
        self.model = pyo.ConcreteModel(name="equilibrium")
        self.system = KktSystem(self.model)
        self.agents: list[Agent] = []
        self.variables = ComponentSet()
        self.shared: list[Any] = []
        self.shared_kkt_constraints: list[KktConstraint] = []
        self._rows: list[KktRow] = []

    @property
    def players(self) -> list[int]:
        """Their indices among the agents."""
        return [index for index, agent in enumerate(self.agents) if agent.is_player]

    def add(self, agent: Agent) -> None:
        own = ComponentSet()
        for variable in agent.variables:
            if variable in self.variables or variable in own:
                raise InputError(f"variable {variable.name} is declared twice.")
            own.add(variable)
        self.variables.update(own)
        self.agents.append(agent)

    def derive(self, deadline: float = math.inf) -> Program:
        """Write the KKT system afresh, from the user's model as it now is, and translate it."""
        if not self.variables:
            raise InputError("the problem is empty. Call add_player or add_operator first.")
        self.system.reset()
        for agent in self.agents:
            self._derive_agent(agent)
        self.shared_kkt_constraints = []
        for relation in self.shared:
            self.shared_kkt_constraints += self.system.share(relation, penalised=True)
        self._rows = self.system.write()

        program = Program(self.model, deadline)
        with_a_row = {id(row.variable) for row in self._rows}
        for variable in program.variables:
            if id(variable) not in with_a_row:
                raise InputError(f"variable {variable.name} belongs to no player. Declare it, or fix it.")
        return program

    def _derive_agent(self, agent: Agent) -> None:
        operator = gradient(agent.cost, agent.variables) if agent.is_player else agent.operator
        self.system.add_variables(agent.variables, operator)
        agent.kkt_constraints = []
        for relation in agent.constraints:
            agent.kkt_constraints += self.system.constrain(agent.variables, relation)
        for relation in agent.coupled:
            agent.kkt_constraints += self.system.constrain(agent.variables, relation, penalised=True)

    def own_program(self, index: int, deadline: float) -> Program:
        """The problem of one agent, with the others' variables at their present values.

        The source of each row is its multiplier, so ``program.constraints`` lists those.
        """
        agent = self.agents[index]
        for stand_in, variable in self.system.stand_ins.items():
            stand_in.set_value(variable.value)
        rows = [
            StatedRow(constraint.multiplier, BoundedBody(0.0 if constraint.equality else None, constraint.body, 0.0))
            for constraint in agent.kkt_constraints + self.shared_kkt_constraints
            if constraint.body is not None
        ]
        objective = StatedObjective(f"player {index}", agent.cost, MINIMISE) if agent.is_player else None
        return Program(ModelStatement(objective, rows, unknowns=set(map(id, agent.variables))), deadline)

    def bound_multipliers(self) -> ComponentMap:
        """For each variable: the value of its stationarity row if it is at a bound, and else 0."""
        rows = [row for row in self._rows if row.variable in self.variables]
        stated = [StatedRow(row.variable, BoundedBody(None, row.expression, None)) for row in rows]
        # Pyomo's own evaluation would walk each shared subexpression again and again.
        program = Program(ModelStatement(rows=stated, unknowns=set()))
        values = program.bodies(np.empty(0), program.constants()).tolist()
        multipliers = ComponentMap((variable, 0.0) for variable in self.variables)
        for row, value in zip(rows, values, strict=True):
            if row.variable.value in row.variable.bounds:
                multipliers[row.variable] = value
        return multipliers
