"""The check of the Pyomo layer rejects what only looks like a solution, and keeps true ones however large."""

import os
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_models import both, declare, model, nearest, optimal, refused, values
from unsolvable import is_called_solved

import qvimodels.pyomo_plugin  # noqa: F401


@pytest.fixture
def solver():
    return pyo.SolverFactory("qvimodels.ipopt")


NO_SOLUTION = {
    "contradiction": lambda x, y: [x - y == 5, y - x == -4],
    "slight contradiction": lambda x, y: [x - y == 5, y - x == -4.99999],
    "targets on the edge": lambda x, y: [x / (1 + y) >= 1, y / (1 + x) >= 1],
    "a limit never reached": lambda x, y: [pyo.log(1 + pyo.exp(-x)) <= 0, y <= 1],
    "a sigmoid at 1": lambda x, y: [1 / (1 + pyo.exp(-x)) >= 1, y <= 1],
    "a pole": lambda x, y: [1 / (1 - x) == 0, x <= 1, y <= 1],
    "a double root just missed": lambda x, y: [(x - 1) ** 2 + 1e-20 == 0, y <= 1],
}


@pytest.mark.parametrize("name", NO_SOLUTION)
@pytest.mark.parametrize(("start", "costly"), [(0, False), (1, True), (4e10, False), (1e17, False)])
def test_a_small_residual_is_no_solution(solver, name, start, costly):
    m, x, y = model(2, bounds=(0, None), initialize=start)
    for row in NO_SOLUTION[name](x, y):
        m.rows.add(row)
    if costly:
        m.cost = pyo.Objective(expr=x + y)
    assert refused(solver, m, options={"restarts": 0})


@pytest.mark.parametrize("seed", [*range(18), 120, 156, 258, 282])
def test_generated_models_without_a_solution_and_their_twins(seed):
    assert not is_called_solved(seed) and is_called_solved(seed, margin=2**-10)


@both
def test_players_who_outbid_each_other_have_no_equilibrium(method):
    _, (x, y), problem = declare(2, bounds=(0, None))
    problem.add_player(x, maximize=x * (10 - x + 2 * y))
    problem.add_player(y, maximize=y * (10 - y + 2 * x))
    result = problem.solve(method, strict=False)
    assert not result.solved and not result.proved and "no equilibrium" in result.message


@pytest.mark.parametrize(
    ("rows", "answer"),
    [
        (lambda x, y: [x - y == 5, x + y == 8e10], [4e10 + 2.5, 4e10 - 2.5]),
        (lambda x, y: [x - y == 1e-9, x + y == 2e15], [1e15, 1e15]),
        (lambda x, y: [x - y == 5, y - x == -5, y >= 4e10], [4e10 + 5, 4e10]),
        (lambda x, y: [x / (1 + y) >= 1 - 1e-6, y / (1 + x) >= 1 - 1e-6], [1e6 - 1] * 2),
        (lambda x, y: [x >= (1 - 2**-30) * (1 + y), y >= (1 - 2**-30) * (1 + x)], [2**30 - 1] * 2),
    ],
)
def test_a_large_answer_stays_optimal(solver, rows, answer):
    m, x, y = model(2, bounds=(0, None), initialize=1)
    for row in rows(x, y):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=x + y)
    assert optimal(solver, m) and values(m.x) == pytest.approx(answer, rel=1e-6)


def test_tiny_entries_of_an_answer_are_right_too(solver):
    m, *x = model(4, bounds=(0, None), initialize=0.25)
    energies = np.array([0.0, 3.0, 40.0, 90.0])
    m.rows.add(sum(x) == 1)
    m.cost = pyo.Objective(expr=sum(p * pyo.log(p) + e * p for p, e in zip(x, energies.tolist(), strict=True)))
    assert optimal(solver, m)
    np.testing.assert_allclose(values(m.x), np.exp(-energies) / np.exp(-energies).sum(), rtol=1e-9)


@pytest.mark.parametrize("radius", [1e-6, 1, 1e6])
@pytest.mark.parametrize("constant", [0, 1e13])
def test_a_maximum_on_the_circle_is_left(solver, radius, constant):
    m, x, y = model(2, initialize={0: radius, 1: 0})
    m.rows.add(x**2 + y**2 == radius**2)
    m.cost = pyo.Objective(expr=2 * (x + constant))
    results = solver.solve(m)
    assert pyo.check_optimal_termination(results) and values(m.x) / radius == pytest.approx([-1, 0], abs=1e-9)
    assert results.problem.upper_bound == pytest.approx(2 * (constant - radius))


