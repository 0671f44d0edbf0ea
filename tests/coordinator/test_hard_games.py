"""Games with strong interference, through `solve` and `solve_batch`."""

import tracemalloc

import numpy as np
import pytest
from reference import binding, distance, paper, residual, small

import qvimodels as qm


@pytest.mark.parametrize("sir_db", [-30, -20, -15, -10, -5])
def test_auto_always_finds_an_equilibrium(sir_db):
    results = [qm.solve(paper(seed, sir_db=sir_db)) for seed in range(150)]
    assert max(map(residual, results)) <= 1e-9
    assert any(len(result.route) > 1 for result in results)


def test_auto_reports_its_route_and_is_deterministic():
    first = next(each for seed in range(50) if (each := qm.solve(paper(seed, sir_db=-15))).method == "pivoting")
    assert first.route == ("best_response", "pivoting") and "> pivoting" in first.message
    assert np.array_equal(qm.solve(first.game).power, first.power)


def test_gains_spread_over_120_db():
    for seed in range(5):
        gains = 10 ** np.random.default_rng(seed).uniform(-12, 0, (30, 30, 12))
        assert residual(qm.solve(qm.Game(gains, 1e-12, 1, 0.1, ["energy", "rate"] * 15))) <= 1e-9


@pytest.mark.parametrize("kinds", ["", "cap mask", "subchannels"])
def test_the_homotopy_ends_exactly(kinds):
    for seed in range(10):
        result = qm.solve(binding(paper(seed, sir_db=-12), kinds, seed), "homotopy")
        assert result.route == ("homotopy",) and result.certificate.residual < 1e-11 and (result.power == 0).any()
    assert qm.verify(result.game, result, routes=[]).ok


@pytest.mark.parametrize("cross", [0.5, 1, 2, 10])
def test_perfectly_symmetric_games(cross):
    game = qm.Game(np.where(np.eye(6), 1, cross)[:, :, None] * np.ones(5), 0.1, 1, 0.1, ["energy", "rate"] * 3)
    assert max(residual(qm.solve(game, method)) for method in ("auto", "homotopy")) <= 1e-9


def test_the_time_limit_ends_a_solve():
    result = qm.solve(paper(sir_db=-15), time_limit=1e-9, strict=False)
    assert result.status is qm.Status.NOT_CONVERGED and "time_limit" in result.message and len(result.route) == 1


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_no_temporary_is_as_large_as_the_gains(method):
    """Guards the shape of the code: tracemalloc counts allocations, and does not depend on the machine."""
    game = qm.scenarios.rayleigh(150, 64, sir_db=10)
    start = qm.solve(game).power
    qm.solve(small(), method, start=np.ones((4, 6)))
    qm.solve(game, method, start=start)
    tracemalloc.start()
    result = qm.solve(game.replace(budget=65), method, start=start)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * game.gains.nbytes and residual(result) <= 1e-9


@pytest.mark.parametrize("constraints", [[], [qm.SpectralMask(2), qm.InterferenceCap(np.ones((8, 16)), 30)]])
def test_a_batch_equals_its_single_solves_on_any_number_of_threads(constraints):
    scenario = qm.scenarios.Rayleigh(sir_db=-9)
    gains, settings = (
        scenario.gains(120),
        scenario.settings() | {"constraints": constraints, "bandwidth": 5, "snr_gap": 1.2},
    )
    one, three = (qm.solve_batch(gains, **settings, threads=threads) for threads in (1, 3))
    assert (
        one.solved.all() and one.messages and np.array_equal(one.power, three.power) and one.messages == three.messages
    )
    singles = [qm.solve(qm.Game(each, **settings)) for each in gains]
    assert max(distance(power, single.power) for power, single in zip(one.power, singles, strict=True)) < 1e-12
    np.testing.assert_allclose(one.efficiency, [single.efficiency for single in singles], atol=1e-12)


def test_one_bad_draw_does_not_lose_the_others():
    gains = qm.scenarios.Rayleigh(3, 5).gains(8).astype(np.float32)
    gains[1, 0, 2, 4], gains[2, 1, 0, 0], gains[3, 2, 2], gains[4, 0, 1, 1] = np.nan, -1, 0, np.inf
    gains[5] *= 1e-6
    batch = qm.solve_batch(gains, budget=5, constraints=[qm.MinRate(0.1)])
    assert batch.status.tolist() == ["solved", *["invalid"] * 4, "infeasible", "solved", "solved"]
    assert "gains[0, 2, 4] is nan" in batch.messages[1] and np.isnan(batch.power[1]).all()
    assert batch.solved.tolist() == [True] + [False] * 5 + [True] * 2 and "3 of 8" in str(batch)
    assert len(qm.solve_batch(gains[:0])) == 0
    with pytest.raises(qm.InputError, match=r"\(B, K, K, N\)"):
        qm.solve_batch(gains[0])
