import numpy as np
import pytest
import reference
from reference import distance, paper, residual

import qvimodels as qm
from qvimodels.analysis import equilibria, stability

TWO_WAYS = qm.Game(np.where(np.eye(2), 1, 4.0)[:, :, None] * np.ones(2), 0.1, 1)


def random_game(seed):
    rng = np.random.default_rng(seed)
    links, subchannels = rng.integers(2, 5), rng.integers(1, 6)
    gains = (
        rng.uniform(0.3, 1.5, (links, links, subchannels))
        * np.where(np.eye(links), 1, 10 ** rng.uniform(-4, 0))[:, :, None]
    )
    return qm.Game(
        gains, rng.uniform(0.5, 2, links), rng.uniform(0.3, 3, links), 0.2, rng.choice(["rate", "energy"], links)
    )


def allocation(game, rng):
    return rng.dirichlet(np.full(game.subchannels + 1, 0.5), game.links)[:, 1:] * game.budget[:, None]


def test_the_constants_of_a_game_worked_by_hand():
    report = qm.uniqueness(qm.Game([[[2.0], [0.1]], [[0.2], [1.0]]], 1, [1, 2]))
    np.testing.assert_allclose(report.A, [[4, 0.2], [0.2, 1]])
    np.testing.assert_allclose(report.B, [[1, -0.1 * 3.2], [-0.1 * 3.2, 1]])
    lipschitz, beta = 2.5 + np.sqrt(2.29), 0.68 / 3.2**2
    expected = [0.68, lipschitz, beta, lipschitz / beta, beta / (1 + (beta / lipschitz) ** 2), 0.32, 0.32, 0.1]
    names = ["min_eigenvalue", "L", "beta", "Gamma", "kappa", "received", "generated", "spectral_radius"]
    np.testing.assert_allclose([getattr(report, name) for name in names], expected)
    assert report.unique is True and report.theorem3


def test_sampled_pairs_respect_the_stated_bounds():
    monotone = 0
    for seed in range(60):
        game, rng = random_game(seed), np.random.default_rng(seed)
        report = qm.uniqueness(game, starts=0)
        assert report.delta_lower <= report.delta_upper
        monotone += report.beta is not None
        for _ in range(40):
            p = allocation(game, rng) * 10 ** rng.uniform(-2, 0)
            q = p + (allocation(game, rng) - p) * 10 ** rng.uniform(-3, 0)
            apart, change = np.linalg.norm(p - q), qm.paper.F(game, p) - qm.paper.F(game, q)
            assert np.linalg.norm(change) <= report.L * apart
            assert report.beta is None or np.vdot(p - q, change) >= report.beta * apart**2
            assert (
                np.linalg.norm(qm.paper.Omega(game, p) - qm.paper.Omega(game, q)) <= report.delta_upper * apart + 1e-13
            )
    assert monotone > 20


def test_no_game_called_unique_has_two_equilibria():
    games = [game for game in map(random_game, range(60)) if qm.uniqueness(game, starts=0).unique]
    assert len(games) > 20 and any(game.is_energy.any() and qm.uniqueness(game).theorem3 for game in games)
    assert [len(qm.find_equilibria(game, 50)) for game in games] == [1] * len(games)


def test_what_stands_in_the_way_is_named():
    report = qm.uniqueness(paper())
    assert report.unique is None and report.kappa is None and f"{report.min_eigenvalue:.3g}" in report.message
    report = qm.uniqueness(paper(sir_db=28))
    assert report.min_eigenvalue > 0 and not report.theorem3
    assert qm.uniqueness(paper(sir_db=60, constraints=[qm.MinRate(1)])).unique is None


def test_the_spectral_radius_is_sharper_than_b():
    reports = [qm.uniqueness(paper(seed, sir_db=20, energy_links=0), starts=0) for seed in range(30)]
    assert any(report.unique and report.min_eigenvalue < 0 for report in reports)
    assert all(report.spectral_radius < 1 for report in reports if report.min_eigenvalue > 0)


def test_three_known_equilibria_and_their_stability():
    found = qm.find_equilibria(TWO_WAYS)
    assert {(round(each.power[0, 0], 9), each.stable) for each in found} == {(1, True), (0, True), (0.5, False)}
    report = qm.uniqueness(TWO_WAYS)
    assert report.unique is False and len(report.equilibria) > 1


@pytest.mark.parametrize("size", [(8, 16), (12, 200)])
def test_the_stability_mark_predicts_the_dynamics(size):
    game = qm.scenarios.rayleigh(*size, sir_db=-10 if size[0] == 8 else 5, seed=2)
    found = qm.find_equilibria(game, 16 if size[0] == 8 else 1)
    assert found
    for each in found:
        assert residual(each) <= 1e-9
        power = each.power * np.random.default_rng(0).uniform(1 - 1e-6, 1 + 1e-6, size)
        for k in list(range(game.links)) * (100 if size[0] == 8 else 3):
            power[k] = reference.reply(reference.floors(game, power)[k], game.budget[k], 1.0 * game.is_energy[k])
        assert each.stable == (distance(power, each.power) < 1e-6)


def test_the_spectral_radius_proves_nothing_under_a_cap():
    game = qm.Game(np.where(np.eye(2), 1, 0.5)[:, :, None] * np.ones(2), 0.01, 1)
    assert "spectral-radius test, at 0.5" in qm.uniqueness(game, starts=0).message
    assert qm.uniqueness(game.replace(constraints=[qm.SharedBudget([0, 1], 1)]), starts=0).unique is None


def test_the_sampled_delta_is_a_slope_of_omega():
    game = qm.Game([[[1.0], [1e-3]], [[1e-3], [1.0]]], 1, 1, 0.5, ["energy", "rate"])
    rise = qm.paper.Omega(game, [[0], [1]]) - qm.paper.Omega(game, [[0], [0]])
    assert qm.uniqueness(game, starts=0).delta_lower == pytest.approx(rise[0], rel=1e-2)


@pytest.mark.parametrize("most_dense", [0, 400])
def test_the_growth_rate_of_a_game_worked_by_hand(most_dense, monkeypatch):
    """Each link answers a shift of power with four times that shift."""
    monkeypatch.setattr(stability, "_MOST_DENSE", most_dense)
    even = qm.solve(TWO_WAYS, "newton", start=np.full((2, 2), 0.5))
    assert stability.growth_rate(even) == pytest.approx(16, rel=1e-3)


def test_the_search_tries_each_method(monkeypatch):
    methods = []

    def recorded(game, method="auto", **settings):
        methods.append(method)
        return qm.solve(game, start=np.eye(2))

    monkeypatch.setattr(equilibria, "solve", recorded)
    qm.find_equilibria(TWO_WAYS, 8)
    assert methods == ["auto", "newton"] * 8 + ["homotopy"]
