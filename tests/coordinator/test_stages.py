"""Each stage of "auto" has a game that it finishes, and a named method runs its own function."""

import cvxpy as cp
import numpy as np
import pytest
from reference import distance, paper, replies, residual, small

import qvimodels as qm
from qvimodels.closed_form import fast_path
from qvimodels.coordinator.methods import auto
from qvimodels.coordinator.methods.table import METHODS, Method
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
