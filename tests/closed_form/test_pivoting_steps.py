"""The steps of pivoting, one at a time. A whole search hides a broken step, because it tries again."""

import numpy as np
import pytest
from reference import binding, distance, paper

import qvimodels as qm
from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.pivoting import augmented_lagrangian
from qvimodels.closed_form.pivoting.blocks import empty_blocks
from qvimodels.closed_form.pivoting.counters import reset_counters
from qvimodels.closed_form.pivoting.game_by_subchannel import empty_game, load_game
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
