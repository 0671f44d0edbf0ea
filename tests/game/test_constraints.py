import cvxpy as cp
import numpy as np
import pytest
import reference
from reference import REAL, binding, distance, needs_data, paper, residual, small

import qvimodels as qm

KINDS = ["mask", "minimum", "cap", "subchannels", "cap mask minimum", "cap cap subchannels"]


def assert_matches_kkt(game):
    ours, theirs = qm.solve(game), qm.solve(game, "kkt")
    assert distance(ours.power, theirs.power) <= 1e-5
    for a, b in zip(ours.prices, theirs.prices, strict=True):
        assert np.max(np.abs(a - b)) <= 1e-5 * np.max(a)
    assert np.max(ours.prices[-1]) > 0


@pytest.mark.parametrize("kinds", KINDS)
def test_every_closed_form_route_on_50_draws(kinds):
    for seed in range(50):
        game = binding(paper(seed), kinds, seed)
        results = [qm.solve(game, method) for method in ("auto", "best_response", "ncp", "spa", "homotopy")]
        assert max(each.certificate.violation for each in results) <= 1e-8
        assert max(distance(each.power, results[0].power) for each in results) <= 1e-7
        assert qm.certify(game, results[0].power, 1e-8).ok


@pytest.mark.parametrize("kinds", KINDS)
def test_every_modelled_route(kinds):
    for seed in range(3):
        assert_matches_kkt(binding(paper(seed), kinds, seed))
    game = binding(small(bandwidth=1e5), kinds)
    report, replies = qm.verify(game), qm.solve(game, "best_response", "modelled")
    assert {row.verdict for row in report.rows} == {"agrees"}
    for ours, theirs in zip(report.reference.prices, replies.prices, strict=True):
        assert np.max(np.abs(ours - theirs)) <= 1e-3 * np.max(ours) + 1e-9


@needs_data
@pytest.mark.parametrize("name", REAL)
def test_real_channels_with_caps_of_a_picowatt(name):
    assert_matches_kkt(binding(reference.real(name), "cap mask minimum"))


def test_masks_and_minimums_against_bisection():
    result = qm.solve(paper(constraints=[qm.SpectralMask(1.5), qm.MinRate(6)]))
    assert residual(result, mask=1.5, min_rate=6) <= 1e-9
    assert result.power.max() == 1.5 and result.rate.min() == pytest.approx(6)


def test_a_cap_worked_by_hand():
    # Two deaf links: 1 / (1 + p0) = price, 1 / (1 + p1) = 2 price, and p0 + 2 p1 = 5 give a price of 1/4 nat.
    game = qm.Game(
        np.eye(2)[:, :, None], 1, 10, constraints=[qm.InterferenceCap([[1e-12], [2e-12]], 5e-12)], bandwidth=3
    )
    result = qm.solve(game)
    np.testing.assert_allclose(result.power.ravel(), [3, 1])
    assert result.prices[0] == pytest.approx(0.25 / 1e-12 * 3 / np.log(2))
    # Any split that fills the cap is a generalised equilibrium, but not the variational one.
    assert not qm.certify(game, [[1], [2]]).ok and qm.certify(game, [[1], [2]], variational=False).ok
    assert not qm.certify(game, [[1], [1]], variational=False).ok
    assert qm.certify(game, [[3], [2]]).violation == pytest.approx(0.4)
    for backend in ("closed_form", "modelled"):
        assert qm.best_response(game, 1, [[1], [0]], backend)[0] == pytest.approx(2, rel=1e-6)


def test_a_price_can_silence_a_link():
    game = qm.Game(np.eye(2)[:, :, None], 1, 10, 1, ["rate", "energy"], [qm.InterferenceCap([[1], [50]], 1)])
    for route in ("auto", None), ("kkt", None), ("ncp", "modelled"), ("spa", None), ("homotopy", None):
        np.testing.assert_allclose(qm.solve(game, *route).power.ravel(), [1, 0], atol=1e-6)


def test_a_caps_price_is_each_links_own_dual():
    game = binding(paper(bandwidth=2e5, amplifier_efficiency=0.5), "cap")
    result, cap = qm.solve(game), game.constraints[0]
    for k, floor in enumerate(reference.floors(game, result.power)):
        room = 1 - (np.delete(cap.gains * result.power, k, 0)).sum() / cap.limit
        y, t = cp.Variable(16, nonneg=True), cp.Variable() if game.is_energy[k] else 1.0
        own = cap.gains[k] / cap.limit @ y <= room * t
        rest = [cp.sum(y) <= 16 * t, *([t + cp.sum(y) / 0.5 == 1] if game.is_energy[k] else [])]
        cp.Problem(cp.Maximize(-cp.sum(cp.rel_entr(t, t + y / floor))), [own, *rest]).solve("CLARABEL")
        # In (66) the row and the objective both carry the factor t, so this dual is in rate units already.
        assert own.dual_value / cap.limit * 2e5 / np.log(2) == pytest.approx(result.prices[0], rel=2e-3)


