"""Every goal against a grid search, with and without self-interference. The goals are written here anew."""

import itertools

import numpy as np
import pytest

import qvimodels as qm
from qvimodels.cooperative.bounds.branching import BranchAndBound
from qvimodels.cooperative.network import ScaledNetwork

GOALS = ["sum_rate", "efficiency", "least_rate", "geometric_mean_rate", "geometric_mean_sinr", "sum_efficiency"]
either_rate_model = pytest.mark.parametrize("self_interference", [False, True], ids=["Shannon", "self-interference"])


def values(game, goal, weights, powers):
    """Of (M, K, N) allocations; minus infinity where one breaks a constraint."""
    signal = game.direct_gains * powers
    interference = np.einsum("kin,min->mkn", game.gains * (1 - np.eye(game.links))[:, :, None], powers)
    sinr = signal / (game.noise + interference + game.self_interference * signal) / game.snr_gap
    rate = game.bandwidth * np.log1p(sinr).sum(axis=2) / np.log(2)
    allowed = (powers.sum(axis=2) <= game.budget * (1 + 1e-9)).all(axis=1)
    for each in game.constraints:
        if isinstance(each, qm.MinRate):
            allowed &= (rate >= each.bits * (1 - 1e-7)).all(axis=1)
        elif isinstance(each, qm.InterferenceCap):
            allowed &= (each.gains * powers).sum(axis=(1, 2)) <= each.limit * (1 + 1e-7)
        else:
            allowed &= (powers <= each.limit).all(axis=(1, 2))
    consumed = powers.sum(axis=2) / game.amplifier_efficiency + game.circuit_power
    formulas = {
        "sum_rate": lambda: rate @ weights,
        "efficiency": lambda: rate @ weights / consumed.sum(axis=1),
        "least_rate": lambda: (rate * weights).min(axis=1),
        "geometric_mean_rate": lambda: (rate ** (weights / weights.sum())).prod(axis=1),
        "geometric_mean_sinr": lambda: (sinr[:, :, 0] ** (weights / weights.sum())).prod(axis=1),
        "sum_efficiency": lambda: (rate / consumed) @ weights,
    }
    return np.where(allowed, formulas[goal](), -np.inf)


def random_game(seed, shapes, *, self_interference=False):
    """A game, weights and a grid. Its shares of self-interference run from 1e-6 to 10, and some are zero."""
    random = np.random.default_rng(seed)
    links, subchannels = shapes[seed % len(shapes)]
    unit, snr = 10 ** random.uniform(-9, 3), 10 ** random.uniform(-6, 6)
    gains = 10 ** random.uniform(-2, 0.5, (links, links, subchannels))
    budget = unit * random.uniform(0.3, 1, links)
    mask = np.minimum(budget[:, None], unit * random.uniform(0.1, 2, (links, subchannels)))
    game = qm.Game(gains, unit / snr, budget, unit * random.random(), "rate", [qm.SpectralMask(mask)], 7.0, 0.5, 1.5)
    count = {2: 150, 3: 24, 4: 8}[links * subchannels]
    levels = np.concatenate([np.linspace(0, 1, count), np.logspace(-6, -0.5, count // 2)])
    grid = np.array(list(itertools.product(levels, repeat=mask.size))).reshape(-1, links, subchannels) * mask
    weights = random.uniform(0.2, 3, links)
    if self_interference:
        share = 10 ** random.uniform(-6, 1, mask.shape) * (random.random(mask.shape) < 0.85)
        game = game.replace(self_interference=share, circuit_power=unit * 10 ** random.uniform(-3, 0, links))
    return game, weights, grid


def shapes_for(goal):
    return [(2, 1), (3, 1)] if goal == "geometric_mean_sinr" else [(2, 1), (3, 1), (2, 2)]


@either_rate_model
@pytest.mark.parametrize("goal", GOALS)
def test_no_point_of_a_grid_beats_the_bound(goal, self_interference):
    seeds = {"least_rate": 24, "geometric_mean_rate": 24}.get(goal, 45 if self_interference else 90)
    for seed in range(seeds):
        game, weights, grid = random_game(seed, shapes_for(goal), self_interference=self_interference)
        best = qm.optimize(game, goal, weights, gap=1e-4, effort=0.02)
        most = values(game, goal, weights, grid).max()
        assert most <= best.bound < np.inf
        assert values(game, goal, weights, best.power[None])[0] == pytest.approx(best.value, rel=1e-9)
        assert best.gap <= 1e-4 or game.subchannels > 1
        # Taxes need more digits than there are for a power a millionth of its water level.
        is_faint = goal == "sum_efficiency" and game.sinr(best.power)[best.power > 0].min() < 1e-6
        if not is_faint:
            assert (best.taxes is None) == (goal == "least_rate")


@either_rate_model
@pytest.mark.parametrize("goal", GOALS)
def test_caps_and_minimums_against_a_grid(goal, self_interference):
    for seed in range(6):
        game, weights, grid = random_game(seed, shapes_for(goal), self_interference=self_interference)
        power = 0.3 * game.constraints[0].limit
        more = [qm.InterferenceCap(np.ones(power.shape), 1.2 * power.sum()), qm.MinRate(0.6 * game.rate(power))]
        game = game.replace(constraints=[*game.constraints, *more])
        best = qm.optimize(game, goal, weights, effort=0.02)
        assert 0 < values(game, goal, weights, grid).max() <= best.bound < np.inf
        assert best.optimal or game.subchannels > 1
        assert values(game, goal, weights, best.power[None])[0] == pytest.approx(best.value, rel=1e-9)


@either_rate_model
@pytest.mark.parametrize("with_own_costs", [False, True], ids=["rates", "efficiencies"])
def test_branch_and_bound_alone_finds_what_a_grid_does(with_own_costs, self_interference):
    """Without local runs, a cut that took away the optimum would show."""
    levels = np.concatenate([np.linspace(0, 1, 20), np.logspace(-4, -1, 10)])
    unit_grid = np.array(list(itertools.product(levels, repeat=3)))
    for seed in range(150):
        random = np.random.default_rng(seed)
        reach = 10 ** random.uniform(-3, 4) * 10 ** random.uniform(-2, 0, (3, 3))
        direct = 3 * reach.diagonal()
        cross = reach * (1 - np.eye(3))
        top = random.uniform(0.3, 1, 3)
        weight = random.uniform(0.3, 1, 3)
        price = seed % 2 * random.random(3) * np.minimum(direct, 10)
        phi = self_interference * 10 ** random.uniform(-3, 1, 3)
        own_cost = with_own_costs * 10 ** random.uniform(-1, 3, 3)
        grid = unit_grid * top
        rates = np.log1p(direct * grid / (1 + grid @ cross + phi * direct * grid))
        most = (rates / (1 + own_cost * grid) @ weight - grid @ price).max()
        network = ScaledNetwork(
            cross[None], direct[None], top[None], weight, np.zeros(3), own_cost, phi[None], self_interference
        )
        search = BranchAndBound(network, price, point=np.zeros(3), value=0.0, margin=1e-5 * most + 1e-9)
        while not search.finished:
            search.advance(10**5)
        assert most <= search.bound < np.inf
        assert search.best >= most * (1 - 1e-5) - 1e-9
