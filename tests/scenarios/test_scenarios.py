import numpy as np
import pytest

import qvimodels as qm


@pytest.mark.parametrize(("per_interferer", "cross"), [(False, 0.1 / 7), (True, 0.1)])
def test_the_papers_sir_and_snr(per_interferer, cross):
    scenario = qm.scenarios.Rayleigh(snr_db=20, sir_db=10, per_interferer=per_interferer)
    means = scenario.gains(2000).mean(axis=(0, 3))
    np.testing.assert_allclose(means, np.where(np.eye(8), 1, cross), rtol=0.03)
    game = scenario.game()
    assert (
        (game.noise == 0.01).all() and (game.budget == 16).all() and game.objective == ("energy",) * 4 + ("rate",) * 4
    )


@pytest.mark.parametrize("kind", [qm.scenarios.Rayleigh, qm.scenarios.SmallCells, qm.scenarios.DevicePairs])
def test_seeds_fix_the_draws(kind):
    np.testing.assert_allclose(kind().gains(5, 3)[:2], kind().gains(2, 3), rtol=1e-12)
    np.testing.assert_allclose(kind().game(3).gains, kind().gains(1, 3)[0], rtol=1e-12)
    assert not np.allclose(kind().gains(1, 3), kind().gains(1, 4), atol=0)


def test_path_loss_follows_the_positions():
    scenario = qm.scenarios.DevicePairs(4, 600, shadowing_db=0, delay_spread=1e-3, path_loss_exponent=3)
    transmitters, receivers = scenario.positions(2)
    distance = np.linalg.norm(receivers[:, None] - transmitters, axis=-1)
    free_space_db = 20 * np.log10(3.5e9) - 147.55  # Friis, at 1 m
    measured_db = 10 * np.log10(scenario.game(2).gains.mean(axis=2))
    np.testing.assert_allclose(measured_db, -free_space_db - 30 * np.log10(distance), atol=0.6)
    assert 10 * np.log10(scenario.game(2).noise[0, 0] * 1000) == pytest.approx(-114.45, abs=0.01)


def test_fading_decorrelates_with_the_delay_spread():
    scenario = qm.scenarios.SmallCells(1, 4, shadowing_db=0, path_loss_exponent=1e-9, delay_spread=1e-6)
    gains = scenario.gains(40_000)[:, 0, 0]
    expected = 1 / (1 + (2 * np.pi * 180e3 * 1e-6 * np.arange(4)) ** 2)
    np.testing.assert_allclose(np.corrcoef(gains.T)[0], expected, atol=0.03)


def test_bad_settings_are_named():
    for settings, words in ({"energy_links": 9}, "only 8"), ({"sir": 3}, "unknown setting"), ({"seed": -1}, "seed"):
        with pytest.raises(qm.InputError, match=words):
            qm.scenarios.rayleigh(**settings)