@pytest.mark.parametrize("start", [0, 0.5])
def test_two_links_do_best_with_one_off(solver, start):
    m, x, y = model(2, bounds=(0, None), initialize=start)
    m.rows.add(x + y == 1)
    m.rate = pyo.Objective(expr=pyo.log(1 + x / (0.01 + y)) + pyo.log(1 + y / (0.01 + x)), sense=pyo.maximize)
    assert optimal(solver, m) and sorted(values(m.x)) == pytest.approx([0, 1])


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda x: x[0] * x[1], -1),
        (lambda x: x[0] ** 3, -1),
        (lambda x: -(x[0] ** 4) + x[1] ** 2, -1),
        (lambda x: x[0] * x[1] * x[2], -1),
        (lambda x: sum(each**2 for each in x[1:]) - 0.01 * x[0] ** 2, -0.01),
        (lambda x: (x[0] - x[1]) ** 2, 0),
    ],
)
@pytest.mark.parametrize("size", [3, 400])
def test_saddles_and_points_of_inflection_are_left(solver, cost, least, size):
    m, *x = model(size, bounds=(-1, 1), initialize=0)
    m.cost = pyo.Objective(expr=cost(x))
    assert optimal(solver, m) and m.cost() == pytest.approx(least)


@pytest.mark.parametrize(
    "written", [lambda f: f + 1e13, lambda f: 3 * (f - 1e13) / 7, lambda f: f], ids=["added", "nested", "none"]
)
def test_a_constant_hides_no_deviation(written):
    _, x, problem = declare(1, 1.0)
    problem.add_player(x, minimize=written((x[0] ** 2 - 1) ** 2 + 1e-4 * x[0]))
    result = problem.solve()
    assert nearest(x, [np.roots([4, 0, -4, 1e-4]).min()]) < 1e-9
    assert result.solved and not result.proved and "check was local" in result.message


@both
@pytest.mark.parametrize("row", [lambda total: total - np.inf <= 0, lambda total: 2 * (np.inf - total) >= 0])
def test_a_row_with_an_infinite_limit_changes_nothing(solver, method, row):
    m, x, problem = declare(2, bounds=(0, None))
    for each in x:
        problem.add_player(each, maximize=each * (12 - sum(x)))
    problem.add_shared(row(sum(x)))
    assert problem.solve(method).prices == [0] and nearest(x, [4, 4]) < 1e-9
    m.row, m.cost = pyo.Constraint(expr=row(sum(x))), pyo.Objective(expr=sum((each - 3) ** 2 for each in x))
    assert optimal(solver, m) and nearest(x, [3, 3]) < 1e-9


@pytest.mark.parametrize(
    ("cost", "row", "convex"),
    [
        (lambda x, y, z: x * (x + y - 9) + y**2 - 7 * x * z**3, None, True),
        (lambda x, y, z: (1e-6 * x - 1e6 * y) ** 2 + x, None, True),
        (lambda x, y, z: x + y - pyo.log(1 + x / (1 + z)) - pyo.sqrt(x + y), lambda x, y: x**2 + y**2 <= 2, True),
        (lambda x, y, z: x + y - 9 * x / (x + z), lambda x, y: pyo.log(x + y) >= 0, True),
        (lambda x, y, z: x * pyo.log(x) + pyo.exp(y**2) + 1 / y + (x - 1) ** 4, lambda x, y: x + y == 2, True),
        (lambda x, y, z: x**2 + y**2 - 2.001 * x * y, None, False),
        (lambda x, y, z: x * y, None, False),
        (lambda x, y, z: (x - 1) ** 3 + y, None, False),
        (lambda x, y, z: pyo.log(x + y), None, False),
        (lambda x, y, z: -pyo.log(1 + x / (1 + y)), None, False),
        (lambda x, y, z: x / (1 + x) + y, None, False),
        (lambda x, y, z: (x**2 - 1) ** 2 + y, None, False),
        (lambda x, y, z: x + 2 * y, lambda x, y: x**2 + y**2 >= 2, False),
        (lambda x, y, z: x + 2 * y, lambda x, y: x**2 + y**2 == 2, False),
    ],
)
def test_only_a_convex_problem_is_proved(cost, row, convex):
    _, (x, y, z), problem = declare(3, 1.0, bounds=(0.1, 3))
    problem.add_player([x, y], minimize=cost(x, y, z), constraints=[row(x, y)] if row else [])
    problem.add_player(z, minimize=(z - 1) ** 2)
    result = problem.solve()
    assert result.proved == convex and ("player 0 is not known to be convex" in result.message) != convex


