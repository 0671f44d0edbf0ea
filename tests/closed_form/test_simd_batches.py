"""Eight draws side by side give what each gives alone."""

import numpy as np
import pytest
from reference import distance, residual

import qvimodels as qm
from qvimodels.scenarios import DevicePairs, Rayleigh, SmallCells

SCENARIOS = [
    Rayleigh(),
    Rayleigh(3, 5, snr_db=-40),
    Rayleigh(2, 70, snr_db=110),
    Rayleigh(5, 1),
    SmallCells(),
    DevicePairs(9, 33),
]


@pytest.mark.parametrize("scenario", SCENARIOS, ids=str)
@pytest.mark.parametrize("masked", [False, True])
def test_a_draw_does_not_depend_on_its_neighbours(scenario, masked):
    gains, settings = scenario.gains(43), scenario.settings()
    settings["constraints"] = [qm.SpectralMask(1.5 * settings["budget"] / scenario.subchannels)] * masked
    order = np.random.default_rng(0).permutation(43)[:29]
    whole, mixed = qm.solve_batch(gains, **settings, threads=1), qm.solve_batch(gains[order], **settings, threads=2)
    for name in "power", "rate", "residual", "nash_gap", "violation", "iterations":
        assert np.array_equal(getattr(whole, name)[order], getattr(mixed, name))
    singles = [qm.solve(qm.Game(each, **settings)) for each in gains]
    assert max(distance(power, each.power) for power, each in zip(whole.power, singles, strict=True)) <= 1e-11
    np.testing.assert_allclose(whole.rate, [each.game.rate(each.power) for each in singles], rtol=1e-10)
    assert masked or max(map(residual, singles)) <= 1e-9


def test_the_certificate_in_lanes_measures_what_certify_does():
    scenario = Rayleigh()
    gains = scenario.gains(16)
    batch = qm.solve_batch(gains, **scenario.settings(), tol=1e-2)
    found = [qm.certify(qm.Game(each, **scenario.settings()), p) for each, p in zip(gains, batch.power, strict=True)]
    assert batch.residual.min() > 1e-7
    np.testing.assert_allclose(batch.residual, [each.residual for each in found], rtol=1e-6)
    np.testing.assert_allclose(batch.nash_gap, [each.nash_gap for each in found], atol=1e-14)
