"""Whole games with self-interference, on every route."""

import cvxpy as cp
import numpy as np
import pytest
from exact_replies import exact_replies, nats
from reference import binding, distance

import qvimodels as qm
from qvimodels.scenarios import device_pairs, rayleigh, small_cells


def mild(**settings):
    return rayleigh(3, 4, **{"snr_db": 20, "sir_db": 25, "self_interference": 0.05} | settings)


def test_rates_and_outage_are_those_of_the_model_and_not_shannons():
    game = mild(energy_links=0)
    eq = qm.solve(game)
    assert eq.rate == pytest.approx(nats(game, eq.power).sum(axis=1) / np.log(2), rel=1e-13)
    assert eq.rate.round(1).tolist() == [9.4, 15.9, 16.2]

    best_effort = qm.solve(game.replace(constraints=[qm.MinRate(10.8, best_effort=True)]))
    assert best_effort.outage.tolist() == [True, False, False]
    assert not qm.certify(game.replace(constraints=[qm.MinRate(10.8)]), eq.power).ok


@pytest.mark.parametrize("scenario", [rayleigh, small_cells, device_pairs])
def test_the_equilibrium_of_the_other_rate_model_is_refused(scenario):
    shannon = scenario(4, 6)
    game = shannon.replace(self_interference=1e-5)
    assert not qm.certify(game, qm.solve(shannon).power).ok
    assert not qm.certify(shannon, qm.solve(game).power).ok


@pytest.mark.parametrize(("scenario", "share"), [(small_cells, 1e-3), (device_pairs, 0.03)])
def test_pivoting_solves_large_networks_on_which_rounds_cycle(scenario, share):
    for seed in range(3):
        eq = qm.solve(scenario(50, 16, seed=seed, self_interference=share), effort=0.01)
        some = [0, 24, 49]
        assert eq.method == "pivoting"
        assert distance(eq.power[some], exact_replies(eq.game, eq.power, some)) <= 1e-9


@pytest.mark.parametrize("kinds", ["", "mask cap", "subchannels"])
@pytest.mark.parametrize("method", ["best_response", "pivoting", "homotopy", "kkt"])
def test_each_method_finds_the_same_equilibrium(method, kinds):
    game = binding(mild(), kinds)
    expected = qm.solve(game)
    eq = qm.solve(game, method, max_iterations=400)
    assert distance(eq.power, expected.power) <= 1e-6
    for ours, theirs in zip(expected.prices, eq.prices, strict=True):
        assert np.abs(ours - theirs).max() <= 1e-5 * np.max(theirs)


@pytest.mark.parametrize("kinds", ["", "mask cap"])
def test_newtons_method_converges_quadratically(kinds):
    game = binding(mild(sir_db=10), kinds)
    power = qm.solve(game).power
    start = power * np.random.default_rng(0).uniform(0.999, 1, power.shape)
    assert qm.solve(game, "newton", start=start, max_iterations=2).solved


@pytest.mark.parametrize("kinds", ["", "mask", "cap", "minimum"])
@pytest.mark.parametrize("scenario", [small_cells, device_pairs])
def test_cvxpy_and_ipopt_confirm_the_closed_form_in_physical_units(scenario, kinds):
    game = scenario(4, 6, self_interference=np.array([0.03, 0.0, 1e-3, 0.5]), snr_gap=2.0)
    if kinds == "minimum":
        raised = qm.solve(game.replace(circuit_power=3 * game.circuit_power)).rate * game.is_energy
        game = game.replace(objective=["power", "energy", qm.PricedRate(1e6), "rate"], constraints=[qm.MinRate(raised)])
    else:
        game = binding(game, kinds)
    assert [row.verdict for row in qm.verify(game).rows] == ["agrees"] * 5


def test_ipopt_finds_a_cap_price_where_the_sinr_is_saturated():
    game = binding(mild(snr_db=60, sir_db=65, self_interference=10), "cap")
    assert distance(qm.solve(game, "kkt").power, qm.solve(game).power) <= 1e-6


