"""Small, ordinary models on which IPOPT alone reports success at the wrong point, or fails."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pyomo_models import hock_schittkowski_71, kojima_shindo, model, optimal, refused, units, values
from reference import distance, small

import qvimodels as qm
import qvimodels.pyomo_plugin
from qvimodels.variational.ipopt import run


@pytest.fixture(params=["cyipopt", "CasADi"])
def solver(request, monkeypatch):
    if request.param == "CasADi":
        monkeypatch.setattr(run, "_cyipopt", lambda: None)
    return pyo.SolverFactory("qvimodels.ipopt")


@units
@pytest.mark.parametrize(
    ("utility", "best"),
    [
        (lambda x: 2 * pyo.sqrt(x) - 0.1 * x, 100),
        (lambda x: pyo.log(x) - x, 1),
        (lambda x: pyo.sqrt(x) / pyo.exp(x), 0.5),
        (lambda x: -x * pyo.log(x), 1 / np.e),
        (lambda x: x**0.1 - 1e-7 * x, 1e6 ** (1 / 0.9)),
        (lambda x: pyo.log(x) - 1e6 * x, 1e-6),
        (lambda x: -1 / x - x, 1),
        (lambda x: -((x - 3) ** 4), 3),
        (lambda x: -pyo.sqrt(x), 0),
        (lambda x: -(x**2), 0),
    ],
)
def test_an_infinite_or_a_vanishing_slope(solver, unit, utility, best):
    m, x = model(bounds=(0, None))
    m.goal = pyo.Objective(expr=unit * utility(x), sense=pyo.maximize)
    assert optimal(solver, m) and x.value == pytest.approx(best, rel=1e-6, abs=1e-14)


@units
@pytest.mark.parametrize("copies", [2, 3])
def test_dependent_rows(solver, unit, copies):
    m, x, y = model(2, initialize=1)
    m.goal = pyo.Objective(expr=(x - 5) ** 2)
    for copy in range(copies):
        m.rows.add(unit * (1 + copy) * (x + y) == unit * (1 + copy) * 2)
    assert optimal(solver, m) and values(m.x) == pytest.approx([5, -3])


@pytest.mark.parametrize("rows", [1, 2])
def test_rows_without_a_free_variable(solver, rows):
    m, x, u, v = model(3)
    m.goal = pyo.Objective(expr=(x - 5) ** 2)
    for _ in range(rows):
        m.rows.add(u + v - 0.3 == 0)
    u.fix(0.1), v.fix(0.2)
    assert optimal(solver, m) and x.value == pytest.approx(5)
    u.fix(2)
    assert solver.solve(m).solver.termination_condition == "infeasible"


@units
@pytest.mark.parametrize(
    "side", [lambda x: -1 / (1 + x), lambda x: -pyo.exp(-x), lambda x: -1 / (1 + x**2), lambda x: 0 * x - 1]
)
def test_a_side_that_only_tends_to_zero_is_no_solution(solver, unit, side):
    m, x, y = model(2)
    y.fix(0)
    m.pair = Complementarity(expr=complements(x >= 0, unit * side(x) + y >= 0))
    assert refused(solver, m)


FALLING_COSTS = [lambda x: -pyo.log(1 + x), lambda x: pyo.exp(-x), lambda x: 1 + 1 / (1 + x)]


@pytest.mark.parametrize("cost", FALLING_COSTS)
def test_a_minimum_that_is_never_reached_is_not_optimal(solver, cost):
    m, x = model(bounds=(0, None))
    m.goal = pyo.Objective(expr=cost(x))
    assert refused(solver, m) and x.value > 10


@pytest.mark.parametrize("cost", [lambda x: -x, *FALLING_COSTS])
def test_a_pair_gives_a_falling_cost_a_local_minimum(solver, cost):
    """While y is positive, x must stay at 0."""
    m, x, y = model(2, bounds=(0, None))
    m.goal = pyo.Objective(expr=cost(x))
    m.pair = Complementarity(expr=complements(x >= 0, y >= 0))
    assert optimal(solver, m) and x.value == 0 < y.value


def test_unbounded_is_still_said(solver):
    m, x = model(bounds=(0, None))
    m.goal = pyo.Objective(expr=-x)
    assert solver.solve(m).solver.termination_condition == "unbounded"


@units
@pytest.mark.parametrize("transformation", [None, "mpec.nl", "mpec.standard_form", "mpec.simple_nonlinear"])
def test_a_transformed_pair_still_holds(solver, unit, transformation):
    m, x, y = model(2)
    m.goal = pyo.Objective(expr=unit * ((x - 1) ** 2 + (y - 2) ** 2))
    m.pair = Complementarity(expr=complements(x >= 0, y >= 0))
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(m)
    assert optimal(solver, m) and values(m.x) == pytest.approx([0, 2], abs=1e-6)


@units
def test_a_solution_beyond_a_local_minimum_of_the_gap(solver, unit):
    m, x = model(initialize=0)
    m.pair = Complementarity(expr=complements(x >= 0, unit * ((x - 1) ** 2 - 1.01) >= 0))
    assert optimal(solver, m) and x.value == pytest.approx(1 + np.sqrt(1.01))


def test_a_norm_ends_beside_its_minimum_and_is_not_called_optimal(solver):
    """The norm has no gradient at its minimum, so no point passes the check. IPOPT's first run can diverge uphill."""
    m, *x = model(3, initialize=0)
    m.goal = pyo.Objective(expr=pyo.sqrt(sum((each - b) ** 2 for b, each in enumerate(x, 1))))
    results = solver.solve(m)
    assert results.solver.termination_condition == "other" and "KKT residual" in results.solver.message
    assert values(m.x) == pytest.approx([1, 2, 3], abs=0.01)


