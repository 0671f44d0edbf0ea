"""Generated games, QVIs and complementarity problems, each with a judge that uses SciPy alone.

Each builder takes a random generator, the variables, and the factors on the objectives and on the rows. It
declares the problem, and returns how far a point is from the answer, as a share.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

SIZE = 4


def _gain(cost, x, k, upper):
    """What a player who picks one number in [0, upper] gains alone, as a share of its cost's range."""

    def own(value):
        return cost(np.where(np.arange(SIZE) == k, value, x))

    grid = np.linspace(0, max(upper, 0), 401)
    costs = np.array([own(value) for value in grid])
    best = minimize(lambda y: own(y[0]), [grid[costs.argmin()]], bounds=[(0, grid[-1])]).fun
    return (cost(x) - min(best, costs.min())) / max(np.ptp(costs), 1e-3)


def _game(problem, x, costs, objective, row, weights=None, limit=np.inf, shared=True):
    load = None if weights is None else row * sum(w * each for w, each in zip(weights.tolist(), x, strict=True))
    for each, cost in zip(x, costs, strict=True):
        each.setub(10)
        coupled = [] if load is None or shared else [load <= row * limit]
        problem.add_player(each, minimize=objective * cost(x, pyo), coupled=coupled)
    if load is not None and shared:
        problem.add_shared(load <= row * limit)

    def judge(at):
        rooms = [10] * SIZE if load is None else np.minimum(at + (limit - weights @ at) / weights, 10)
        gains = [_gain(lambda y, cost=cost: cost(y, np), at, k, rooms[k]) for k, cost in enumerate(costs)]
        return max(*gains, 0 if load is None else weights @ at / limit - 1)

    return judge


def cournot(rng, problem, x, objective, row):
    costs = [
        lambda y, _, k=k, c=c: y[k] * (c + 0.1 * y[k] - 20 + sum(y))
        for k, c in enumerate(rng.uniform(1, 9, SIZE).tolist())
    ]
    return _game(problem, x, costs, objective, row, rng.uniform(0.5, 2, SIZE), rng.uniform(3, 20))


def rates(rng, problem, x, objective, row):
    gains, prices = rng.uniform(0, 0.3, (SIZE, SIZE)).tolist(), rng.uniform(0.1, 0.6, SIZE).tolist()

    def cost(k):
        return lambda y, f: (
            prices[k] * y[k] - f.log(1 + y[k] / (0.3 + sum(gains[k][i] * y[i] for i in range(SIZE) if i != k)))
        )

    return _game(
        problem, x, list(map(cost, range(SIZE))), objective, row, rng.uniform(0.5, 2, SIZE), rng.uniform(1, 9), False
    )


def logit(rng, problem, x, objective, row):
    quality, unit_cost = rng.uniform(1, 4, SIZE).tolist(), rng.uniform(0.5, 2, SIZE).tolist()

    def cost(k):
        return lambda y, f: (
            (unit_cost[k] - y[k]) * f.exp(quality[k] - y[k]) / (1 + sum(f.exp(quality[i] - y[i]) for i in range(SIZE)))
        )

    return _game(problem, x, list(map(cost, range(SIZE))), objective, row)


def contest(rng, problem, x, objective, row):
    costs = [
        lambda y, _, k=k, v=v: y[k] - v * y[k] / (0.1 + sum(y)) for k, v in enumerate(rng.uniform(2, 20, SIZE).tolist())
    ]
    return _game(problem, x, costs, objective, row)


def _operator(rng, cubic):
    root, skew, offset = rng.normal(size=(SIZE, SIZE)), rng.normal(size=(SIZE, SIZE)), 5 * rng.normal(size=SIZE)
    matrix, offset = (root @ root.T + skew - skew.T + 0.2 * np.eye(SIZE)).tolist(), offset.tolist()
    return lambda y: [
        sum(a * b for a, b in zip(matrix[k], y, strict=True)) + offset[k] + cubic * y[k] ** 3 for k in range(SIZE)
    ]


def complementarity(rng, problem, x, objective, row):
    operator = _operator(rng, float(rng.choice([0, 0.2])))
    problem.add_operator(x, [objective * each for each in operator(x)])
    return lambda at: np.abs(np.minimum(at, operator(at))).max()


def moving_box(rng, problem, x, objective, row):
    operator, slope = _operator(rng, 0.0), rng.uniform(0.1, 0.4)
    limits = [row * x[k] <= row * (0.3 + slope * problem.present(x[k - 1])) for k in range(SIZE)]
    problem.add_operator(x, [objective * each for each in operator(x)], coupled=limits)
    return lambda at: np.abs(at - np.clip(at - operator(at), 0, 0.3 + slope * np.roll(at, 1))).max()


FAMILIES = cournot, rates, logit, contest, complementarity, moving_box
