import numpy as np
import pytest

import qvimodels as qm
from qvimodels.scenarios import CellFree, cell_free, cell_free_uplink


def simulated_sinr(model, seed, power, blocks=200_000):
    """Send pilots and data over fading channels, and measure what maximum-ratio combining recovers of the data."""
    rng = np.random.default_rng(0)

    def complex_normal(*shape):
        return rng.standard_normal((blocks, *shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    noise = np.sqrt(10 ** ((-174 + model.noise_figure_db - 30) / 10) * model.bandwidth)
    channel = np.sqrt(model.mean_gains(seed)) * complex_normal(model.access_points, model.links)
    sequences = np.fft.fft(np.eye(model.pilots))[model.assigned_pilots(seed)]  # orthogonal, of unit modulus
    heard = np.sqrt(model.pilot_power) * channel @ sequences + noise * complex_normal(model.access_points, model.pilots)
    despread = heard @ sequences.conj().T
    # The linear MMSE estimator, from the samples' own moments.
    estimate = despread * (channel * despread.conj()).mean(axis=0).real / (np.abs(despread) ** 2).mean(axis=0)

    symbols = np.exp(2j * np.pi * rng.random((blocks, model.links)))
    received = np.einsum("bmk,bk->bm", channel, np.sqrt(power) * symbols) + noise * complex_normal(model.access_points)
    combined = np.einsum("bmk,bm->bk", estimate.conj(), received)
    known_gain = (combined * symbols.conj()).mean(axis=0)
    return np.abs(known_gain) ** 2 / (np.abs(combined - known_gain * symbols) ** 2).mean(axis=0)


@pytest.mark.parametrize(("pilots", "side", "seed"), [(2, 150, 1), (5, 400, 2)], ids=["contaminated", "noisy"])
def test_the_formula_agrees_with_a_simulation_of_the_signals(pilots, side, seed):
    model = CellFree(4, 8, pilots, side=side, height=40, pilot_power=0.02)
    power = np.array([0.1, 0.04, 0.07, 0.02])
    game = model.game(seed)
    simulated = simulated_sinr(model, seed, power)
    np.testing.assert_allclose(game.sinr(power[:, None])[:, 0], simulated, rtol=0.03)
    without = game.replace(self_interference=0).sinr(power[:, None])[:, 0]
    assert (without / simulated).max() > 1.3


def test_the_mean_gains_follow_the_wrapped_distances():
    model = CellFree(30, 50, shadowing_db=0)
    users, access_points = model.positions(3)
    shifts = 1000 * np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
    ground = np.linalg.norm(access_points[:, None, None] + shifts - users[:, None], axis=-1).min(axis=-1)
    expected_db = -30.5 - 36.7 * np.log10(np.hypot(ground, 10))
    np.testing.assert_allclose(10 * np.log10(model.mean_gains(3)), expected_db, atol=1e-9)
    shadowing_db = 10 * np.log10(CellFree(30, 50).mean_gains(3)) - expected_db
    assert shadowing_db.std() == pytest.approx(4, abs=0.2)


def test_each_further_user_takes_the_quietest_pilot_at_its_strongest_access_point():
    model = CellFree(12, 9, 3)
    mean_gains = model.mean_gains(5)
    pilot = model.assigned_pilots(5)
    assert pilot[:3].tolist() == [0, 1, 2]
    for k in range(3, 12):
        from_earlier_users = mean_gains[mean_gains[:, k].argmax(), :k]
        assert pilot[k] == np.bincount(pilot[:k], from_earlier_users).argmin()


def test_a_seed_keeps_its_draws_however_they_are_asked_for(monkeypatch):
    model = CellFree(6, 10, 3)
    five = model.batch_arguments(5, seed=3)
    monkeypatch.setattr(cell_free_uplink, "_ENTRIES_AT_ONCE", 120)
    three = model.batch_arguments(3, seed=3)
    game = cell_free(6, 10, 3, seed=3)
    for name in "gains", "self_interference":
        np.testing.assert_allclose(three[name], five[name][:3], rtol=1e-12)
        np.testing.assert_allclose(getattr(game, name), five[name][0], rtol=1e-12)
        assert not np.allclose(five[name][0], five[name][1], atol=0)
    np.testing.assert_array_equal(model.gains(3, 3), three["gains"])


def test_the_gains_and_settings_of_old_cannot_drop_the_self_interference():
    model = CellFree(6, 10, 3)
    with pytest.raises(qm.InputError, match="batch_arguments"):
        qm.solve_batch(model.gains(4), **model.settings())


def test_batch_arguments_of_another_scenario_are_its_gains_and_settings():
    model = qm.scenarios.SmallCells(3, 2)
    arguments = model.batch_arguments(4, seed=1, budget=0.5)
    np.testing.assert_array_equal(arguments.pop("gains"), model.gains(4, 1))
    assert arguments == model.settings() | {"budget": 0.5}


def test_a_given_self_interference_adds_to_the_networks_own():
    own = cell_free(3, 10).self_interference
    added = [0.0, 0.1, 0.2]
    np.testing.assert_allclose(cell_free(3, 10, self_interference=added).self_interference, own + np.c_[added])
    in_batch = CellFree(3, 10).batch_arguments(2, self_interference=0.1)["self_interference"]
    np.testing.assert_allclose(in_batch[0], own + 0.1)


def test_the_budget_leaves_the_pilots_alone():
    usual = cell_free(5, 10)
    np.testing.assert_array_equal(cell_free(5, 10, budget=1.0).gains, usual.gains)
    assert (cell_free(5, 10, pilot_power=1.0).direct_gains > usual.direct_gains).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"subchannels": 2}, "has one"),
        ({"pilots": 2.5}, "pilots is 2.5"),
        ({"access_points": 0}, "access_points is 0"),
        ({"access_points": 10**9}, "QVIMODELS_MAX_GAINS"),
        ({"self_interference": -0.1}, "cannot be negative"),
        ({"path_loss_exponent": 300}, "reaches no access point"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(qm.InputError, match=words):
        cell_free(**settings)
