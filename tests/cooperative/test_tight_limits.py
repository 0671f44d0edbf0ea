"""Limits that only just fit: no proof or bound may rest on rounding, and a feasible point overrules both."""

import runpy
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from reference import ROOT

import qvimodels as qm
from qvimodels.cooperative.goals.base import Goal
from qvimodels.cooperative.goals.sum_rate import SumRate
from qvimodels.cooperative.local.feasibility import from_least_powers
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.coordinator.infeasibility import prove_infeasible
from qvimodels.scenarios import rayleigh

games = SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / "benchmarks" / "tight_games.py")))
SNRS = -120, -100, -70, 0, 120


def bits(sinr):
    return np.log1p(sinr) / np.log(2)


def at_full_power(subchannels=1, **settings):
    """Link 0 needs its whole budget, and does not hear link 1."""
    gains = np.array([[2.3846153846153846, 0], [0.1, 5]])[:, :, None] * np.ones(subchannels)
    minimums = qm.MinRate([subchannels * bits(gains[0, 0, 0] / subchannels), 0.1])
    return qm.Game(gains, circuit_power=1, constraints=[minimums], **settings)


@pytest.mark.parametrize("subchannels", [1, 2])
@pytest.mark.parametrize("method", ["global", "ipopt"])
@pytest.mark.parametrize("goal", games.GOALS)
def test_a_minimum_that_takes_the_whole_budget(goal, method, subchannels):
    game = at_full_power(subchannels)
    first = game.limits.min_rate[0]
    power = np.linspace(0.1, 1, 100_001)
    second = subchannels * bits(5 * power / (subchannels + 0.1))
    values = {
        "sum_rate": first + second,
        "efficiency": (first + second) / (3 + power),
        "least_rate": second.clip(0, first),
    }
    best = qm.optimize(game, goal, method=method, effort=0.01)
    assert best.value == pytest.approx(values[goal].max(), rel=1e-6)
    assert values[goal].max() <= best.bound < np.inf


def test_batches_and_welfare_at_the_whole_budget():
    game = at_full_power(objective=["power", "rate"])
    draws = np.array([game.gains] * 2)
    first = game.limits.min_rate[0]
    assert qm.optimize_batch(draws, "least_rate", constraints=game.constraints).value == pytest.approx(first)
    assert qm.solve_batch(draws, objective=["power", "rate"], constraints=game.constraints).power == pytest.approx(1)
    assert first + bits(5 / 1.1) <= qm.welfare(game).rate_bound < 1.011 * (first + bits(5 / 1.1))


@pytest.mark.parametrize("goal", games.GOALS)
def test_a_bound_holds_for_points_within_the_tolerance(goal):
    """Link 1 costs link 0 a billionth of the rate that it needs, which counts as feasible."""
    game = qm.Game(np.array([[1, 1e-9], [0, 5]])[:, :, None], circuit_power=1, constraints=[qm.MinRate([1, 0])])
    assert qm.optimize(game, goal, effort=0.01).bound >= games.Planted(game, np.ones((2, 1))).value(goal)


def test_an_exact_bound_holds_for_points_within_the_tolerance():
    game = qm.Game([[[1.0]]], constraints=[qm.SharedBudget([0], 0.5)])
    assert qm.optimize(game, "least_rate").bound >= bits(0.5 * (1 + 9e-9))


def test_a_refuted_bound_is_not_used(monkeypatch):
    goal = SumRate(rayleigh(2, 1), None)
    best = Incumbent(goal, 0.01)
    true_bound = best.bound
    best.bounds.append(1e-3)
    best.offer(best.x)
    assert best.bound == true_bound
    monkeypatch.setattr(Goal, "bound_without_interference", lambda *_: 1e-3)
    assert not qm.optimize(goal.game, method="wmmse").optimal
    assert not qm.optimize_batch(goal.game.gains[None], method="wmmse").optimal.any()


