"""The general layer: right answers in any units, and the cost of translation."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
from generated import FAMILIES, SIZE
from measure import Row, at_most, duration, timed
from pyomo.mpec import Complementarity, complements

import qvimodels as qm
import qvimodels.pyomo_plugin


def generated(objective, row, method="direct"):
    solved = wrong = 0
    for family, seed in product(FAMILIES, range(10)):
        model, problem = pyo.ConcreteModel(), qm.EquilibriumProblem()
        model.x = pyo.Var(range(SIZE), bounds=(0, None))
        judge = family(np.random.default_rng(seed), problem, list(model.x.values()), objective, row)
        if problem.solve(method, strict=False).solved:
            solved += 1
            wrong += judge(np.array([each.value for each in model.x.values()])) > 1e-6
    what = f"60 generated problems by {method}, objectives times {objective:g} and rows times {row:g}"
    return Row(what, f"{solved} solved, {wrong} wrongly", "57; none", solved >= 57 and not wrong)


def obstacle(side=100):
    """A membrane under its own weight, over a dome."""
    model, step, inside = pyo.ConcreteModel(), 1 / (side + 1), range(1, side + 1)
    model.u = pyo.Var(inside, inside, initialize=0.3)

    def pair(m, i, j):
        around = sum(m.u[at] for at in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)) if at in m.u)
        dome = 0.2 - 2 * ((i * step - 0.5) ** 2 + (j * step - 0.5) ** 2)
        return complements(m.u[i, j] >= dome, 4 * m.u[i, j] - around + step**2 >= 0)

    model.pairs = Complementarity(inside, inside, rule=pair)
    return model


def rows():
    for objective, row in (1, 1), (1e-12, 1e-12), (1e9, 1e9), (1e-12, 1e9), (1e9, 1e-12):
        yield generated(objective, row)
    yield generated(1e-12, 1e9, "spa")
    model = obstacle()
    results, seconds = timed(lambda: pyo.SolverFactory("qvimodels.ipopt").solve(model))
    assert pyo.check_optimal_termination(results)
    ours, theirs = results.solver.translation_time, results.solver.ipopt_time
    detail = f"{duration(ours)}, {duration(theirs)}; {duration(seconds)} in all"
    yield at_most("An obstacle problem of 10,000 variables: translation, over IPOPT", ours / theirs, 1, detail)
