"""The steps of pivoting, one at a time. A whole search hides a broken step, because it tries again."""

import numpy as np
import pytest
from reference import binding, distance, paper, small

import qvimodels as qm
from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.pivoting import augmented_lagrangian
from qvimodels.closed_form.pivoting.blocks import empty_blocks, rebuild_block
from qvimodels.closed_form.pivoting.border import linearise_border
from qvimodels.closed_form.pivoting.counters import reset_counters
from qvimodels.closed_form.pivoting.game_by_subchannel import empty_game, load_game, update_best_responses
from qvimodels.closed_form.pivoting.newton_path import follow_newton_path
from qvimodels.closed_form.pivoting.search import PivotingSearch


def test_each_subchannel_is_solved_exactly_though_its_path_folds_or_fails():
    data = game_data(paper(0, sir_db=-15, constraints=[qm.SpectralMask(1.5)]))
    game = empty_game(data)
    load_game(data, game)
    reset_counters(game.counters, seed=0)
    blocks = empty_blocks(game)
    blocks.scale[:] = 1.0
    blocks.low[:] = -np.inf
    lagrangian = augmented_lagrangian.empty_lagrangian(game)
    blocks.depth[:] = lagrangian.solved_side[:] = -1.0
    rng = np.random.default_rng(0)
    continuous = []
    for n in list(range(16)) * 20:
        lagrangian.right_side[:] = rng.uniform(0.5, 3, 8)
        continuous.append(augmented_lagrangian._solve_subchannel(game, blocks, lagrangian, n))
        depth = lagrangian.right_side - game.power[n] @ game.coupling[n]
        np.testing.assert_allclose(game.power[n], depth.clip(0, 1.5), atol=1e-8)
    assert 0.5 < np.mean(continuous) < 1


@pytest.mark.parametrize("kinds", ["", "mask", "minimum", "cap", "cap minimum", "subchannels"])
def test_the_first_attempt_finishes_a_game_with_one_equilibrium(kinds):
    for seed in range(3):
        game = binding(paper(seed), kinds, seed)
        search = PivotingSearch(game_data(game))
        search.begin(game_data(game), np.zeros((8, 16)))
        search.restart(np.full((8, 16), 0.1), damped_rounds=False)
        assert search.advance(1e-9, np.inf, steps=20)
        assert distance(search.power, qm.solve(game, "best_response").power) <= 1e-7


def test_after_an_equilibrium_the_search_goes_on_to_others():
    gains = np.where(np.eye(4), 1, 10.0)[:, :, None] * np.ones(4)
    data = game_data(qm.Game(gains, 0.1, 1))
    search = PivotingSearch(data)
    search.begin(data, np.eye(4))
    active_sets = set()
    for _ in range(5):
        assert search.advance(1e-9, np.inf, steps=10_000)
        active_sets.add((search.power > 0).tobytes())
    assert len(active_sets) > 1


def test_passes_alone_come_near_the_equilibrium():
    game = paper(0)
    search = PivotingSearch(game_data(game))
    search.begin(game_data(game), np.zeros((8, 16)))
    search.restart(np.full((8, 16), 0.1), damped_rounds=False)
    assert not search.advance(1e-9, np.inf, steps=14)
    assert distance(search.power, qm.solve(game, "best_response").power) <= 0.02


def newton_path_arrives(game, seed):
    """Follow one path from a disturbed equilibrium, and check that its end solves the linearised border."""
    data = game_data(game)
    search = PivotingSearch(data)
    search.begin(data, np.zeros((4, 6)))
    state = search._state
    load_game(data, state.game)
    power = state.game.power
    power[:, :4] = qm.solve(game).power.T * np.random.default_rng(seed).uniform(0.2, 1.8, (6, 4))
    update_best_responses(data, search.pricing, state.game, 1e-12)
    state.blocks.scale[:] = 1.0
    state.blocks.depth[:] = np.where(power > 0, power, -0.1)
    for n in range(6):
        rebuild_block(state.game, state.blocks, n)
    linearise_border(data, search.pricing, state.game, state.blocks, state.border)
    if not follow_newton_path(state.game, state.blocks, state.border, state.schur, 500):
        return False
    f0, f1, f2 = state.border.value
    np.testing.assert_allclose(np.maximum(f0, np.minimum(f1, f2)), 0, atol=1e-7)
    return True


def test_a_newton_path_stays_exact_as_budgets_begin_and_cease_to_bind():
    assert sum(newton_path_arrives(small(seed, sir_db=-5, budget=2), seed) for seed in range(12)) >= 10


def test_a_newton_path_stays_exact_as_a_cap_begins_or_ceases_to_bind():
    for seed in range(6):
        game = small(seed, sir_db=5)
        nearly_binding = qm.InterferenceCap(np.ones((4, 6)), 1.05 * qm.solve(game).power.sum())
        assert newton_path_arrives(game.replace(constraints=[nearly_binding]), seed)


def test_most_hard_games_need_one_attempt():
    """96 of these do, and 88 if Newton paths do not turn at their folds."""
    solved = 0
    for seed in range(100):
        data = game_data(paper(seed, sir_db=-15))
        search = PivotingSearch(data)
        search.begin(data, np.zeros((8, 16)))
        solved += search.advance(1e-9, np.inf, steps=20)
    assert solved >= 92
