"""Large physical networks, judged by the independent best responses of `reference`."""

import numpy as np
import pytest
from reference import REAL, binding, distance, needs_data, paper, real, replies, residual

import qvimodels as qm
from qvimodels.scenarios import device_pairs, small_cells


@pytest.mark.parametrize(
    ("scenario", "shape", "settings"),
    [
        (small_cells, (100, 16), {}),
        (device_pairs, (50, 64), {}),
        (small_cells, (20, 64), {"side": 60}),
        (device_pairs, (100, 4), {}),
        (device_pairs, (37, 3), {"side": 80}),
    ],
)
def test_auto_solves_physical_networks(scenario, shape, settings):
    results = [qm.solve(scenario(*shape, seed=seed, **settings)) for seed in range(4)]
    assert max(map(residual, results)) <= 1e-9 and "pivoting" in {each.method for each in results}


def test_two_hundred_links_on_64_subchannels():
    assert residual(qm.solve(device_pairs(200, 64, seed=0))) <= 1e-9


@pytest.mark.parametrize("share", [0.2, 0.1, 1 / 16, 0.01])
def test_masks_even_where_they_leave_no_entry_free(share):
    for seed in range(4):
        result = qm.solve(small_cells(30, 16, seed=seed, constraints=[qm.SpectralMask(share)]), "pivoting")
        assert residual(result, mask=share) <= 1e-9 and (result.power == share).any()


@pytest.mark.parametrize("kinds", ["cap", "subchannels", "cap mask", "cap subchannels"])
def test_caps_against_cvxpy(kinds):
    for game in paper(3, sir_db=-15), small_cells(12, 6, seed=1, side=80):
        result = qm.solve(binding(game, f"cap {kinds}"), "pivoting")
        assert result.route == ("pivoting",) and max(map(np.max, result.prices[:2])) > 0
        assert qm.verify(result.game, result, routes=[]).ok


def test_minimums_that_bind_under_a_cap():
    result = qm.solve(binding(paper(1), "cap minimum"), "pivoting")
    assert result.prices[0] > 0 and result.prices[1].max() > 0
    assert distance(result.power, qm.solve(result.game, "kkt").power) <= 1e-6


def test_dead_subchannels_stay_off():
    game = paper(2, sir_db=-15)
    gains, mask = game.gains.copy(), np.where(np.eye(8, 16, 3), 0, np.inf)
    gains[range(8), range(8), range(8)] = 0
    result = qm.solve(game.replace(gains=gains, constraints=[qm.SpectralMask(mask)]), "pivoting")
    assert not result.power[np.eye(8, 16, dtype=bool) | (mask == 0)].any()
    assert qm.verify(result.game, result, routes=[]).ok


@needs_data
@pytest.mark.parametrize("name", REAL)
def test_real_channels(name):
    assert residual(qm.solve(real(name), "pivoting")) <= 1e-9


def test_a_trace_or_a_unit_changes_nothing():
    game = small_cells(50, 16, seed=3)
    plain, traced = qm.solve(game, "pivoting"), qm.solve(game, "pivoting", trace=True)
    assert np.array_equal(plain.power, traced.power) and len(traced.trace) == plain.iterations + 1
    unit = 2.0**-30
    scaled = game.replace(noise=unit * game.noise, budget=unit * game.budget, circuit_power=unit * game.circuit_power)
    assert distance(qm.solve(scaled, "pivoting").power / unit, plain.power) <= 1e-9
    assert qm.solve(game, "pivoting", max_iterations=3, strict=False).iterations == 3


def test_a_game_above_the_memory_limit_is_refused_by_name_and_auto_goes_without(monkeypatch):
    monkeypatch.setenv("QVIMODELS_MAX_PIVOTING_SIZE", "1000")
    game = small_cells(50, 16)
    with pytest.raises(qm.InputError, match="QVIMODELS_MAX_PIVOTING_SIZE"):
        qm.solve(game, "pivoting")
    assert "pivoting" not in qm.solve(game, nash_gap=0.2, effort=0.02).route


@pytest.mark.parametrize("schedule", ["sequential", "simultaneous", "asynchronous"])
def test_damping_ends_at_exact_zeros(schedule):
    game = paper(4)
    result = qm.solve(game, "best_response", options=qm.BestResponseOptions(schedule=schedule, damping=0.3))
    off = replies(game, result.power) == 0
    assert off.any() and np.array_equal(result.power == 0, off)
