"""Models and helpers that the tests of this folder share."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import qvimodels as qm

both = pytest.mark.parametrize("method", ["direct", "spa"])
units = pytest.mark.parametrize("unit", [1e-12, 1, 1e9])


def model(size=1, **settings):
    """A model with an empty list of ``rows``, and then each of its variables."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), **settings)
    m.rows = pyo.ConstraintList()
    return m, *m.x.values()


def declare(size, start=0.0, **settings):
    """A model, the list of its variables, and an empty `EquilibriumProblem`."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=dict(enumerate(np.broadcast_to(start, size).tolist())), **settings)
    return m, list(m.x.values()), qm.EquilibriumProblem()


def optimal(solver, m, **keywords):
    return pyo.check_optimal_termination(solver.solve(m, **keywords))


def refused(solver, m, **keywords):
    """Whether the solver ran to its end and the check failed. An error, a limit or "unbounded" does not count."""
    ending = solver.solve(m, **keywords).solver
    if ending.termination_condition == "other":
        return ending.status == "warning" and "KKT residual" in ending.message
    return ending.termination_condition == "infeasible"


def values(variable):
    return np.array([each.value for each in variable.values()])


def nearest(x, *known):
    """The distance from the variables' values to the nearest of the ``known`` points."""
    return min(np.abs(np.array([each.value for each in x]) - point).max() for point in known)


def hock_schittkowski_71():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(each**2 for each in x.values()) == 40)
    return m


def kojima_shindo(start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=dict(enumerate(start)))
    a, b, c, d = m.x.values()
    rows = [
        3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
        2 * a**2 + a + b**2 + 10 * c + 2 * d - 2,
        3 * a**2 + a * b + 2 * b**2 + 2 * c + 9 * d - 9,
        a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
    ]
    m.pairs = Complementarity(range(4), rule=lambda m, i: complements(m.x[i] >= 0, rows[i] >= 0))
    return m
