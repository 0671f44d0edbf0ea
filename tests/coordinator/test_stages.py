"""Each stage of "auto" has a game that it finishes, and a named method runs its own function."""

import cvxpy as cp
import numpy as np
import pytest
from reference import distance, paper, replies, residual, small

import qvimodels as qm
from qvimodels.closed_form import fast_path
from qvimodels.coordinator.methods import auto, best_response, gap_reduction, kkt, model_starts
from qvimodels.coordinator.methods.table import METHODS, Method
from qvimodels.coordinator.run import Run
from qvimodels.game.objectives.rate import Rate


def waterfill(game, link, power):
    return qm.paper.waterfill(game.floor(power)[link], game.budget[link])


def on_a_formula(game):
    return game.replace(objective=qm.Utility(lambda link: link.rate, reply=waterfill))


def test_an_easy_game_takes_one_compiled_call(monkeypatch):
    calls = []
    solve_one = fast_path.solve_one
    monkeypatch.setattr(fast_path, "solve_one", lambda *arguments: calls.append(1) or solve_one(*arguments))
    monkeypatch.setitem(METHODS, "auto", METHODS["auto"]._replace(solve=None))
    assert residual(qm.solve(paper())) <= 1e-9 and calls == [1]


def test_at_low_snr_all_links_move_at_once_to_fill_a_cap():
    game = qm.scenarios.rayleigh(3, 4, snr_db=-100, energy_links=0)
    weights = np.random.default_rng(0).exponential(size=(3, 4))
    limits = [qm.InterferenceCap(weights, 0.3), qm.MinRate(0.01 * game.rate(game.uniform_power()))]
    result = qm.solve(game.replace(constraints=limits))
    assert result.route == ("best_response", "joint replies")
    assert (weights * result.power).sum() == pytest.approx(0.3, rel=1e-9)


def test_a_large_game_is_damped_before_it_is_pivoted(monkeypatch):
    monkeypatch.setattr(auto, "SMALL_GAME", 0)
    results = [qm.solve(paper(seed, sir_db=-8)) for seed in range(20)]
    damped = [each for each in results if each.route == ("best_response", "damped 0.4")]
    assert damped and max(map(residual, damped)) <= 1e-9


def test_gap_reduction_under_a_cap_lowers_the_gap_and_keeps_the_cap():
    game = paper(sir_db=-10, constraints=[qm.InterferenceCap(np.ones((8, 16)), 30.0)])
    start = game.uniform_power() * 30 / 128
    run = Run(game, "closed_form", 1e-9)
    gap_reduction.reduce(run, start.copy(), 2e8)
    assert qm.certify(game, run.closest.power).nash_gap < 0.05 * qm.certify(game, start).nash_gap
    assert run.closest.power.sum() <= 30 * (1 + 1e-9)


@pytest.mark.parametrize("stage", ["continuation", "restarts", "damped 0.4", "spa"])
def test_each_modelled_stage_finishes_where_those_before_it_fail(stage, monkeypatch):
    order = {"kkt": (kkt, "solve_kkt"), "continuation": (kkt, "continuation"), "restarts": (kkt, "restarts")}
    order |= {"damped 0.4": (best_response, "with_cvxpy"), "spa": None}
    for earlier in list(order)[: list(order).index(stage)]:
        monkeypatch.setattr(*order[earlier], lambda *arguments: None)
    result = qm.solve(small(), backend="modelled", tol=1e-4)
    assert result.route == (stage,) and residual(result) <= 1e-4


def test_kkt_takes_the_size_of_tiny_powers_from_rounds_in_cvxpy():
    built_in = qm.scenarios.device_pairs(2, 4, reach=5.0, objective="power", constraints=[qm.MinRate(1e3)])
    result = qm.solve(built_in.replace(objective=qm.Utility(lambda link: -cp.sum(link.power))), "kkt")
    assert result.iterations == 2 and distance(result.power, qm.solve(built_in).power) < 1e-4


def test_a_start_for_kkt_puts_strong_interferers_on_different_subchannels():
    game = qm.Game(np.where(np.eye(2), 1.0, 20.0)[:, :, None] * np.ones(2), noise=0.1)
    start = model_starts.after_even_spread_rounds(game, np.array([[0.5, 0.5], [0.7, 0.3]]))
    np.testing.assert_allclose(start, [[0, 1], [1, 0]], atol=0.01)