def test_a_feasible_point_overrules_a_proof():
    game = qm.Game([[[1.0]]], constraints=[qm.MinRate(1 + 5e-9)])
    assert prove_infeasible(game)
    assert qm.optimize(game).value == pytest.approx(1)
    assert qm.solve(game, "newton", tol=1e-6, strict=False).status is not qm.Status.INFEASIBLE


@pytest.mark.parametrize("snr_db", [-300, -160, -120, 0, 120, 300])
def test_the_bound_without_interference_at_any_snr(snr_db):
    game = rayleigh(1, 6, 0, snr_db=snr_db, constraints=[qm.SpectralMask(2.5)])
    most = qm.solve(game).rate.sum()
    assert most <= qm.optimize(game, method="wmmse").bound < 3 * most


@pytest.mark.parametrize("slack", [1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize("snr_db", SNRS)
@pytest.mark.parametrize(
    "limit",
    [qm.SharedBudget([0], 0.01), qm.InterferenceCap([[3.0]], 0.03), qm.InterferenceCap([[3.0]], 0.03, True)],
    ids=["budget", "cap", "each"],
)
def test_one_link_between_its_minimum_and_a_cap(limit, snr_db, slack):
    snr = 10 ** (snr_db / 10)
    constraints = [limit, qm.MinRate(bits(snr) * (1 - slack))]
    least = 0.01 * np.expm1(np.log1p(snr) * (1 - slack)) / snr
    for objective, power in ("rate", 0.01), ("energy", 0.01), ("power", least):
        game = qm.Game([[[1.0]]], 0.01 / snr, 1, 10, objective, constraints)
        eq = qm.solve(game)
        assert eq.power[0, 0] == pytest.approx(power, rel=1e-9)
        assert qm.certify(game, eq.power).ok
        assert not qm.certify(game, eq.power * (1 - 1e-7)).ok


@pytest.mark.parametrize("snr_db", [-120, -100, -70])
def test_at_low_snr_the_best_link_takes_what_the_minimums_leave(snr_db):
    noise = 10 ** (-snr_db / 10)
    gains = np.eye(3)[:, :, None] * np.array([[3, 1], [1, 2], [1, 0.5]])[:, None]
    minimums = qm.MinRate(bits(np.array([0, 2 * 0.2, 0.3]) / noise))
    game = qm.Game(gains, noise, 2, 1, ["rate", "energy", "power"], [minimums, qm.SharedBudget(range(3), 1)])
    np.testing.assert_allclose(qm.solve(game).power, [[0.5, 0], [0, 0.2], [0.3, 0]], rtol=1e-9)


@pytest.mark.parametrize("snr_db", SNRS[:3])
def test_energy_links_share_the_little_that_their_minimums_leave(snr_db):
    """A watt is worth more to link 0, so link 1 stays at its minimum."""
    noise = 10 ** (-snr_db / 10)
    minimums = qm.MinRate(bits(np.array([2 * 0.03, 0.2]) / noise))
    constraints = [minimums, qm.SharedBudget([0, 1], 0.2300001)]
    game = qm.Game(np.diag([2.0, 1.0])[:, :, None], noise, 1, 1, "energy", constraints)
    np.testing.assert_allclose(qm.solve(game).power, [[0.0300001], [0.2]], rtol=1e-9)


@pytest.mark.parametrize("slack", [1e-2, 1e-6, 1e-8])
@pytest.mark.parametrize("snr_db", SNRS[:3])
def test_a_minimum_that_masks_push_onto_a_worse_subchannel(snr_db, slack):
    noise = 10 ** (-snr_db / 10)
    power = np.array([[0.3, 0.3 * (1 - slack)]])
    minimum = qm.MinRate(bits(power * [2, 1] / noise).sum())
    game = qm.Game([[[2.0, 1.0]]], noise, objective="power", constraints=[minimum, qm.SpectralMask(0.3)])
    np.testing.assert_allclose(qm.solve(game).power, power, rtol=1e-10)


@pytest.mark.parametrize("distance", [1e-3, 1e-7, 1e-11])
@pytest.mark.parametrize("links", [2, 12])
def test_perron_frobenius_near_a_radius_of_one(links, distance):
    """In a ring with unit SINRs, the radius is the geometric mean of the cross gains, here decades apart."""
    units = np.logspace(-9, 9, links)

    def ring(radius, budget):
        gains = (np.eye(links) + radius * np.roll(np.eye(links), 1, axis=1)) / units
        return qm.Game(gains[:, :, None], 1, budget * units, objective="power", constraints=[qm.MinRate(1)])

    assert prove_infeasible(ring(1 - distance, 1.001 / distance)) is None
    if distance > 1e-9:
        assert "need at least" in prove_infeasible(ring(1 - distance, 0.9 / distance))
        assert "spectral radius" in prove_infeasible(ring(1 + distance, 1e15))


@pytest.mark.parametrize("snr_db", [-120, -50])
def test_ipopt_from_silence_at_low_snr(snr_db):
    """So far below the noise, rates are linear in the powers, and all that the minimums leave goes to link 0."""
    noise = 10 ** (-snr_db / 10)
    constraints = [qm.MinRate(bits(0.1 / noise)), qm.SharedBudget([0, 1], 0.5)]
    game = qm.Game(np.diag([2.0, 1.0])[:, :, None], noise, 1, 1, constraints=constraints)
    best = qm.optimize(game, "efficiency", method="ipopt", start=np.zeros((2, 1)))
    np.testing.assert_allclose(best.power, [[0.4], [0.1]], rtol=1e-6)


@pytest.mark.parametrize("subchannels", [1, 3])
def test_the_least_powers_are_a_feasible_start(subchannels):
    """Links 0 and 1 need the whole shared budget, so link 2, which has no minimum, must be silent."""
    minimums = qm.MinRate(subchannels * bits(np.array([0.25, 0.75, 0]) / subchannels))
    game = qm.Game(np.eye(3)[:, :, None] * np.ones(subchannels), constraints=[minimums, qm.SharedBudget(range(3), 1)])
    goal = SumRate(game, [1, 1, 0])
    best = Incumbent(goal, 0.01)
    from_least_powers(best)
    np.testing.assert_allclose(best.x.sum(axis=0), [0.25, 0.75, 0], atol=1e-7)


@pytest.mark.parametrize("method", ["global", "ipopt"])
def test_a_link_that_is_off_is_exactly_silent(method):
    game = qm.Game(np.array([[9, 5], [5, 1.0]])[:, :, None] * [1, 1], constraints=[qm.SharedBudget([0, 1], 0.8)])
    best = qm.optimize(game, method=method, effort=0.01)
    assert best.power[0] == pytest.approx(0.4)
    assert not best.power[1].any()
    assert best.taxes is not None


def test_planted_games_are_never_infeasible():
    cases = [games.planted(seed, equilibrium=seed % 2 == 0) for seed in range(100)]
    statuses = Counter(qm.solve(case.game, strict=False, effort=0.001).status for case in cases)
    assert statuses[qm.Status.INFEASIBLE] == 0
    assert statuses[qm.Status.SOLVED] >= 85


def test_no_proof_fires_on_large_planted_games():
    cases = [games.planted(seed, [(8, 16), (24, 32), (40, 1)], equilibrium=seed % 2 == 0) for seed in range(24)]
    assert [prove_infeasible(case.game) for case in cases] == [None] * len(cases)


@pytest.mark.parametrize("method", ["global", "ipopt"])
def test_no_bound_is_below_a_planted_point(method):
    cases = [games.planted(seed, equilibrium=seed % 2 == 0) for seed in range(27)]
    outcomes = {
        games.optimize_outcome(case, games.GOALS[seed // 3 % 3], method, 0.002) for seed, case in enumerate(cases)
    }
    assert outcomes <= {"optimal", "found"}


@pytest.mark.parametrize("miss", [1e-2, 1e-5])
def test_a_clear_miss_is_proved(miss):
    for seed in range(60):
        game = games.out_of_reach(seed, miss)
        assert qm.solve(game, strict=False).status is qm.Status.INFEASIBLE
        with pytest.raises(qm.SolveError, match="Infeasible"):
            qm.optimize(game)
