"""Generated models that have no solution by construction, each beside a twin that has one, however far out.

Each builder takes a random generator, the variables, their unit and a ``margin``. With a margin of 0 there is no
solution. It returns the rows, or the players' utilities.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

import qvimodels as qm
import qvimodels.pyomo_plugin


def contradiction(rng, x, unit, margin):
    """The last row is a combination of the others, but for its constant. Small integers keep that exact."""
    matrix = rng.integers(1, 4, (len(x) - 1, len(x))).astype(float)
    matrix[:, -1] = -matrix[:, :-1].sum(axis=1)  # So no row minds if all the variables rise together.
    limits, mix = matrix @ rng.uniform(1, 9, len(x)), rng.integers(1, 4, len(x) - 1)
    rows = [
        sum(a * each for a, each in zip(row, x, strict=True)) for row in [*matrix.tolist(), (mix @ matrix).tolist()]
    ]
    last = mix @ limits + (0 if margin else 10 ** rng.uniform(-5, 0))
    return [row == unit * limit for row, limit in zip(rows, [*limits.tolist(), float(last)], strict=True)]


def _coupling(rng, size, margin):
    """Each row adds up to ``1 - margin``, which is then the spectral radius. Sixteenths keep that exact."""
    shares = rng.multinomial(17 - size, np.ones(size - 1) / (size - 1), size) + 1
    return [np.insert(row * (1 - margin) / 16, k, 0.0).tolist() for k, row in enumerate(shares)]


def sinr_targets(rng, x, unit, margin):
    noise, as_ratio = (unit * rng.uniform(0.5, 2, len(x))).tolist(), rng.random() < 0.5
    heard = [
        noise[k] + sum(gain * each for gain, each in zip(row, x, strict=True))
        for k, row in enumerate(_coupling(rng, len(x), margin))
    ]
    return [own / floor >= 1 if as_ratio else own >= floor for own, floor in zip(x, heard, strict=True)]


def escalation(rng, x, unit, margin):
    """Each player's best response is a constant above a weighted mean of the others."""
    return [
        x[k] * (unit * float(rng.uniform(1, 9)) - x[k] + 2 * sum(a * each for a, each in zip(row, x, strict=True)))
        for k, row in enumerate(_coupling(rng, len(x), margin))
    ]


def is_called_solved(seed, margin=0.0):
    """The variables' unit, the objective's factor and the start are each anywhere from 1e-9 to 1e9."""
    rng = np.random.default_rng(seed)
    unit, factor, start = (10.0 ** rng.integers(-9, 10, 3)).tolist()
    start = [0.0, unit, 1.0, start][rng.integers(4)]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(rng.integers(2, 5)), bounds=(0, None), initialize=start)
    x, family, form = list(model.x.values()), (contradiction, sinr_targets, escalation)[seed % 3], seed // 3 % 2
    made = family(rng, x, unit, margin)
    if family is escalation and form:
        model.pairs = ComplementarityList()
        for own, utility in zip(x, made, strict=True):
            model.pairs.add(
                complements(own >= 0, -factor * pyo.differentiate(utility, own, mode="reverse_symbolic") >= 0)
            )
    elif family is escalation:
        problem = qm.EquilibriumProblem()
        for own, utility in zip(x, made, strict=True):
            problem.add_player(own, maximize=factor * utility)
        return problem.solve(strict=False).solved
    else:
        model.rows = pyo.Constraint(range(len(x)), rule=lambda _, k: made[k])
        if form:
            model.cost = pyo.Objective(expr=factor * sum(x))
    return pyo.check_optimal_termination(pyo.SolverFactory("qvimodels.ipopt").solve(model))
