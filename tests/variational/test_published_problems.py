"""Published games and QVIs, each solved directly and by SPA."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_models import both, declare, nearest

import qvimodels as qm


@both
def test_harker(method):
    model, x, problem = declare(2, bounds=(0, 10))
    problem.add_player(x[0], minimize=x[0] ** 2 + 8 / 3 * x[0] * x[1] - 34 * x[0])
    problem.add_player(x[1], minimize=x[1] ** 2 + 5 / 4 * x[0] * x[1] - 24.25 * x[1])
    problem.add_shared(x[0] + x[1] <= 15)
    assert problem.solve(method).solved and nearest(x, [5, 9]) < 1e-6
    assert [each.name for each in model.component_objects()] == ["x"]


@both
def test_the_river_basin(method):
    model, x, problem = declare(3, within=pyo.NonNegativeReals)
    for i, (a, b) in enumerate([(0.10, 0.01), (0.12, 0.05), (0.15, 0.01)]):
        problem.add_player([x[i]], minimize=(a + b * x[i]) * x[i] - (3 - 0.01 * sum(x)) * x[i])
    model.limits = pyo.ConstraintList()
    for weights in [3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]:
        model.limits.add(sum(weight * each for weight, each in zip(weights, x, strict=True)) <= 100)
    problem.add_shared(model.limits)
    result = problem.solve(method)
    assert nearest(x, [21.14480, 16.02785, 2.72596]) < 1e-5 and (result.iterations > 1) == (method == "spa")
    np.testing.assert_allclose(result.prices, [0.57436, 0], atol=1e-5)


@both
@pytest.mark.parametrize("start", [[0, 0], [2.2, -2.3], [-2.2, 2.8], [0.9, 0.1]])
def test_constraints_that_are_not_shared(method, start):
    _, x, problem = declare(2, start)
    problem.add_player(x[0], minimize=(x[0] - 2) ** 2 * (x[1] - 4) ** 4, coupled=x[0] + x[1] <= 1)
    problem.add_player(x[1], minimize=(x[1] - 3) ** 2 * x[0] ** 4, coupled=2 * x[0] + x[1] <= 2)
    problem.solve(method)
    assert nearest(x, [2, -2], [-2, 3], [1, 0], [0, 1]) < 1e-6


@both
def test_simpleqvi1(method):
    _, x, problem = declare(2, [1, 2], bounds=(0, None))
    now = [problem.present(each) for each in x]
    problem.add_operator(x, [each - 10 for each in x], coupled=[x[0] + now[1] <= 10, now[0] + x[1] <= 10])
    problem.solve(method)
    assert x[0].value + x[1].value == pytest.approx(10, abs=1e-6) and min(x[0].value, x[1].value) >= 0


@both
def test_a_set_that_moves_with_the_same_variable(method):
    # On {y <= x / 2 + 1} the solution is x = 2. Differentiating through x would double the multiplier.
    _, x, problem = declare(1)
    problem.add_operator(x, [x[0] - 10], coupled=x[0] <= problem.present(x[0]) / 2 + 1)
    problem.solve(method)
    assert nearest(x, [2]) < 1e-6
    assert problem.complementarity_model().multiplier[1].value == pytest.approx(8, abs=1e-5)


def test_kojima_shindo_as_a_vi():
    _, x, problem = declare(4, 1.0, bounds=(0, None))
    a, b, c, d = x
    squares = np.array([[3, 2, 2], [2, 0, 1], [3, 1, 2], [1, 0, 3]]).tolist()
    rest = [c + 3 * d - 6, a + 10 * c + 2 * d - 2, 2 * c + 9 * d - 9, 2 * c + 3 * d - 3]
    problem.add_operator(
        x, [p * a**2 + q * a * b + r * b**2 + tail for (p, q, r), tail in zip(squares, rest, strict=True)]
    )
    problem.solve()
    assert nearest(x, [np.sqrt(6) / 2, 0, 0, 0.5], [1, 0, 3, 0]) < 1e-7


def test_equalities_and_maximisers():
    _, x, problem = declare(2, 1.0, bounds=(0.01, None))
    problem.add_player(x, maximize=pyo.log(x[0]) + 2 * pyo.log(x[1]), constraints=[x[0] + x[1] == 3])
    problem.solve()
    assert nearest(x, [1, 2]) < 1e-7


def test_no_solution_and_bad_declarations():
    _, x, problem = declare(2, bounds=(0, None))
    problem.add_operator(x[0], [-1 - x[1]])
    with pytest.raises(qm.InputError, match="declared twice"):
        problem.add_operator(x[0], [1])
    with pytest.raises(qm.InputError, match=r"x\[1\] belongs to no player"):
        problem.solve()
    x[1].fix(0)
    with pytest.raises(qm.SolveError, match="KKT residual is 1"):
        problem.solve()