@pytest.mark.parametrize("snr_db", [-60, 20, 60])
def test_a_users_link_rate_is_that_of_the_game(snr_db):
    game = mild(snr_db=snr_db, sir_db=snr_db + 5, constraints=[qm.SpectralMask(1.1)])
    efficiency = qm.Utility(lambda link: link.rate, per=lambda link: link.consumed_power)
    restated = game.replace(
        objective=[efficiency, qm.Utility(lambda link: cp.log(link.rate)), "rate"],
        constraints=[qm.Custom(lambda link: [cp.max(link.power) <= 1.1])],
    )
    expected = qm.solve(game)
    eq = qm.solve(restated)
    assert distance(eq.power, expected.power) <= eq.tol
    assert eq.rate == pytest.approx(expected.rate, rel=1e-6)
    assert not qm.certify(restated, 0.999 * expected.power).ok


def test_a_users_minimum_counts_the_self_interference():
    game = qm.Game(np.full((1, 1, 1), 100.0), self_interference=0.1, objective=qm.PricedRate(1e3))
    ruled = game.replace(constraints=[qm.Custom(lambda link: [link.rate >= 3])])
    assert qm.solve(ruled).power.item() == pytest.approx(7 / (100 * (1 - 0.7)), rel=1e-6)


def test_a_formula_that_forgets_the_self_interference_fails_its_check():
    def waterfill(game, link, power):
        return qm.paper.waterfill(game.floor(power)[link], game.budget[link])

    game = mild(energy_links=0)
    assert not qm.check_best_response(waterfill, game, trials=9).ok
    report = qm.check_best_response(qm.best_response, game, trials=12)
    assert report.ok
    assert report.missed == ["budget slack"]


# Infeasibility


def status(game, *constraints):
    return qm.solve(game.replace(constraints=constraints), strict=False, effort=0.01)


def test_a_minimum_above_what_the_share_allows_is_infeasible_at_any_power():
    game = qm.Game(np.array([[[1e12, 1e12, 0.0]]]), self_interference=0.25, snr_gap=4 / 3)
    highest = 2 * np.log2(1 + 3)
    assert status(game, qm.MinRate(highest * (1 - 1e-7))).solved
    above = status(game, qm.MinRate(highest * (1 + 1e-7)))
    assert above.status is qm.Status.INFEASIBLE
    assert "self-interference, at any power" in above.message


def test_a_minimum_above_what_the_budget_allows_is_infeasible():
    game = qm.Game(np.full((1, 1, 2), 20.0), self_interference=0.1)
    highest = 2 * np.log2(1 + 10 / 2)
    assert status(game, qm.MinRate(highest * (1 - 1e-7))).solved
    assert "Even without interference" in status(game, qm.MinRate(highest * (1 + 1e-7))).message


def test_sinr_targets_count_the_share_as_one_more_interferer():
    gains = np.array([[1.0, 0.3], [0.3, 1.0]])[:, :, None]
    game = qm.Game(gains, noise=1e-12, self_interference=0.2, objective="power", constraints=[qm.MinRate(1)])
    below = status(game, qm.MinRate(np.log2(1 + 1.999)))
    assert below.power == pytest.approx(1e-12 * 1.999 / (1 - 0.5 * 1.999), rel=1e-6, abs=0)
    assert "spectral radius" in status(game, qm.MinRate(np.log2(1 + 2.001))).message


def test_a_cap_that_only_shannons_rate_could_meet_is_infeasible():
    game = qm.Game(np.full((1, 1, 2), 100.0), self_interference=0.1)
    needed = 2 * 7 / (100 * (1 - 0.7))
    assert status(game, qm.MinRate(6), qm.SharedBudget([0], needed * (1 + 1e-6))).solved
    assert status(game, qm.MinRate(6), qm.SharedBudget([0], needed * (1 - 1e-6))).status is qm.Status.INFEASIBLE


@pytest.mark.parametrize(
    "call",
    [
        lambda game: qm.solve(game, "spa"),
        lambda game: qm.solve(game, "ncp", "modelled"),
        lambda game: qm.solve(game, "qvi"),
        lambda game: qm.verify(game, routes=["ncp closed_form"]),
        lambda game: qm.pyomo_model(game, "qvi"),
        lambda game: qm.paper.Omega(game, game.uniform_power()),
        lambda game: qm.paper.p_VI(game, 0.1),
        qm.uniqueness,
    ],
)
def test_what_rests_on_the_papers_rate_refuses_by_name(call):
    with pytest.raises(qm.InputError, match="this game has self_interference"):
        call(mild())


# Batches


