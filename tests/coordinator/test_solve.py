import logging

import numpy as np
import pyomo.environ as pyo
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference import REAL, distance, needs_data, paper, residual, small

import qvimodels as qm
import qvimodels.pyomo_plugin

ROUTES = [(method, "closed_form") for method in ("auto", "best_response", "ncp", "spa", "homotopy")] + [
    (method, "modelled") for method in ("auto", "best_response", "ncp", "spa", "kkt", "qvi")
]
seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_finds_an_equilibrium_in_physical_units(route):
    game = qm.scenarios.small_cells(4, 8, seed=1, snr_gap=2.0)
    result = qm.solve(game, *route)
    assert result.status is qm.Status.SOLVED and result.backend == route[1]
    assert result.tol == (1e-9 if route[1] == "closed_form" else 1e-4 if route[0] in ("ncp", "best_response") else 1e-6)
    assert residual(result) <= result.tol
    np.testing.assert_allclose(
        result.rate, 180e3 * np.log2(1 + result.power / reference.floors(game, result.power)).sum(1)
    )


@needs_data
@pytest.mark.parametrize("name", REAL)
def test_real_channels_solve_and_verify(name):
    game = reference.real(name)
    assert residual(qm.solve(game)) <= 1e-9
    report = qm.verify(game)
    assert report.ok and [row.verdict for row in report.rows] == ["agrees"] * (game.links + 5)


@pytest.mark.parametrize("route", [route for route in ROUTES if route[0] != "homotopy"])
def test_silence_is_a_valid_start(route):
    assert residual(qm.solve(small(), *route, start=np.zeros((4, 6)))) <= 1e-4


def test_a_cold_kkt_solve_matches_the_closed_form_on_50_draws():
    assert max(distance(qm.solve(paper(seed), "kkt").power, qm.solve(paper(seed)).power) for seed in range(50)) <= 1e-6


@pytest.mark.parametrize("form", ["kkt", "qvi"])
def test_users_can_solve_the_pyomo_models_themselves(form):
    """Theorem 2 and Proposition 6: the QVI's KKT system and the game's have one solution."""
    game = small(budget=[0.3, 9, 6, 6])  # The budget of link 0 binds before its g_k does.
    model = qm.pyomo_model(game, form)
    assert pyo.check_optimal_termination(pyo.SolverFactory("qvimodels.ipopt").solve(model))
    power = np.array([[pyo.value(model.power[k, n]) for n in range(6)] for k in range(4)])
    assert distance(power, reference.replies(game, power)) < 1e-9
    assert power[0].sum() == pytest.approx(0.3)


@pytest.mark.parametrize("snr_db", range(-80, 121, 20))
def test_certified_at_any_snr(snr_db):
    assert max(residual(qm.solve(paper(seed, snr_db=snr_db))) for seed in range(10)) <= 1e-9


@given(seeds, st.sampled_from([1e-15, 1e15]))
def test_scaling_gains_and_noise_changes_nothing(seed, factor):
    game = paper(seed)
    scaled = game.replace(gains=game.gains * factor, noise=game.noise * factor)
    assert distance(qm.solve(scaled).power, qm.solve(game).power) < 1e-10


@given(seeds, st.permutations(range(8)), st.permutations(range(16)))
def test_reordering_changes_nothing(seed, links, subchannels):
    game = paper(seed, sir_db=8)
    moved = game.replace(gains=game.gains[np.ix_(links, links, subchannels)], objective=np.array(game.objective)[links])
    assert distance(qm.solve(moved).power, qm.solve(game).power[np.ix_(links, subchannels)]) < 1e-8


