"""Batches whose noise and self-interference differ by draw, and what is said of the links' own objectives."""

import numpy as np
import pytest

import qvimodels as qm
from qvimodels.cooperative.goals.table import GOALS

CASES = [*((goal, "global", 1) for goal in GOALS), ("sum_rate", "wmmse", 1), ("efficiency", "wmmse", 3)]


@pytest.mark.parametrize(("goal", "method", "subchannels"), CASES)
def test_each_draw_has_its_own_noise_and_self_interference(goal, method, subchannels):
    random = np.random.default_rng(0)
    gains = random.exponential(size=(10, 3, 3, subchannels))
    noise, share = 10 ** random.uniform(-2, 0, (2, 10, 3, subchannels))
    share[0] = 0
    share[1:4, 1, 0] = -1e-9, np.nan, 1e30
    noise[4:7, 2, 0] = 0, -1, np.inf
    shared = {"circuit_power": 0.3, "snr_gap": 2.0}
    batch = qm.optimize_batch(gains, goal, method=method, noise=noise, self_interference=share, **shared)
    assert [message.split("[")[0] for message in batch.messages.values()] == ["self_interference"] * 3 + ["noise"] * 3
    assert np.isnan(batch.value[1:7]).all()
    for draw in 0, 7, 8, 9:
        game = qm.Game(gains[draw], noise[draw], self_interference=share[draw], **shared)
        alone = qm.optimize(game, goal, method=method)
        assert (batch.value[draw], batch.bound[draw]) == pytest.approx((alone.value, alone.bound), rel=1e-7)
        np.testing.assert_allclose(batch.rate[draw], game.rate(batch.power[draw]), rtol=1e-12)
        np.testing.assert_allclose(batch.efficiency[draw], game.efficiency(batch.power[draw]), rtol=1e-12)


def test_an_objective_of_ones_own_is_said_to_be_unused():
    game = qm.scenarios.rayleigh(3, 1)
    objective = [qm.Utility(lambda link: link.rate), "rate", qm.PricedRate(1.0)]
    words = '1 link has a Utility or another objective of your own, which the goal "sum_rate" does not use.'
    assert words in str(qm.optimize(game.replace(objective=objective)))
    assert words in str(qm.optimize_batch(game.gains[None], objective=objective))
    assert "Utility" not in str(qm.optimize(game)) + str(qm.optimize_batch(game.gains[None]))
