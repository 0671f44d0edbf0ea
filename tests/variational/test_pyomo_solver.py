"""The solver "qvimodels.ipopt" keeps Pyomo's conventions."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity, complements
from pyomo_models import hock_schittkowski_71, kojima_shindo, values

import qvimodels as qm
import qvimodels.pyomo_plugin


@pytest.fixture
def solver():
    return pyo.SolverFactory("qvimodels.ipopt")


def test_a_published_nonlinear_program(solver):
    model = hock_schittkowski_71()
    results = solver.solve(model)
    assert pyo.check_optimal_termination(results) and results.problem.upper_bound == pytest.approx(17.0140173)
    np.testing.assert_allclose(values(model.x), [1, 4.7429994, 3.8211503, 1.3794082], atol=1e-6)


@pytest.mark.parametrize("start", [[0] * 4, [1] * 4, [1.2, 0, 0, 0.5], [1, 0, 3, 0], [5, 5, 0, 9]])
def test_kojima_shindo(solver, start):
    model = kojima_shindo(start)
    before, after = io.StringIO(), io.StringIO()
    model.pairs.pprint(before)
    assert pyo.check_optimal_termination(solver.solve(model))
    assert min(np.abs(values(model.x) - known).max() for known in ([np.sqrt(6) / 2, 0, 0, 0.5], [1, 0, 3, 0])) < 1e-7
    model.pairs.pprint(after)
    assert before.getvalue() == after.getvalue() and [each.name for each in model.component_objects()] == ["x", "pairs"]
    assert model.x[0].bounds == (None, None)


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (lambda x: complements(x >= 0, x - 2 >= 0), 2),
        (lambda x: complements(x + 2 >= 0, x >= 1), 1),
        (lambda x: complements(x <= 1, x - 3 <= 0), 1),
        (lambda x: complements(2 * x >= x + 1, pyo.exp(x) >= 1), 1),
        (lambda x: complements(pyo.inequality(0, x, 1), x - 3), 1),
        (lambda x: complements(x + 3, pyo.inequality(-1, 2 * x, 1)), -0.5),
        (lambda x: complements(pyo.inequality(0, x, 5), x - 3), 3),
        (lambda x: complements(x**3 == 8, x), 2),
    ],
)
def test_every_form_of_complementarity(solver, condition, expected):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.5)
    m.pair = Complementarity(expr=condition(m.x))
    assert pyo.check_optimal_termination(solver.solve(m)) and m.x.value == pytest.approx(expected, abs=1e-8)


def test_a_constant_objective_is_as_good_as_none(solver):
    model = kojima_shindo([1.2, 0, 0, 0.5])
    model.nothing = pyo.Objective(expr=0)
    assert pyo.check_optimal_termination(solver.solve(model))
    np.testing.assert_allclose(values(model.x), [np.sqrt(6) / 2, 0, 0, 0.5], atol=1e-8)


def test_an_objective_beside_complementarity(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 1) ** 2)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    assert pyo.check_optimal_termination(solver.solve(m))
    assert (m.x.value, m.y.value) == pytest.approx((2, 0), abs=1e-7)


def test_a_gap_is_never_optimal(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.pair = Complementarity(expr=complements(m.x >= 0, m.x + 1 >= 0))
    results = solver.solve(m)
    assert not pyo.check_optimal_termination(results) and "gap of 1" in results.solver.message


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("load", [True, False])
def test_duals_are_the_objectives_slopes(solver, sense, load):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var(bounds=(4, None))
    m.cost = pyo.Objective(expr=int(sense) * (m.x**2 + m.y**2 + m.z**2), sense=sense)
    m.least, m.exactly = pyo.Constraint(expr=m.x >= 3), pyo.Constraint(expr=m.y == -1)
    m.dual, m.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solver.solve(m, load_solutions=load)
    if not load:
        assert m.x.value is None and not m.dual
        m.solutions.load_from(results)
    found = [m.x.value, m.dual[m.least], m.dual[m.exactly], m.ipopt_zL_out[m.z]]
    assert found == pytest.approx([3, 6 * int(sense), -2 * int(sense), 8 * int(sense)], abs=1e-6)


def test_each_solve_sees_the_model_as_it_now_is(solver):
    m = pyo.ConcreteModel()
    m.target, m.x, m.y = pyo.Param(mutable=True, initialize=1), pyo.Var(), pyo.Var()
    m.miss = pyo.Expression(expr=m.x + m.y - m.target)
    m.cost = pyo.Objective(expr=m.miss**2 + (m.y - 5) ** 2)
    m.extra = pyo.Block()
    m.extra.least = pyo.Constraint(expr=m.x >= 10 * m.target)
    m.extra.deactivate()

    def solved():
        assert pyo.check_optimal_termination(solver.solve(m))
        return pytest.approx((m.x.value, m.y.value), abs=1e-5)

    assert solved() == (-4, 5)
    built = solver._program
    m.target = 2
    assert solved() == (-3, 5) and solver._program is built
    m.y.fix(1)
    assert solved() == (1, 1)
    m.y.fix(0)
    assert solved() == (2, 0)
    m.miss.set_value(m.x - 7)
    assert solved() == (7, 0)
    m.extra.activate()
    assert solved() == (20, 0)
    m.y.unfix()
    m.x.setlb(30)
    assert solved() == (30, 5)


def test_options_tee_and_termination_conditions(solver, capfd):
    solver.options["max_iter"] = 1
    assert solver.solve(hock_schittkowski_71()).solver.termination_condition == "maxIterations"
    assert not capfd.readouterr().out
    assert pyo.check_optimal_termination(
        solver.solve(hock_schittkowski_71(), options={"max_iter": "99", "max_cpu_time": 9}, tee=True)
    )
    assert "Number of Iterations" in capfd.readouterr().out
    model = hock_schittkowski_71()
    model.never = pyo.Constraint(expr=model.x[0] + model.x[1] <= 1)
    assert solver.solve(model, options={"max_iter": 500}).solver.termination_condition == "infeasible"
    with pytest.raises(qm.InputError, match="no option 'max_itr'"):
        solver.solve(model, options={"max_itr": 5})


@pytest.mark.parametrize(
    ("add", "words"),
    [
        (lambda m: setattr(m.x[0], "domain", pyo.Integers), r"variable x\[0\] is discrete"),
        (lambda m: m.add_component("kink", pyo.Constraint(expr=abs(m.x[0]) <= 3)), "kink uses 'abs'"),
        (lambda m: m.add_component("fork", pyo.Constraint(expr=pyo.Expr_if(m.x[0] >= 2, 1, m.x[1]) <= 3)), "fork uses"),
        (lambda m: m.add_component("either", Disjunct()), "either is a Disjunct"),
        (lambda m: m.add_component("few", pyo.SOSConstraint(var=m.x, sos=1)), "few is a SOSConstraint"),
        (lambda m: m.add_component("second", pyo.Objective(expr=m.x[0])), "cost, second"),
    ],
)
def test_unsupported_components_are_named(solver, add, words):
    model = hock_schittkowski_71()
    add(model)
    with pytest.raises(qm.InputError, match=words):
        solver.solve(model)
