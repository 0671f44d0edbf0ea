"""`EquilibriumProblem` in any units, after edits, and where a KKT point is no equilibrium."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_models import both, declare, nearest, units

import qvimodels as qm


@both
@units
@pytest.mark.parametrize("row", [1e-12, 1, 1e9])
def test_a_shared_row_in_any_units(method, unit, row):
    _, x, problem = declare(2, bounds=(0, 1))
    for each in x:
        problem.add_player(each, maximize=unit * pyo.log(1 + each))
    problem.add_shared(row * x[0] + row * x[1] <= 0.2 * row)
    result = problem.solve(method)
    assert nearest(x, [0.1, 0.1]) < 1e-7 and result.prices == pytest.approx([unit / row / 1.1], rel=1e-6, abs=0)


@pytest.mark.parametrize(("bandwidth", "budget"), [(1, 1), (20e6, 1e-3), (20e6, 1e-9), (1e-9, 1e6)])
@pytest.mark.parametrize("snr", [1, 1e4])
def test_waterfilling_in_physical_units(bandwidth, budget, snr):
    game = qm.scenarios.rayleigh(2, 3, 0, seed=1, budget=budget, noise=budget / snr, bandwidth=bandwidth)
    m, problem = pyo.ConcreteModel(), qm.EquilibriumProblem()
    m.p = pyo.Var(range(2), range(3), bounds=(0, None))
    for k in range(2):
        floors = [(budget / snr + game.gains[k, 1 - k, n] * m.p[1 - k, n]) / game.gains[k, k, n] for n in range(3)]
        rate = bandwidth * sum(pyo.log(1 + m.p[k, n] / floors[n]) for n in range(3))
        problem.add_player(m.p[k, :], maximize=rate, constraints=sum(m.p[k, :]) <= budget)
    assert problem.solve().nash_gap < 1e-7
    assert qm.certify(game, np.reshape([each.value for each in m.p.values()], (2, 3)), 1e-7).ok


@units
@pytest.mark.parametrize(
    "utility", [lambda x: pyo.log(1 + x), lambda x: -pyo.exp(-x), lambda x: x / (1 + x), pyo.tanh, pyo.sqrt]
)
@pytest.mark.parametrize("as_row", [False, True])
def test_a_maximum_that_is_never_reached(unit, utility, as_row):
    _, x, problem = declare(1, 1.0, bounds=(None if as_row else 0, None))
    problem.add_player(x, maximize=unit * utility(x[0]), constraints=[x[0] >= 0] if as_row else [])
    with pytest.raises(qm.SolveError, match=r"There may be no equilibrium|player 0 gains"):
        problem.solve()


@units
@pytest.mark.parametrize("start", [5, 40, 900])
def test_logit_prices(unit, start):
    _, x, problem = declare(2, float(start))
    shares = [pyo.exp(2 - each) for each in x]
    for price, share in zip(x, shares, strict=True):
        problem.add_player(price, maximize=unit * (price - 1) * share / (1 + sum(shares)))
    assert problem.solve().solved and nearest(x, [2.40106] * 2) < 1e-5


@units
@pytest.mark.parametrize("offset", [0, 1e6])
def test_pursuit_has_no_equilibrium(unit, offset):
    _, x, problem = declare(2, 0.5, bounds=(0, 1))
    problem.add_player(x[0], minimize=unit * (x[0] - x[1]) ** 2)
    problem.add_player(x[1], maximize=unit * ((x[0] - x[1]) ** 2 + offset))
    with pytest.raises(qm.SolveError, match="player 1 gains") as raised:
        problem.solve()
    assert raised.value.result.nash_gap > 0.1


def test_a_local_optimum_is_left_for_a_better_one():
    _, x, problem = declare(1, 1.0)
    problem.add_player(x, minimize=(x[0] ** 2 - 1) ** 2 + 0.3 * x[0])
    assert problem.solve().solved and nearest(x, [np.roots([4, 0, -4, 0.3]).min()]) < 1e-9


def test_every_edit_counts():
    m, x, problem = declare(2, bounds=(0, None))
    m.price, m.limits = pyo.Expression(expr=12 - x[0] - x[1]), pyo.ConstraintList()
    m.part = pyo.Block()
    m.part.most = pyo.Constraint(expr=x[1] <= 100)
    problem.add_player(x[0], maximize=x[0] * m.price)
    problem.add_player(x[1], maximize=x[1] * m.price, constraints=m.part.most)
    problem.add_shared(m.limits)
    edits = [
        (lambda: None, [4, 4]),
        (lambda: x[0].setub(2), [2, 5]),
        (lambda: x[0].setub(None), [4, 4]),
        (lambda: x[0].fix(2), [2, 5]),
        (lambda: x[0].unfix(), [4, 4]),
        (lambda: m.price.set_value(9 - x[0] - x[1]), [3, 3]),
        (lambda: m.part.most.set_value(x[1] <= 1), [4, 1]),
        (lambda: m.part.deactivate(), [3, 3]),
        (lambda: m.limits.add(x[0] + x[1] <= 4), [2, 2]),
        (lambda: m.limits[1].deactivate(), [3, 3]),
        (lambda: (x[0].fix(1), x[1].fix(7)), [1, 7]),
    ]
    for edit, expected in edits:
        edit()
        assert problem.solve().solved and nearest(x, expected) < 1e-8


def test_every_multiplier_and_infinite_limits():
    _, x, problem = declare(3, bounds=(-np.inf, 2))
    cost = (x[0] - 5) ** 2 + (x[1] - 5) ** 2 + pyo.cosh(x[2] - 1) + pyo.asinh(x[2] - 1) ** 2
    problem.add_player(x, minimize=cost, constraints=[x[0] <= np.inf, pyo.inequality(-np.inf, x[1], 1)])
    result = problem.solve()
    assert nearest(x, [2, 1, 1]) < 1e-8 and result.multipliers[0] == pytest.approx([0, 0, 8])
    assert [result.bound_multipliers[each] for each in x] == pytest.approx([-6, 0, 0])


@pytest.mark.parametrize(
    "name", ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "log10"]
)
def test_each_functions_slope(name):
    at = 1.3 if name == "acosh" else 0.3
    function = getattr(np, name.replace("a", "arc", 1) if name.startswith("a") else name)
    _, x, problem = declare(1, at, bounds=(at, at))
    problem.add_player(x, minimize=getattr(pyo, name)(x[0]))
    assert problem.solve().bound_multipliers[x[0]] == pytest.approx((function(at + 1e-6) - function(at - 1e-6)) / 2e-6)


def test_a_state_substituted_forward_through_sixty_stages():
    """As a tree this has 2 ** 60 nodes."""
    _, u, problem = declare(60, bounds=(-1, 1))
    state, cost = problem.present(u[0]) * 0 + 1.0, 0
    for control in u:
        state = 0.5 * state + 0.3 * pyo.tanh(state) + control
        cost = cost + state**2 + control**2
    problem.add_player(u, minimize=cost)
    problem.solve()

    def total(controls):
        state, cost = 1.0, 0.0
        for control in controls:
            state = 0.5 * state + 0.3 * np.tanh(state) + control
            cost += state**2 + control**2
        return cost

    found = np.array([each.value for each in u])
    assert max(abs(total(found + step) - total(found - step)) / 2e-6 for step in 1e-6 * np.eye(60)) < 1e-7


def test_the_log_the_time_limit_and_ipopts_options(capfd):
    _, x, problem = declare(1, 9.0, bounds=(0, None))
    problem.add_player(x, minimize=pyo.exp(x[0]) - 3 * x[0])
    assert "time_limit" in problem.solve(time_limit=1e-9, strict=False).message and capfd.readouterr() == ("", "")
    with pytest.raises(qm.InputError, match="max_itr"):
        problem.solve(solver_options={"max_itr": 1})
    assert problem.solve(tee=True).solved and "Number of Iterations" in capfd.readouterr().out
