"""Masks can push the water so far above the lowest floor that a double no longer resolves the powers."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.optimize import linprog

import qvimodels as qm


def exact_best_response(floor, mask, budget, objective, psi, min_rate):
    """Bisection on the water level, in 70 digits. The rate is in nats."""
    with localcontext(prec=70):
        floor, mask = ([Decimal(each) for each in values] for values in (floor, mask))

        def filled(level):
            return [min(max(level - z, Decimal(0)), most) for z, most in zip(floor, mask, strict=True)]

        def wants_more(level):
            power = filled(level)
            if sum(power) > Decimal(budget):
                return False
            if objective == "rate":
                return True
            rate = sum((1 + p / z).ln() for p, z in zip(power, floor, strict=True) if p)
            return rate < Decimal(min_rate) or (objective == "energy" and level * rate < sum(power) + Decimal(psi))

        low, high = min(floor), 2 * (max(floor) + Decimal(budget))
        for _ in range(160):
            middle = (low + high) / 2
            low, high = (middle, high) if wants_more(middle) else (low, middle)
        return np.array(filled(low), float)


def test_the_last_subchannel_takes_what_the_masks_leave():
    game = qm.Game(np.array([[[1, 0.9, 0.5]]]), noise=1e17, budget=2, constraints=[qm.SpectralMask(0.8)])
    assert qm.solve(game).power[0] == pytest.approx([0.8, 0.8, 0.4], rel=1e-12)
    assert qm.certify(game, [[0.8, 0.8, 0.4]]).ok
    assert qm.certify(game, [[0.8, 0.8, 0.0]]).nash_gap == pytest.approx(0.2 / 1.72)


@pytest.mark.parametrize("objective", ["rate", "energy", "power"])
@pytest.mark.parametrize("snr_db", [-60, -120, -150, -170, -300])
def test_masked_best_responses_keep_their_digits(objective, snr_db):
    rng = np.random.default_rng(-snr_db)
    for draw in range(12):
        floor = 10 ** (-snr_db / 10) / rng.exponential(size=6)
        if draw % 3 == 0:  # Two floors differ in their last digit.
            floor[1] = np.nextafter(floor[0], np.inf)
        if draw % 4 == 0 and objective == "rate":  # One subchannel is far better than the rest.
            floor[2] = 1.0
        mask = rng.uniform(0.1, 0.6, 6)
        budget = rng.uniform(0.3, 1.1) * mask.sum()
        psi = 10 ** rng.uniform(-1, 2)
        most = np.log1p(exact_best_response(floor, mask, budget, "rate", psi, 0) / floor).sum()
        min_rate = rng.uniform(0.3, 0.99) * most if objective == "power" or draw % 2 else 0.0
        limits = [qm.SpectralMask(mask[None]), qm.MinRate(min_rate / np.log(2))]
        game = qm.Game(np.ones((1, 1, 6)), floor[None], budget, psi, objective, limits)
        expected = exact_best_response(floor, mask, budget, objective, psi, min_rate)
        assert np.abs(qm.solve(game).power[0] - expected).max() < 1e-9 * expected.sum()


@pytest.mark.parametrize("snr_db", [-150, -200])
def test_a_batch_spends_its_budgets_on_the_best_subchannels(snr_db):
    gains = np.random.default_rng(0).exponential(size=(40, 1, 1, 8))
    batch = qm.solve_batch(gains, noise=10 ** (-snr_db / 10), budget=4, constraints=[qm.SpectralMask(1.2)])
    best_first = np.take_along_axis(batch.power[:, 0], np.argsort(-gains[:, 0, 0]), axis=1)
    assert batch.solved.all()
    assert np.abs(best_first - [1.2, 1.2, 1.2, 0.4, 0, 0, 0, 0]).max() < 1e-12


def priced_game(kind, snr_db, rng):
    """Two links that do not interfere, with masks. Their rates are linear: ``gains @ power``, in 1 / noise nats.

    Returns the game, and a function that gives the most any link can gain, as a share, by linear programming.
    """
    objective, *extras = kind.split()
    noise = 10 ** (-snr_db / 10)
    gains, mask = rng.exponential(size=(2, 6)), rng.uniform(0.1, 0.6, (2, 6))
    budget = rng.uniform(0.4, 0.9) * mask.sum(axis=1).min()
    price = rng.uniform(0.1, 1.0, 6) * (objective == "priced")
    minimum = rng.uniform(0.3, 0.6) * (gains * mask).sum(axis=1) * ("minimum" in extras)
    constraints = [qm.SpectralMask(mask), qm.MinRate(minimum / noise / np.log(2))]
    loads = np.zeros((0, 2, 6))  # Each shared limit is (loads * power).sum() <= 1.
    if "cap" in extras:
        to_receiver = rng.exponential(size=(2, 6))
        limit = 0.8 * (to_receiver * mask).sum(axis=0)
        constraints.append(qm.InterferenceCap(to_receiver, limit, per_subchannel=True))
        loads = np.eye(6)[:, None, :] * to_receiver / limit
    if "shared" in extras:
        constraints.append(qm.SharedBudget([0, 1], 1.5 * budget))
        loads = np.ones((1, 2, 6)) / (1.5 * budget)
    if objective == "priced":
        objective = qm.PricedRate(price / noise / np.log(2))
    game = qm.Game(np.eye(2)[:, :, None] * gains[:, None], noise, budget, 1.0, objective, constraints)

    def most_gained(power, k):
        rate = gains[k] @ power[k]
        worth = gains[k] - price
        if objective == "energy":  # A link can be more efficient exactly if it can raise this.
            worth = gains[k] - rate / (1.0 + power[k].sum())
        rows = [np.ones(6), -gains[k], *loads[:, k]]
        room = [budget, -minimum[k], *(1 - loads[:, 1 - k] @ power[1 - k])]
        best = linprog(-worth, rows, room, bounds=[(0, most) for most in mask[k]])
        return (-best.fun - worth @ power[k]) / rate

    return game, lambda power: max(most_gained(power, 0), most_gained(power, 1))


@pytest.mark.parametrize("kind", ["priced", "rate shared"])
@pytest.mark.parametrize("snr_db", [-150, -200])
def test_priced_best_responses_spend_what_they_should(kind, snr_db):
    rng = np.random.default_rng(-snr_db)
    for _ in range(20):
        game, most_gained = priced_game(kind, snr_db, rng)
        assert most_gained(qm.solve(game).power) < 1e-7


@pytest.mark.parametrize(("kind", "snr_db"), [("priced minimum", -150), ("energy cap", -130), ("energy cap", -150)])
def test_a_response_that_rounding_spoils_is_not_certified(kind, snr_db):
    rng = np.random.default_rng(-snr_db)
    gains = []
    for _ in range(20):
        game, most_gained = priced_game(kind, snr_db, rng)
        eq = qm.solve(game, strict=False, max_iterations=60)
        if eq.solved:
            gains.append(most_gained(eq.power))
    assert len(gains) >= 8 and max(gains) < 1e-7


@pytest.mark.parametrize(("subchannels", "noise"), [(2, 0.1), (8, 1e-3)])
def test_a_link_that_the_cap_only_just_prices_out_is_certified(subchannels, noise):
    """All gains are 1. At any price at which the rate link fills the caps, the energy link may stay silent."""
    limit = 0.6 / subchannels
    caps = qm.InterferenceCap(np.ones((2, subchannels)), limit, per_subchannel=True)
    game = qm.Game(np.ones((2, 2, subchannels)), noise, 1, 0.1, ["energy", "rate"], [caps])
    assert qm.certify(game, [[0.0] * subchannels, [limit] * subchannels]).ok


def test_any_split_of_a_cap_is_a_nash_equilibrium_at_low_snr():
    """Each link uses all the room that the other leaves, though a watt is worth twice as much to the first."""
    game = qm.Game(np.diag([2.0, 1.0])[:, :, None], 1e8, 1, constraints=[qm.InterferenceCap(np.ones((2, 1)), 1)])
    assert qm.certify(game, [[0.4], [0.6]], variational=False).ok
    assert not qm.certify(game, [[0.4], [0.6]]).ok
    assert not qm.certify(game, [[0.4], [0.5999]], variational=False).ok
