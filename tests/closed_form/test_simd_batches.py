"""Eight draws side by side give what each gives alone."""

import numpy as np
import pytest
from reference import distance, replies, residual

import qvimodels as qm
from qvimodels.closed_form.batches.simd_iteration import empty_group, solve_with_simd
from qvimodels.closed_form.data import game_data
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
    if masked:
        settings["constraints"] = [qm.SpectralMask(1.5 * settings["budget"] / scenario.subchannels)]
    order = np.random.default_rng(0).permutation(43)[:29]
    whole, mixed = qm.solve_batch(gains, **settings, threads=1), qm.solve_batch(gains[order], **settings, threads=2)
    for name in "power", "rate", "residual", "nash_gap", "violation", "iterations":
        assert np.array_equal(getattr(whole, name)[order], getattr(mixed, name))
    singles = [qm.solve(qm.Game(each, **settings)) for each in gains]
    assert max(distance(power, each.power) for power, each in zip(whole.power, singles, strict=True)) <= 1e-11
    np.testing.assert_allclose(whole.rate, [each.game.rate(each.power) for each in singles], rtol=1e-10)
    assert masked or max(map(residual, singles)) <= 1e-9


def test_the_simd_certificate_measures_what_certify_does():
    scenario = Rayleigh()
    gains = scenario.gains(16)
    batch = qm.solve_batch(gains, **scenario.settings(), tol=1e-2)
    found = [qm.certify(qm.Game(each, **scenario.settings()), p) for each, p in zip(gains, batch.power, strict=True)]
    assert batch.residual.min() > 1e-7
    np.testing.assert_allclose(batch.residual, [each.residual for each in found], rtol=1e-6)
    np.testing.assert_allclose(batch.nash_gap, [each.nash_gap for each in found], atol=1e-14)


def by_simd_alone(scenario, gains):
    """The group, and the rounds, powers and certificates from the SIMD kernel, with nothing to fall back on."""
    data = game_data(qm.Game(np.ones(gains.shape[1:]), **scenario.settings()))
    group = empty_group(data)
    assert group is not None
    draws, links, _, subchannels = gains.shape
    power = np.zeros((draws, links, subchannels))
    rates, totals = np.zeros((2, draws, links))
    rounds = np.zeros(draws, np.int64)
    certificates = np.zeros((draws, 3))
    gains.flags.writeable = False  # as `solve_batch` passes them, so that the kernel is compiled once
    solve_with_simd(data, group, gains, 1.0, 1e-9, power, rates, rounds, certificates, totals)
    return group, rounds, power, certificates


def test_the_simd_kernel_solves_easy_draws_and_the_batch_keeps_its_answers():
    scenario = Rayleigh(4, 6, snr_db=10, sir_db=15)
    gains = scenario.gains(19)
    group, rounds, power, certificates = by_simd_alone(scenario, gains)
    assert rounds.all()
    assert not group.one_floor.any()  # No link was handed to the scalar kernels.
    for draw, found in zip(gains, power, strict=True):
        assert distance(found, replies(qm.Game(draw, **scenario.settings()), found)) <= 1e-9
    # The scalar kernels round differently, so these last digits can come from no other code.
    batch = qm.solve_batch(gains, **scenario.settings())
    assert np.array_equal(batch.power, power)
    assert np.array_equal(batch.residual, certificates[:, 0])


def test_the_simd_kernel_claims_no_draw_that_is_invalid_or_uncertified():
    scenario = Rayleigh(4, 6, sir_db=-5)
    gains = scenario.gains(40)
    gains[0, 1, 2, 3] = -1e-9
    gains[1, 2, 2] = 0.0
    _, rounds, _, certificates = by_simd_alone(scenario, gains)
    assert not rounds[:2].any()
    assert certificates[rounds > 0].max() <= 1e-9