def test_the_certificate_measures_what_it_says():
    game = paper()
    power = qm.solve(game).power.copy()
    assert qm.certify(game, power).ok
    first, second = np.argsort(power[5])[-2:]
    power[5, [first, second]] += [0.1, -0.1]
    certificate, best = qm.certify(game, power), reference.replies(game, power)
    assert not certificate.ok and certificate.violation < 1e-12
    assert certificate.residual == pytest.approx(0.1 / 16, rel=1e-6)
    deviated = [game.utility(np.where(np.arange(8)[:, None] == k, best, power))[k] for k in range(8)]
    assert certificate.nash_gap == pytest.approx(np.max(1 - game.utility(power) / deviated), rel=1e-6)
    assert qm.certify(game, 1.25 * power).violation == pytest.approx(0.25)


def test_the_certificate_refuses_small_faults():
    game = paper()
    power = qm.solve(game).power
    assert not qm.certify(game, power * (1 - 1e-7)).ok
    assert not qm.certify(game, np.where(power > 0, power, -1e-3)).ok
    assert not qm.certify(game, np.zeros_like(power)).ok
    with pytest.raises(qm.InputError, match=r"power\[0, 0\] is nan"):
        qm.certify(game, power * np.nan)


@pytest.mark.parametrize("schedule", ["sequential", "simultaneous"])
def test_one_damped_sweep_is_what_the_schedule_says(schedule):
    game = small()
    start = game.uniform_power()
    expected = start.copy()
    for k in range(4):
        expected[k] += 0.3 * (reference.replies(game, expected if schedule == "sequential" else start)[k] - start[k])
    options = qm.BestResponseOptions(schedule=schedule, damping=0.3)
    for backend in ("closed_form", "modelled"):
        result = qm.solve(game, "best_response", backend, options=options, max_iterations=1, strict=False)
        assert not result.solved and "max_iterations of 1" in result.message
        assert distance(result.power, expected) < (1e-12 if backend == "closed_form" else 1e-5)
    assert residual(qm.solve(game, "best_response", options=options)) <= 1e-9


@pytest.mark.parametrize("method", ["best_response", "ncp", "spa"])
def test_a_cycle_is_reported_with_advice(method):
    game = paper(sir_db=-15)
    with pytest.raises(qm.SolveError, match='Try method="auto"') as caught:
        qm.solve(game, method)
    result = caught.value.result
    assert result.status is qm.Status.NOT_CONVERGED and result.route == (method,) and residual(result) > 1e-3


def test_traces_callbacks_and_logs(caplog):
    game, seen = paper(), []
    with caplog.at_level(logging.DEBUG, "qvimodels"):
        result = qm.solve(game, "best_response", trace=True, callback=seen.append)
    trace = result.trace
    assert [step.iteration for step in seen] == list(range(result.iterations + 1)) == trace.iteration.tolist()
    assert (trace.power[0] == 1).all() and trace.residual[-1] == result.certificate.residual
    np.testing.assert_allclose(trace.efficiency[2], game.efficiency(trace.power[2]))
    np.testing.assert_allclose(trace.multipliers[-1], result.efficiency * np.log(2) * game.is_energy)
    assert "step 3: residual" in caplog.text and "Solved by" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "npc"}, "Did you mean 'ncp'"),
        ({"backend": "cvxpy"}, "unknown backend"),
        ({"method": "kkt", "backend": "closed_form"}, 'only on backend="modelled"'),
        ({"start": np.ones(3)}, "start has shape"),
        ({"tol": 0}, "tol is 0"),
        ({"method": "spa", "options": qm.NCPOptions()}, "takes SPAOptions"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(qm.InputError, match=words):
        qm.solve(paper(), **arguments)


def test_a_model_too_large_is_refused_with_the_way_round(monkeypatch):
    game = qm.scenarios.rayleigh(120, 16)
    for attempt in qm.verify, qm.pyomo_model, lambda game: qm.solve(game, "ncp", "modelled"):
        with pytest.raises(qm.InputError, match="230,400.*200,000.*QVIMODELS_MAX_MODEL_SIZE"):
            attempt(game)
    monkeypatch.setenv("QVIMODELS_MAX_MODEL_SIZE", "50")
    with pytest.raises(qm.InputError, match="limit is 50"):
        qm.solve(small(), "kkt")
