"""The compiled best responses under self-interference, against 80-digit arithmetic."""

import numpy as np
import pytest
from exact_replies import exact_replies
from reference import distance, reply

import qvimodels as qm


def one_link(snr, share, budget=1.0, circuit_power=1.0, **settings):
    gains = np.reshape(snr, (1, 1, -1)) / budget
    share = np.broadcast_to(share, gains.shape[1:])
    return qm.Game(gains, 1.0, budget, circuit_power, self_interference=share, **settings)


def drawn_link(objective, seed):
    """Its SNRs, budget and shares span many decades. A minimum keeps clear of the highest rate's last digits."""
    rng = np.random.default_rng(seed)
    subchannels = rng.choice([1, 3, 11])
    budget = 10 ** rng.uniform(-6, 3)
    snr = 10 ** (rng.uniform(-9, 5) + rng.choice([0.01, 2]) * rng.uniform(-1, 1, subchannels))
    share = 10 ** rng.uniform(-6, 1, subchannels) * (rng.random(subchannels) < 0.9)
    constraints = [qm.SpectralMask(budget * 10 ** rng.uniform(-2, 0, subchannels))] if seed % 2 else []
    game = one_link(snr, share, budget, budget * 10 ** rng.uniform(-3, 3), constraints=constraints)
    lower = exact_replies(game, game.uniform_power()) * 10 ** rng.uniform(-3, -1)
    if objective == "priced":
        price = game.rate_model.slope(lower, game.floor(lower)).max() * 10 ** rng.uniform(-1, 0, subchannels)
        return game.replace(objective=qm.PricedRate(price))
    if objective == "power" or seed % 3 == 0:
        constraints.append(qm.MinRate(game.rate(lower)))
    return game.replace(objective=objective, constraints=constraints)


@pytest.mark.parametrize("objective", ["rate", "energy", "power", "priced"])
def test_a_link_alone_sends_the_exact_reply(objective):
    for seed in range(16):
        game = drawn_link(objective, seed)
        exact = exact_replies(game, game.uniform_power())
        assert distance(qm.solve(game).power, exact) <= 1e-9, seed
        assert qm.certify(game, exact).ok, seed
        for factor in 1 - 1e-7, 1 + 1e-7:
            assert not qm.certify(game, factor * exact).ok, seed


@pytest.mark.parametrize("price", [0.0, 1e-14])
def test_a_saturated_subchannel_spills_into_one_whose_floor_dwarfs_the_budget(price):
    game = one_link([1e12, 1e-10], 0.5, objective=qm.PricedRate(price))
    exact = exact_replies(game, game.uniform_power())
    assert exact.min() > 0.1
    assert distance(qm.solve(game).power, exact) <= 1e-12


@pytest.mark.parametrize("share", [0.01, 30.0])
def test_an_energy_link_keeps_its_digits_at_a_low_snr(share):
    game = one_link([1e-12, 0.9999999e-12], share, circuit_power=1e-14, objective="energy")
    exact = exact_replies(game, game.uniform_power())
    assert 0 < exact.sum() < 0.5
    assert distance(qm.solve(game).power, exact) <= 1e-9


@pytest.mark.parametrize("objective", ["rate", "energy"])
def test_the_reply_tends_to_shannons_as_the_share_vanishes(objective):
    snr = np.array([40.0, 9.0, 3.0, 0.1])
    shannon = reply(1 / snr, 1.0, psi=0.3 * (objective == "energy"))
    for share in 1e-4, 1e-8, 1e-12:
        found = qm.solve(one_link(snr, share, circuit_power=0.3, objective=objective)).power
        assert 0.1 * share < distance(found, shannon[None]) < 20 * share
