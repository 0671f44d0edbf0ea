"""The sum of the links' efficiencies."""

import numpy as np
import pytest
from reference import binding

import qvimodels as qm
from qvimodels.cooperative.bounds import global_search
from qvimodels.cooperative.goals.sum_efficiency import SumEfficiency
from qvimodels.cooperative.local.efficiency_pricing import efficiency_pricing
from qvimodels.scenarios import cell_free, device_pairs, rayleigh, small_cells

GOAL = "sum_efficiency"


@pytest.mark.parametrize("share", [0, 0.03])
@pytest.mark.parametrize("subchannels", [1, 5])
@pytest.mark.parametrize("snr_db", [-100, 0, 100])
def test_without_interference_it_is_what_energy_links_choose(snr_db, subchannels, share):
    game = rayleigh(3, subchannels, 3, snr_db=snr_db, constraints=[qm.SpectralMask(0.6)])
    game = game.replace(gains=game.gains * np.eye(3)[:, :, None], self_interference=share, circuit_power=[1e-3, 1, 50])
    best = qm.optimize(game, GOAL, [1, 2, 3], gap=1e-6)
    assert best.optimal
    assert best.value == pytest.approx(qm.solve(game).efficiency @ [1, 2, 3], rel=1e-9)


@pytest.mark.parametrize(
    "game",
    [small_cells(7, 1), device_pairs(7, 1), cell_free(7, circuit_power=0.1)],
    ids=["cells", "pairs", "cell-free"],
)
def test_no_run_of_ipopt_beats_the_proof(game):
    best = qm.optimize(game, GOAL, gap=1e-4)
    starts = game.budget[:, None] * 10 ** np.random.default_rng(0).uniform(-4, 0, (5, 7, 1))
    found = [qm.optimize(game, GOAL, method="ipopt", start=start).value for start in [best.power, *starts]]
    assert best.optimal and best.value == pytest.approx(best.efficiency.sum())
    assert best.value * (1 - 1e-6) < max(found) <= best.bound


@pytest.mark.parametrize("kinds", ["", "cap minimum"])
@pytest.mark.parametrize("share", [0, 0.03])
def test_taxes_make_the_optimum_an_equilibrium(share, kinds):
    game = binding(small_cells(4, 4, seed=1).replace(self_interference=share, circuit_power=1e-3), kinds)
    best = qm.optimize(game, GOAL)
    assert qm.certify(game.replace(objective=[qm.PricedRate(row) for row in best.taxes]), best.power, 1e-5).ok
    assert not best.optimal and "ignores the interference" in best.message


def test_a_link_without_weight_needs_no_circuit_power():
    """With a floor of 1 and a circuit power of 1, the efficiency is greatest at a power of e - 1."""
    game = qm.Game(np.ones((2, 2, 1)), budget=5, circuit_power=[1, 0])
    for method in "global", "ipopt":
        assert qm.optimize(game, GOAL, [1, 0], method).power.ravel() == pytest.approx([np.e - 1, 0], rel=1e-6)


@pytest.mark.parametrize("subchannels", [1, 4])
def test_no_round_of_pricing_lowers_the_goal_and_the_rounds_end(subchannels):
    for seed in range(12):
        game = rayleigh(7, subchannels, seed=seed).replace(self_interference=0.03 * (seed % 2))
        goal = SumEfficiency(game, None)
        network = goal.network(game.gains)
        x = network.uniform()
        for _ in range(20):
            before = goal.value(network, x)
            efficiency_pricing(network, 1, 0.0, x[None])
            assert goal.value(network, x) >= before * (1 - 1e-12)
        assert efficiency_pricing(network, 1000, 1e-10, x[None]) < 300


def test_a_large_network_is_bounded_in_groups(monkeypatch):
    monkeypatch.setattr(global_search, "_HEAD_START", 0)
    game = small_cells(30, 1)
    best = qm.optimize(game, GOAL, effort=0.005)
    assert not best.optimal and best.bound < 0.8 * qm.optimize(game, GOAL, time_limit=1e-9).bound


def test_on_several_subchannels_more_effort_buys_more_starts():
    games = [device_pairs(6, 2, seed=seed, side=40) for seed in range(20)]
    usual, more = ([qm.optimize(game, "sum_efficiency", effort=effort).value for game in games] for effort in (1, 20))
    gains = np.divide(more, usual)
    assert gains.min() > 1 - 1e-6 and gains.max() > 1.001


def test_a_local_method_promises_no_proof_that_the_global_one_lacks():
    assert "proves more" not in qm.optimize(small_cells(4, 2, side=60), "sum_efficiency", method="ipopt").message


def test_the_size_of_the_weights_does_not_matter():
    game = device_pairs(3, 1)
    huge = qm.optimize(game, "sum_efficiency", weights=[1e308] * 3)
    np.testing.assert_array_equal(huge.power, qm.optimize(game, "sum_efficiency").power)
