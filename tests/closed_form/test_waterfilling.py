"""One link's best response, against published values, bisection and CVXPY."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference import distance

import qvimodels as qm
from qvimodels import paper
from qvimodels.closed_form.data import ENERGY, RATE
from qvimodels.closed_form.waterfilling import priced

BACKENDS = ["closed_form", "modelled"]


@pytest.mark.parametrize(
    ("floor", "budget", "expected"),
    [
        ([0.8, 1.0, 1.2], 1, [8 / 15, 5 / 15, 2 / 15]),  # CVXPY's water-filling example
        ([1, 4, 6, 3], 10, [5, 2, 0, 3]),  # MathWorks' reference for waterfill
        ([5, 4, 3, 6], 10, [2, 3, 4, 1]),
    ],
)
def test_published_waterfilling(floor, budget, expected):
    np.testing.assert_allclose(paper.waterfill(floor, budget), expected, atol=1e-14)
    np.testing.assert_allclose(paper.project_on_simplex(-np.array(floor), budget), expected, atol=1e-14)
    np.testing.assert_allclose(paper.waterfill_at_level(floor, floor[0] + expected[0]), expected, atol=1e-14)
    game = qm.Game(np.ones((1, 1, len(floor))), [floor], budget)
    for method, backend in ("auto", None), ("kkt", None), ("best_response", "modelled"):
        np.testing.assert_allclose(qm.solve(game, method, backend).power[0], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("circuit", "watts", "per_joule"), [(1, 0.2548871890, 204060.8416), (10, 1.344112792, 42060.38582)]
)
@pytest.mark.parametrize("method", ["auto", "kkt", "ncp", "spa", "homotopy"])
def test_the_energy_link_of_bjornson_hoydis_and_sanguinetti(circuit, watts, per_joule, method):
    game = qm.Game([[[35.82964535]]], 1, 100, circuit, "energy", bandwidth=1e5, amplifier_efficiency=0.4)
    result = qm.solve(game, method)
    assert result.power[0, 0] == pytest.approx(watts, rel=2e-9)
    assert result.efficiency[0] == pytest.approx(per_joule, rel=2e-9)


@given(st.integers(0, 10**6), st.integers(1, 70))
def test_dinkelbach_lambert_and_the_projection_agree(seed, size):
    rng = np.random.default_rng(seed)
    floor, psi, budget = 10 ** rng.uniform(-3, 1, size), 10 ** rng.uniform(-2, 1), 10 ** rng.uniform(-1, 1)
    nu, ideal = paper.dinkelbach(floor, psi)
    assert distance(ideal, reference.reply(floor, 1e6, psi)) < 1e-11
    assert paper.lambert_level(floor, psi) == pytest.approx(1 / nu, rel=1e-11)
    game = qm.Game(np.ones((1, 1, size)), [floor], budget, psi, "energy")
    projected = paper.project_on_simplex(-floor, min(budget, ideal.sum()))  # Proposition 5
    assert distance(projected, qm.best_response(game, 0, np.zeros((1, size)))) < 1e-11
    assert paper.t_star(game, np.zeros((1, size)))[0] == pytest.approx(1 / (psi + ideal.sum()), rel=1e-11)


def test_best_responses_with_masks_and_minimums_match_bisection():
    rng, worst = np.random.default_rng(0), 0
    for _ in range(1500):
        size = rng.choice([1, 2, 5, 8, 19, 130])
        floor = 10 ** rng.uniform(-10, 3) * 10 ** rng.uniform(0, rng.choice([0, 0.3, 3]), size)
        mask, psi = rng.choice([0.01, 0.1, 0.25, np.inf], size), 10 ** rng.uniform(-4, 1) * rng.integers(2)
        least = np.log1p(reference.reply(floor, 1, mask=mask) / floor).sum() * rng.random() * rng.integers(2)
        constraints = [qm.SpectralMask(mask), qm.MinRate(least / np.log(2))]
        game = qm.Game(np.ones((1, 1, size)), [floor], 1, psi, "energy" if psi else "rate", constraints)
        found = qm.best_response(game, 0, np.zeros((1, size)))
        worst = max(worst, distance(found, reference.reply(floor, 1, psi, mask, least)))
    assert worst < 1e-7  # The reference's own level cancels where masks lift it far above the power.


def test_the_energy_level_keeps_its_digits_at_low_snr():
    # (1 + x) ln(1 + x) - x = psi / z has the series x = s + s^2 / 6 - s^3 / 72, with s = sqrt(2 psi / z).
    s = np.sqrt(2e-10 / 1e8)
    game = qm.Game([[[1.0]]], 1e8, 1, 1e-10, "energy")
    assert qm.solve(game).power[0, 0] == pytest.approx(1e8 * (s + s**2 / 6), rel=1e-13)


def test_priced_best_responses_meet_their_kkt_conditions():
    """Masks make plateaus, on which an unguarded Newton search bounces or stops short."""
    rng = np.random.default_rng(0)
    for _ in range(20_000):
        size = rng.choice([1, 2, 3, 6])
        floor, mask = (
            10 ** rng.uniform(-3, 2) * 10 ** rng.uniform(0, 1, size),
            rng.choice([0.1, 0.25, 0.5, np.inf], size),
        )
        watt_price = (
            rng.exponential(size=size) * (rng.random(size) > 0.3) / (floor.min() + 0.3) * 10 ** rng.uniform(-1, 1)
        )
        psi, least = (
            10 ** rng.uniform(-5, 1) * rng.integers(2),
            np.log1p(np.minimum(mask, 1 / size) / floor).sum() * rng.random(),
        )
        state, power = np.zeros(1, priced.STATE)[0], np.empty(size)
        priced.priced_best_response(
            floor, watt_price, mask, 1.0, ENERGY if psi else RATE, psi, least, 0.0, 0.0, state, power
        )
        theta, weight, rate, total = (state["theta"], state["weight"], np.log1p(power / floor).sum(), power.sum())
        margin = (theta + weight * watt_price) * (floor + power) - 1
        mu = theta / weight - (rate / (psi + total) if psi else 0)
        assert total <= 1 + 1e-9 and rate >= least * (1 - 1e-8)
        assert (margin[power < mask] > -1e-8).all() and (margin[power > 0] < 1e-8).all()
        assert weight > 1 - 1e-8 or rate <= least * (1 + 1e-8)
        assert mu >= -1e-7 * theta / weight and (mu <= 1e-7 * theta / weight or total > 1 - 1e-9)


@pytest.mark.parametrize("binding", ["budget", "minimum"])
def test_a_priced_best_response_meets_its_limit_at_low_snr(binding):
    """The last digit of a multiplier moves these powers by 1e-7 of their total."""
    floor = 1e9 + np.array([0.0, 0.1, 0.3])
    watt_price = np.full(3, 1e-10 if binding == "budget" else 1e-8)
    min_rate = 0.0 if binding == "budget" else 0.7e-9
    state = np.zeros(1, priced.STATE)[0]
    power = np.empty(3)
    priced.priced_best_response(floor, watt_price, np.full(3, np.inf), 1.0, RATE, 0.0, min_rate, 0.0, 0.0, state, power)
    share_of_limit = power.sum() if binding == "budget" else np.log1p(power / floor).sum() / min_rate
    assert share_of_limit == pytest.approx(1, abs=1e-12)


def test_cvxpy_agrees_on_200_links_at_every_scale():
    rng, errors = np.random.default_rng(1), []
    for trial in range(200):
        budget, snr = 10 ** rng.uniform(-6, 3), 10 ** rng.uniform(-4, 8)
        gains, objective = rng.exponential(size=(1, 1, 16)), ["rate", "energy"][trial % 2]
        game = qm.Game(gains, budget / 16 / snr, budget, budget * 10 ** rng.uniform(-3, 1), objective)
        ours, theirs = (qm.best_response(game, 0, np.zeros((1, 16)), backend)[None] for backend in BACKENDS)
        errors.append((abs(game.utility(theirs)[0] / game.utility(ours)[0] - 1), distance(theirs, ours)))
    assert (np.max(errors, axis=0) <= [1e-6, 1e-4]).all()


@pytest.mark.parametrize("link", [0, 7])
def test_users_can_read_and_extend_the_cvxpy_problem(link):
    game = reference.paper()
    power = game.uniform_power()
    program = qm.cvxpy_problem(game, link, power)
    assert program.problem.is_dpp() and program.problem is not qm.cvxpy_problem(game, link, power).problem
    program.extend({"mine": program.unit * program.y <= 0.3 * program.t})
    program.problem.solve()
    assert distance(program.power(), reference.replies(game, power, mask=0.3)[link]) < 1e-4


def test_problem_23_gives_t_star():
    game = reference.paper(budget=0.5)
    power = game.uniform_power()
    program = qm.cvxpy_problem(game, 0, power, budget=False)
    program.problem.solve()
    ideal = reference.reply(reference.floors(game, power)[0], 1e6, 1.0)
    assert ideal.sum() > 0.5 and distance(program.power(), ideal) < 1e-3
    for backend in BACKENDS:
        assert paper.t_star(game, power, backend)[0] == pytest.approx(1 / (1 + ideal.sum()), rel=1e-6)