@pytest.mark.parametrize("mutable", [False, True])
def test_a_power_law_through_a_zero_of_the_data(solver, mutable):
    m, a, b = model(2, initialize=1)
    m.t = pyo.Param(range(5), initialize=lambda _, t: t, mutable=mutable)
    m.goal = pyo.Objective(expr=sum((a * m.t[t] ** b - 3 * t**1.5) ** 2 for t in range(5)))
    assert optimal(solver, m) and values(m.x) == pytest.approx([3, 1.5])


def test_published_problems_on_both_builds(solver):
    first, second = hock_schittkowski_71(), kojima_shindo([1, 0, 3, 0])
    results = solver.solve(first)
    assert ("cyipopt" in results.solver.message) == (run._cyipopt() is not None) and optimal(solver, second)
    assert values(first.x) == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-6)
    assert distance(qm.solve(small(), "kkt").power, qm.solve(small()).power) < 1e-6


def test_pyomos_keywords(solver, tmp_path, capfd):
    log = tmp_path / "ipopt.log"
    assert optimal(
        solver, hock_schittkowski_71(), logfile=log, suffixes=["dual"], options={"max_cpu_time": 9, "tol": "1e-9"}
    )
    assert capfd.readouterr() == ("", "") and "Number of Iterations" in log.read_text()
    results = solver.solve(hock_schittkowski_71(), options_string="max_iter=1 mu_strategy=adaptive", report_timing=True)
    assert results.solver.termination_condition == "maxIterations" and "seconds required" in capfd.readouterr().out
    assert solver.solve(hock_schittkowski_71(), timelimit=1e-9).solver.termination_condition == "maxTimeLimit"
    with pytest.raises(qm.InputError, match="max_itr"):
        solver.solve(hock_schittkowski_71(), options={"max_itr": 5})


def test_a_warm_start_saves_iterations(solver):
    m = hock_schittkowski_71()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    for end in "LU":
        m.add_component(f"ipopt_z{end}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        m.add_component(f"ipopt_z{end}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    solver.solve(m)
    near = {"warm_start_bound_push": 1e-9, "warm_start_mult_bound_push": 1e-9, "mu_init": 1e-9}
    m.ipopt_zL_in.update(m.ipopt_zL_out), m.ipopt_zU_in.update(m.ipopt_zU_out)
    warm = solver.solve(m, warmstart=True, options=near).solver.iterations
    for suffix in m.dual, m.ipopt_zL_in, m.ipopt_zU_in:
        suffix.clear()
    assert warm <= 2 and warm < solver.solve(m, warmstart=True, options=near).solver.iterations


def test_scaling_factors_reach_ipopt_and_leave_the_duals_alone(solver, capfd):
    m, x = model(initialize=3e-6)
    m.goal, m.least = pyo.Objective(expr=x**2), pyo.Constraint(expr=x >= 2e-6)
    m.dual, m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x], m.scaling_factor[m.least], m.scaling_factor[m.goal] = 1e6, 1e6, 1e12
    assert optimal(solver, m, tee=True, options={"nlp_scaling_method": "user-scaling"})
    assert "9.0000000e+00" in capfd.readouterr().out and m.dual[m.least] == pytest.approx(4e-6)


@pytest.mark.parametrize("indexed", [False, True])
def test_a_block_that_refers_to_outside_variables(solver, indexed):
    m, x, u = model(2, initialize=0)
    m.rows.add(x <= -7)
    m.part = pyo.Block([0]) if indexed else pyo.Block()
    block = m.part[0] if indexed else m.part
    block.y = pyo.Var()
    block.goal = pyo.Objective(expr=(x - u) ** 2 + (block.y - x) ** 2)
    u.fix(3)
    assert optimal(solver, block) and (x.value, block.y.value) == pytest.approx((3, 3))


def test_the_command_pyomo_solve(tmp_path):
    lines = "import pyomo.environ as pyo", "model = pyo.ConcreteModel()", "model.x = pyo.Var()"
    (tmp_path / "fit.py").write_text("\n".join([*lines, "model.goal = pyo.Objective(expr=(model.x - 5.25) ** 2)"]))
    command = [
        Path(sys.executable).with_name("pyomo"),
        "solve",
        "--solver=qvimodels.ipopt",
        "--solver-options=max_iter=50",
    ]
    subprocess.run([*command, "--save-results=out.json", "fit.py"], cwd=tmp_path, check=True, capture_output=True)
    assert '"Value": 5.25' in (tmp_path / "out.json").read_text()


def test_a_stray_option_file_changes_nothing(solver, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    assert distance(qm.solve(small(), "kkt").power, qm.solve(small()).power) < 1e-6 and capfd.readouterr() == ("", "")