@pytest.mark.parametrize("by_draw", [(), ("noise",), ("self_interference",), ("noise", "self_interference")])
def test_a_batch_solves_each_draw_with_its_own_noise_and_share(by_draw):
    model = qm.scenarios.DevicePairs(8, 16, side=60)
    gains = model.gains(20)
    settings = model.settings() | {"snr_gap": 2.0, "self_interference": 0.0 if by_draw == ("noise",) else 0.02}
    factors = np.random.default_rng(0).uniform(0.1, 10, (20, 8, 16))
    own = {name: settings[name] * factors for name in by_draw}
    batch = qm.solve_batch(gains, **settings | own, threads=2)
    assert batch.solved.all()
    assert any("pivoting" in message for message in batch.messages.values())
    for draw, power in enumerate(batch.power):
        game = qm.Game(gains[draw], **settings | {name: values[draw] for name, values in own.items()})
        assert qm.certify(game, power).ok
        assert batch.rate[draw] == pytest.approx(nats(game, power).sum(axis=1) * game.bandwidth / np.log(2), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "value"), [("noise", 0.0), ("noise", np.inf), ("self_interference", -1e-3), ("self_interference", np.nan)]
)
def test_a_bad_noise_or_share_spoils_only_its_own_draw(name, value):
    values = np.full((3, 2, 4), 0.1)
    values[1, 0, 2] = value
    batch = qm.solve_batch(qm.scenarios.Rayleigh(2, 4).gains(3), **{name: values})
    assert batch.status.tolist() == ["solved", "invalid", "solved"]
    assert f"{name}[0, 2]" in batch.messages[1]


def test_a_batch_refuses_shares_for_another_number_of_draws():
    with pytest.raises(qm.InputError, match=r"self_interference has shape \(2, 2, 4\)"):
        qm.solve_batch(np.ones((3, 2, 2, 4)), self_interference=np.ones((2, 2, 4)))


# Derivatives


@pytest.mark.parametrize("share", [0.0, 0.05])
@pytest.mark.parametrize("kinds", ["", "mask cap", "minimum"])
@pytest.mark.parametrize("wrt", ["self_interference", "noise", "budget", "circuit_power"])
def test_sensitivities_match_differences(wrt, kinds, share):
    game = binding(mild(sir_db=12, snr_gap=1.5, self_interference=share), kinds)
    value = getattr(game, wrt)
    direction = np.random.default_rng(1).uniform(0.5, 1, value.shape) * (value.max() or 0.01)
    eq, near, far = (qm.solve(game.replace(**{wrt: value + steps * 1e-5 * direction}), tol=1e-12) for steps in range(3))
    found = qm.sensitivity(eq, wrt)
    assert not found.degenerate
    for name in "power", "rate", "efficiency":
        expected = (4 * getattr(near, name) - 3 * getattr(eq, name) - getattr(far, name)) / 2e-5
        derivative = np.tensordot(getattr(found, name), direction, axes=direction.ndim)
        assert np.abs(derivative - expected).max() <= 1e-6 * getattr(eq, name).max(), name


@pytest.mark.parametrize("snr", [1e8, 1e10, 1e11, 1e12, 1e14, 1e17])
def test_a_wrong_formula_does_not_pass_where_the_rate_is_flat(snr):
    game = qm.Game(np.array([[[1, 0.1, 0.01]]]), 1 / snr, 1, self_interference=0.1)

    def half(game, link, power):
        return 0.5 * qm.best_response(game, link, power)

    def shannon(game, link, power):
        return qm.best_response(game.replace(self_interference=0), link, power)

    assert not qm.check_best_response(half, game, trials=2).ok
    assert not qm.check_best_response(shannon, game, trials=2).ok
    right = qm.check_best_response(qm.best_response, game, trials=2)
    assert not right.failures and (right.ok or snr > 1e10)


@pytest.mark.parametrize("scenario", [qm.scenarios.small_cells, qm.scenarios.device_pairs])
@pytest.mark.parametrize("links", [20, 40])
def test_least_powers_whose_minimums_only_just_fit_are_those_of_the_linear_system(scenario, links):
    game = scenario(links, 1, self_interference=0.03)
    bits = 0.999 * qm.optimize(game, "least_rate", gap=1e-9).value
    target = 2 ** (bits / game.bandwidth) - 1
    direct = game.direct_gains[:, 0]
    system = np.diag(direct * (1 / target - 0.03 + 1)) - game.gains[:, :, 0]
    eq = qm.solve(game.replace(objective="power", constraints=[qm.MinRate(bits)]))
    assert eq.power[:, 0] == pytest.approx(np.linalg.solve(system, game.noise[:, 0]), rel=1e-6, abs=0)