@pytest.mark.parametrize(
    ("start", "cost", "rows", "least"),
    [
        ([0, 2], lambda x, y: x**2 + y**2, lambda x, y: [4 * x**2 + y**2 >= 1], 0.25),
        ([0, 1], lambda x, y: y, lambda x, y: [y >= -(x**2), x**2 <= 1], -1),
        ([0, 0], lambda x, y: ((x / 1e9) ** 2 - 1) ** 2 + y**2, lambda x, y: [], 0),
        ([0, 0], lambda x, y: 1e12 * x**2 + y**4 - 2 * y**2, lambda x, y: [], -1),
        ([0, 0], lambda x, y: x**4 - y**4, lambda x, y: [y**2 <= 1], -1),
        ([0, 0], lambda x, y: (x - 1) ** 4 + (x - y) ** 2, lambda x, y: [], 0),
        (
            [0, 0],
            lambda x, y: -y,
            lambda x, y: [np.cos(a) * x + np.sin(a) * y <= 1 for a in np.arange(8) * np.pi / 4],
            -1,
        ),
    ],
    ids=["ellipse", "parabola", "wide well", "steep beside gentle", "no curvature", "singular minimum", "octagon"],
)
def test_degenerate_models_end_at_their_minimum(solver, start, cost, rows, least):
    m, x, y = model(2, initialize=dict(enumerate(start)))
    for row in rows(x, y):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=cost(x, y))
    assert optimal(solver, m) and m.cost() == pytest.approx(least, abs=1e-7)


@pytest.mark.parametrize("steps", [60, 300])
def test_a_state_constraint_along_an_arc(solver, steps):
    """Bryson and Denham's double integrator. With the limit l, the least of the integral of u^2 is 8 / (9 l)."""
    m, *every = model(3 * steps + 2, initialize=0)
    place, speed, push = every[: steps + 1], every[steps + 1 : 2 * steps + 2], every[2 * steps + 2 :]
    for t in range(steps):
        m.rows.add(place[t + 1] == place[t] + speed[t] / steps)
        m.rows.add(speed[t + 1] == speed[t] + push[t] / steps)
        m.rows.add(place[t] <= 1 / 9)
    for row in place[0] == 0, place[-1] == 0, speed[0] == 1, speed[-1] == -1:
        m.rows.add(row)
    m.cost = pyo.Objective(expr=sum(each**2 for each in push) / steps)
    assert optimal(solver, m) and m.cost() == pytest.approx(8, abs=200 / steps**2)


def test_an_ill_conditioned_fit(solver):
    m, *weights = model(9, initialize=0)
    basis, target = np.vander(np.linspace(0, 1, 30), 9), np.sin(np.linspace(0, 5, 30))
    misses = (
        sum(a * w for a, w in zip(row, weights, strict=True)) - y
        for row, y in zip(basis.tolist(), target.tolist(), strict=True)
    )
    m.cost = pyo.Objective(expr=sum(miss**2 for miss in misses))
    assert optimal(solver, m) and m.cost() == pytest.approx(np.linalg.lstsq(basis, target)[1][0], rel=1e-3)


def test_a_contest_without_an_equilibrium_is_not_solved_at_zero_over_zero():
    _, x, problem = declare(2, 0.5, bounds=(0, None))
    for own in x:  # Tullock's contest has no pure equilibrium for an exponent above 2.
        problem.add_player(own, maximize=own**3 / (x[0] ** 3 + x[1] ** 3) - own)
    result = problem.solve(strict=False)
    # The KKT point is at a quarter of the exponent. There each player earns -1/4, and would earn 0 by staying out.
    assert not result.solved and "gains a share" in result.message and nearest(x, [0.75, 0.75]) < 1e-9


def test_a_point_outside_the_objectives_domain_is_not_solved():
    _, x, problem = declare(1, -1.0)
    problem.add_player(x, maximize=pyo.log(x[0]) - x[0] ** 2 / 2)
    assert problem.solve().solved and nearest(x, [1]) < 1e-9


def test_a_slight_gain_behind_a_high_hill_is_followed():
    _, x, problem = declare(1, 1.0)
    problem.add_player(x, minimize=1e7 * (x[0] ** 2 - 1) ** 2 + x[0])
    assert problem.solve().solved and nearest(x, [-1]) < 1e-6


MIXED_STRATEGIES = """
import numpy as np, pyomo.environ as pyo, qvimodels as qm
for seed in 0, 6:
    A, B = np.random.default_rng(seed).uniform(size=(2, 20, 20))
    m, problem = pyo.ConcreteModel(), qm.EquilibriumProblem()
    m.x, m.y = (pyo.Var(range(20), bounds=(0, None), initialize=1 / 20) for _ in range(2))
    for own, payoff in (m.x, A), (m.y, B):
        mean = sum(float(payoff[i, j]) * m.x[i] * m.y[j] for i in range(20) for j in range(20))
        problem.add_player(own, maximize=mean, constraints=sum(own.values()) == 1)
    assert problem.solve().proved
    x, y = (np.array([each.value for each in own.values()]) for own in (m.x, m.y))
    assert max((A @ y).max() - x @ A @ y, (x @ B).max() - x @ B @ y) < 1e-12
"""


def test_a_singular_system_is_never_factored():
    """With this setting the C library poisons freed memory, so that a stray read is fatal."""
    settings = os.environ | {"MALLOC_PERTURB_": "120"}
    done = subprocess.run([sys.executable, "-c", MIXED_STRATEGIES], env=settings, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
