"""The loads of the caps, and the search for their prices."""

import numpy as np
import pytest
import reference

import qvimodels as qm
from qvimodels.closed_form.caps.pricing import link_watt_price
from qvimodels.closed_form.caps.slack import cap_slack
from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.linearisation import Linearisation


def capped(**settings):
    game = reference.small(**settings)
    weights = np.random.default_rng(0).exponential(size=game.noise.shape)
    limit = 0.1 * (weights * game.uniform_power()).sum()
    each_subchannel = qm.InterferenceCap(weights[::-1], limit / 3, per_subchannel=True)
    return game.replace(constraints=[qm.InterferenceCap(weights, limit), each_subchannel])


def test_the_kernels_loads_and_prices_are_those_of_numpy():
    game = capped()
    data = game_data(game)
    rng = np.random.default_rng(1)
    power = rng.random(game.noise.shape)
    prices = rng.random(data.cap_rows)
    np.testing.assert_allclose(1 - cap_slack(data, power), data.cap_load(power), rtol=1e-13)
    watt_price = np.empty(game.subchannels)
    link_watt_price(data, 2, prices, watt_price)
    np.testing.assert_allclose(watt_price, data.watt_price(prices)[2], rtol=1e-14)


@pytest.mark.parametrize("snr_db", [0, -90])
def test_the_best_responses_meet_the_caps_at_any_snr(snr_db):
    """At -90 dB no price in floating point does that, and the responses are interpolated."""
    game = capped(snr_db=snr_db, energy_links=0)
    data = game_data(game)
    responses = Linearisation(data, game.uniform_power())
    load = data.cap_load(responses.power)
    assert responses.prices.any()
    assert load.max() <= 1 + 1e-12
    np.testing.assert_allclose(load[responses.prices > 0], 1, atol=1e-12, rtol=0)
