"""Single stages of a solve and of its check, at points where a later stage would cover for their failure."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pyomo_models import model

from qvimodels.variational.checks import second_order
from qvimodels.variational.checks.kkt import KktConditions
from qvimodels.variational.checks.point import PointChecker
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt import codes
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.ipopt.scaled_program import IpoptInput, IpoptResult
from qvimodels.variational.multistart import solve_until_checked
from qvimodels.variational.program import Program


def runner_at(start, cost=None, rows=lambda *x: [], *, paired=False):
    """For a model whose variables have the values ``start``. If ``paired``, the two are complementary."""
    m, *x = model(len(start), initialize=dict(enumerate(start)))
    if cost:
        m.cost = pyo.Objective(expr=cost(*x))
    for row in rows(*x):
        m.rows.add(row)
    if paired:
        m.pair = Complementarity(expr=complements(x[0] >= 0, x[1] >= 0))
    return IpoptRunner(Instance(Program(m)))


def flaw_at_start(runner):
    program = runner.instance.program
    conditions = KktConditions(runner.instance, np.ones(program.column_count))
    with np.errstate(all="ignore"):
        return conditions.verdict(program.values(), np.zeros(program.row_count)).flaw


def check_start(runner, **settings):
    program = runner.instance.program
    run = IpoptResult(program.values(), np.zeros(program.row_count), codes.SOLVED, message="")
    return PointChecker(runner).check(run, **settings)


def test_zero_over_zero_satisfies_no_equation():
    assert "cannot be evaluated" in flaw_at_start(runner_at([0, 0], rows=lambda x, y: [x / y == 0]))


@pytest.mark.parametrize(("difference", "contradicts"), [(5, False), (4.9999, True)])
def test_nonlinear_equations_that_differ_in_a_small_term(difference, contradicts):
    runner = runner_at([4e10 + 5, 4e10], rows=lambda x, y: [x / (y + 5) == 1, y / (x - difference) == 1])
    assert ("rounding hides" in flaw_at_start(runner)) == contradicts


def test_a_function_that_has_levelled_off_does_not_reach_its_limit():
    assert "rounding hides" in flaw_at_start(runner_at([35], rows=lambda x: [1 / (1 + pyo.exp(-x)) == 1]))


@pytest.mark.parametrize(("root", "order"), [(3, 8), (0, 4)])
def test_newtons_method_reaches_a_flat_minimum_exactly(root, order):
    """A plain step removes only ``1 / (order - 1)`` of the error, and at 0 only an exact zero passes."""
    point = check_start(runner_at([root + 0.7], lambda x: (x - root) ** order))
    assert point.solved and point.x == pytest.approx([root], rel=1e-12, abs=0)


@pytest.mark.parametrize(("slack", "passes"), [(1e-9, True), (1e-5, False)])
def test_an_interior_point_passes_only_with_a_small_duality_gap(slack, passes, monkeypatch):
    monkeypatch.setattr("qvimodels.variational.checks.point.refine", lambda *arguments: None)
    runner = runner_at([2 + slack], lambda x: x, lambda x: [x >= 2])
    run = IpoptResult(np.array([2 + slack]), np.array([-1.0]), codes.SOLVED, message="")
    assert PointChecker(runner).check(run).solved == passes


def test_the_refinement_does_not_climb_to_a_maximum():
    point = check_start(runner_at([0.5], lambda x: -(x**2)))
    assert not point.solved and point.x == [0.5]


def test_the_refinement_moves_no_further_than_it_may():
    runner = runner_at([2], lambda x: (x - 1) ** 2)
    assert check_start(runner, max_move=0.6).x == pytest.approx([1])
    assert check_start(runner, max_move=0.4).x == [2]


def test_a_failed_point_gives_way_to_a_feasible_one():
    point = check_start(runner_at([3, 1], lambda x, y: x - y, lambda x, y: [x == 1]))
    assert not point.solved and point.feasible and point.x == pytest.approx([1, 1])


def test_where_both_sides_are_zero_the_other_active_set_is_tried():
    point = check_start(runner_at([0, 0], lambda x, y: (x - 1) ** 2 + y, paired=True))
    assert point.solved and point.x == pytest.approx([1, 0])


def test_a_convex_program_needs_no_search_for_negative_curvature(monkeypatch):
    monkeypatch.delattr(second_order, "_directions")
    assert check_start(runner_at([1], lambda x: (x - 1) ** 2)).solved


def test_a_warm_start_beside_the_answer_needs_no_run_of_ipopt():
    runner = runner_at([1.1], lambda x: pyo.exp(x) - 3 * x)
    point = solve_until_checked(PointChecker(runner), restarts=0, warm=True)
    assert point.solved and point.x == pytest.approx([np.log(3)]) and runner.iterations == 0


def test_the_penalty_grows_until_the_gap_closes_and_the_active_set_closes_it_exactly():
    """At the first penalty, 10, the minimum is near (0.9, 1.95)."""
    runner = runner_at([1, 2], lambda x, y: 100 * ((x - 1) ** 2 + (y - 2) ** 2), paired=True)
    on_active_set, penalised = runner.candidates(IpoptInput(np.array([1.0, 2.0]), runner.instance.bounds))
    assert penalised.x == pytest.approx([0, 2], abs=1e-6)
    assert on_active_set.x[0] == 0 and on_active_set.x[1] == pytest.approx(2)