@pytest.mark.parametrize("snr_db", [-50, -70])
def test_powers_from_anywhere_certify_under_caps_at_low_snr(snr_db):
    """From zero prices, the search for the caps' prices fails on these."""
    game = binding(small(4, snr_db=snr_db), "cap subchannels mask", 4)
    assert qm.certify(game, qm.solve(game).power).ok


@pytest.mark.parametrize("method", ["auto", "ncp", "spa", "kkt"])
def test_a_constraint_that_does_not_bind_changes_nothing(method):
    slack = [qm.MinRate(0.01), qm.SpectralMask(100), qm.InterferenceCap(np.ones((4, 6)), [np.inf] + [1e3] * 5, True)]
    result = qm.solve(small(constraints=slack), method)
    assert distance(result.power, qm.solve(small()).power) < 1e-8
    assert [np.max(np.abs(price)) for price in result.prices] == [0, 0, 0]


def test_the_tighter_of_two_masks_gets_the_price():
    both = qm.solve(small(constraints=[qm.SpectralMask(3), qm.SpectralMask(1.2)]))
    assert not both.prices[0].any() and both.prices[1].any() and residual(both, mask=1.2) <= 1e-9


def one_subchannel(cross, sinr, **settings):
    return qm.Game(
        np.where(np.eye(2), 1, cross)[:, :, None], 1, 10, 0.1, "energy", [qm.MinRate(np.log2(1 + sinr))], **settings
    )


def test_a_narrow_proof_shows_the_digits_that_differ():
    with pytest.raises(qm.SolveError, match=r"at least 10\.000004 W from link 0, which may send 10 W"):
        qm.solve(one_subchannel(0.40000004, 2))


def test_a_proof_within_the_tolerance_does_not_keep_a_method_from_running():
    eq = qm.solve(one_subchannel(0.400000004, 2), "kkt", strict=False)  # Each link needs 10.0000004 W, and has 10.
    assert eq.route and eq.status != "infeasible"
    np.testing.assert_allclose(eq.power, 10, rtol=1e-6)


@pytest.mark.parametrize("method", ["auto", "ncp", "kkt"])
@pytest.mark.parametrize(
    ("game", "words"),
    [
        (small(constraints=[qm.MinRate([0, 0, 0, 50])]), "without interference, link 3 needs 50"),
        (one_subchannel(0.6, 2), "spectral radius is 1.2"),
        (one_subchannel(0.50001, 2), "spectral radius is 1.00002, above 1"),
        (one_subchannel(0.5, 2), "at least .* W from link 0"),
        (one_subchannel(0.45, 2), "at least 20 W from link 0"),
        (
            qm.Game(
                np.eye(2)[:, :, None] * [1, 1],
                1,
                10,
                constraints=[qm.MinRate(2), qm.InterferenceCap(np.ones((2, 2)), 3)],
            ),
            "1.333 times",
        ),
    ],
)
def test_infeasibility_is_proved(game, words, method):
    with pytest.raises(qm.SolveError, match=words) as caught:
        qm.solve(game, method)
    assert caught.value.result.status is qm.Status.INFEASIBLE


def test_just_feasible_is_solved():
    np.testing.assert_allclose(qm.solve(one_subchannel(0.39, 2)).power, 2 / (1 - 0.78))


def test_without_a_proof_the_shortfall_is_named():
    # Each could have 2 bit/s if link 1 held back, but a rate link never does.
    game = qm.Game([[[1], [1]], [[0], [1]]], 1, 10, constraints=[qm.MinRate([2, 0])])
    result = qm.solve(game, strict=False)
    assert result.status is qm.Status.NOT_CONVERGED
    assert f"link 0 falls short of its minimum rate by {2 - np.log2(21 / 11):.4g} bit/s" in result.message
    for backend in ("closed_form", "modelled"):
        with pytest.raises(qm.SolveError, match="link 0 has no best response"):
            qm.best_response(game, 0, result.power, backend)


def test_a_link_fills_per_subchannel_caps_exactly():
    """Each such cap is a mask in disguise, but is reached through as many prices as there are subchannels."""
    rng, worst = np.random.default_rng(0), 0
    for _ in range(1500):
        size = rng.integers(2, 12)
        floor, limits, psi = (
            10 ** rng.uniform(-2, 2) * 10 ** rng.uniform(0, 1, size),
            rng.exponential(1 / size, size),
            rng.integers(2),
        )
        caps = [qm.InterferenceCap(np.ones((1, size)), limits, True), qm.InterferenceCap(np.ones((1, size)), 0.9)]
        game = qm.Game(np.ones((1, 1, size)), [floor], rng.uniform(0.5, 1.2), psi, "energy" if psi else "rate", caps)
        expected = reference.reply(floor, min(game.budget[0], 0.9), psi, limits)
        worst = max(worst, distance(qm.best_response(game, 0, np.zeros((1, size))), expected))
    assert worst < 1e-8