def test_newton_finishes_on_a_formula_where_rounds_do_not(monkeypatch):
    monkeypatch.setattr(best_response, "on_replies", lambda *arguments: False)
    game = small(objective="rate")
    result = qm.solve(on_a_formula(game))
    assert result.route == ("newton",) and distance(result.power, replies(game, result.power)) <= 1e-9


def test_equal_gains_under_caps_need_the_homotopy(monkeypatch):
    caps = qm.InterferenceCap(np.ones((6, 5)), 0.36, per_subchannel=True)
    game = qm.Game(np.ones((6, 6, 5)), 0.1, 1, 0.1, ["energy", "rate"] * 3, [caps])
    result = qm.solve(game, effort=0.02)
    assert result.method == "homotopy" and qm.verify(game, result, routes=[]).ok
    monkeypatch.setattr(auto, "_homotopy", lambda run: None)
    assert not qm.solve(game, effort=0.02, strict=False).solved


@pytest.mark.parametrize(("seed", "last_stage"), [(18, "accelerated"), (64, "damped 0.4")])
def test_where_rounds_on_a_formula_cycle_a_later_stage_finishes(seed, last_stage):
    game = paper(seed, sir_db=-10, energy_links=0)
    result = qm.solve(on_a_formula(game))
    assert result.route[-1] == last_stage
    assert distance(result.power, replies(game, result.power)) <= 1e-8


def test_damped_rounds_on_a_formula_reach_silence():
    def priced(game, link, power):
        return np.maximum(1 / (1e3 * np.log(2)) - game.floor(power)[link], 0.0)

    silenced = qm.Utility(lambda link: link.rate - 1e3 * cp.sum(link.power), reply=priced)
    game = small(objective=[silenced, "rate", "rate", "rate"])
    result = qm.solve(game, "best_response", options=qm.BestResponseOptions(damping=0.5))
    assert not result.power[0].any() and result.power[1:].sum(axis=1) == pytest.approx(game.budget[1:])


@pytest.mark.parametrize("formula", [False, True])
def test_asynchronous_rounds_end_only_at_the_equilibrium(formula):
    for seed in range(6 if formula else 200):
        game = qm.scenarios.rayleigh(2, 4, seed=seed, energy_links=0, sir_db=10)
        options = qm.BestResponseOptions(schedule="asynchronous", activity=0.5, max_delay=3, seed=seed)
        result = qm.solve(on_a_formula(game) if formula else game, "best_response", options=options)
        assert qm.certify(game, result.power, tol=1e-8).ok


def test_a_formula_has_no_best_response_where_the_minimum_rate_is_out_of_reach():
    game = on_a_formula(small())
    power = game.uniform_power()
    best = qm.best_response(game, 0, power, backend="closed_form")
    most = game.rate(np.vstack([best, power[1:]]))[0]
    just_met = game.replace(constraints=[qm.MinRate([most * (1 - 1e-6), 0, 0, 0])])
    assert np.array_equal(qm.best_response(just_met, 0, power, backend="closed_form"), best)
    just_missed = game.replace(constraints=[qm.MinRate([most * (1 + 1e-6), 0, 0, 0])])
    with pytest.raises(qm.SolveError, match="no best response"):
        qm.best_response(just_missed, 0, power, backend="closed_form")


def test_a_new_method_runs_its_own_function_and_cannot_make_a_wrong_point_solved(monkeypatch):
    def propose_uniform_power(run, options):
        run.begin("uniform")
        run.visit(run.initial_power())

    monkeypatch.setitem(METHODS, "uniform", Method(propose_uniform_power))
    for backend in "closed_form", "modelled":
        result = qm.solve(small(), "uniform", backend, strict=False)
        assert result.route == ("uniform",) and result.status is qm.Status.NOT_CONVERGED
        assert np.array_equal(result.power, small().uniform_power())


@pytest.mark.parametrize("method", ["spa", "ncp"])
def test_the_papers_methods_do_not_run_on_a_formula_under_their_name(method):
    class Capped(Rate):
        def reply(self, game, link, power):
            return qm.best_response(masked, link, power)

    masked = small(objective="rate", constraints=[qm.SpectralMask(1.5)])
    game = small(objective=Capped(), constraints=[qm.Custom(lambda link: link.power <= 1.5)])
    result = qm.solve(game, method)
    assert (result.route, result.backend) == ((method,), "modelled")
    assert distance(result.power, qm.solve(masked).power) < 1e-4
    with pytest.raises(qm.InputError, match='needs the closed form.*backend="modelled"'):
        qm.solve(game, method, "closed_form")
