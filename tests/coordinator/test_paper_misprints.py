"""Each test runs the paper's version as printed beside ours, and shows that only ours meets the definition."""

import numpy as np
import pytest
import reference
from reference import paper

import qvimodels as qm

FLOOR = np.array([0.2, 0.5, 1.0, 4.0])
IDEAL = reference.reply(FLOOR, 1e3, 1.0)
BEST = np.log1p(IDEAL / FLOOR).sum() / (1 + IDEAL.sum())


def printed_dinkelbach(nu):
    while True:
        power = np.maximum(1 / nu - FLOOR, 0)
        rate = np.log1p(power / FLOOR).sum()
        nu = rate / (1 + power.sum())
        if abs(rate - nu * (1 + power.sum())) < 1e-6:
            return nu


def test_algorithm_1_must_test_with_the_old_nu():
    assert printed_dinkelbach(0.05) < 0.5 * BEST
    assert qm.paper.dinkelbach(FLOOR, 1, nu=0.05)[0] == pytest.approx(BEST, rel=1e-13)


def test_algorithm_1_must_start_with_a_subchannel_on():
    assert printed_dinkelbach(7.0) == 0
    assert qm.paper.dinkelbach(FLOOR, 1, nu=7.0)[0] == pytest.approx(BEST, rel=1e-13)


def test_algorithm_3_must_not_stop_on_the_product():
    game, gamma = paper(), np.zeros(8)
    assert np.abs(gamma * qm.paper.Phi(game, gamma)).max() == 0  # The printed test passes at once,
    assert qm.certify(game, qm.paper.p_VI(game, gamma)).residual > 0.05  # far from any equilibrium.
    result = qm.solve(game, "ncp", trace=True)
    gamma = result.trace.multipliers[-1]
    assert np.abs(np.minimum(gamma, qm.paper.Phi(game, gamma))).max() < 1e-8


@pytest.mark.parametrize("method", ["kkt", "qvi"])
def test_stationarity_is_complementary_to_the_powers(method):
    game = qm.Game(np.ones((1, 1, 4)), [FLOOR], 1.0)
    printed = (1 + FLOOR.sum()) / 4 - FLOOR  # (106) as an equality puts one level on every subchannel.
    assert printed.min() < 0
    np.testing.assert_allclose(qm.solve(game, method).power[0], [0.65, 0.35, 0, 0], atol=1e-9)


def test_the_cross_gains_carry_the_sir():
    for sir_db in (-10, 10):
        means = qm.scenarios.Rayleigh(sir_db=sir_db).gains(500).mean(axis=(0, 3))
        measured = 10 * np.log10(means.diagonal() / (means.sum(axis=1) - means.diagonal()))
        assert np.abs(measured - sir_db).max() < 0.2  # Unit variances, as printed, would give -8.5 dB both times.


def test_the_step_2_kappa_is_refused_where_it_is_undefined():
    options = qm.NCPOptions(step="2kappa")
    with pytest.raises(qm.InputError, match="positive definite.*least eigenvalue"):
        qm.solve(paper(), "ncp", options=options)
    game = paper(sir_db=40)
    trace = qm.solve(game, "ncp", options=options, max_iterations=2, trace=True, strict=False).trace
    np.testing.assert_allclose(trace.multipliers[2], -2 * qm.uniqueness(game).kappa * qm.paper.Phi(game, 0.0))


def test_less_interference_means_less_power_not_more():
    game = qm.Game(np.ones((2, 2, 3)), 1, 10, 1, "energy")
    quiet, loud = (qm.paper.Omega(game, np.full((2, 3), watts))[0] for watts in (0.1, 2.0))
    assert quiet < 0.8 * loud  # Appendix G, Eq. (118), argues the opposite.


def test_remark_4_does_not_make_b_positive_definite():
    report = qm.uniqueness(qm.Game([[[1], [3]], [[0], [1]]], 1, 1), starts=0)
    np.testing.assert_allclose(report.B, [[1, -6], [0, 1]])  # (40) by hand. The weights (7, 1) meet (45).
    assert report.weighted < 1
    assert report.min_eigenvalue == pytest.approx(-2)
    assert not report.theorem3
