"""Each shortcut is really taken, and gives what the plain way gives."""

import math
import sys

import numpy as np
import pytest
import reference

import qvimodels as qm
from qvimodels.closed_form import fast_path
from qvimodels.closed_form.caps.pricing import new_pricing
from qvimodels.closed_form.certificate import residuals
from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.gap_reduction import reduce_gap
from qvimodels.closed_form.iteration import SETTLED, RoundSettings, new_progress, run_rounds
from qvimodels.closed_form.waterfilling.link import link_rate


def test_the_rate_is_one_logarithm_of_a_product():
    """Products of small integers are exact, so only one logarithm gives these last digits."""
    factors = np.random.default_rng(0).integers(2, 8, size=(50, 16))
    expected = [math.log(math.prod(row)) for row in factors.tolist()]
    term_by_term = np.log(factors).cumsum(axis=1)[:, -1].tolist()
    assert term_by_term != expected
    assert [link_rate(np.ones(16), np.empty(0), row - 1.0) for row in factors] == expected


@pytest.mark.parametrize("snr", [1e-12, 1e30])
def test_the_rate_keeps_its_digits_where_a_product_would_not(snr):
    power = snr * np.random.default_rng(0).uniform(1, 2, 70)
    assert link_rate(np.ones(70), np.empty(0), power) == pytest.approx(math.fsum(np.log1p(power)), rel=1e-14, abs=0)


def plain_rounds(game, most_rounds, inner_tolerance):
    power = game.uniform_power()
    settings = RoundSettings(1e-10, fast_path.PATIENCE, 1.0, False, inner_tolerance)
    return run_rounds(game_data(game), power, None, new_progress(game.links), most_rounds, settings), power


def test_the_inner_tolerance_loosens_early_best_responses_only():
    game = reference.small()
    first_response = reference.replies(game, game.uniform_power())[0]
    _, exact = plain_rounds(game, 1, 0.0)
    _, loose = plain_rounds(game, 1, fast_path.INNER_TOLERANCE)
    assert reference.distance(exact[0], first_response) < 1e-13
    assert 1e-10 < reference.distance(loose[0], first_response) < fast_path.INNER_TOLERANCE

    outcome, last = plain_rounds(game, 200, fast_path.INNER_TOLERANCE)
    assert outcome == SETTLED
    assert reference.distance(last, reference.replies(game, last)) < 1e-9


def test_solve_makes_one_compiled_call_for_an_easy_game(monkeypatch):
    game = reference.small()
    qm.solve(game)
    solve_one = fast_path.solve_one
    calls = []

    def recorded(*arguments):
        calls.append(solve_one(*arguments))
        return calls[-1]

    for name, module in list(sys.modules.items()):
        if name.startswith("qvimodels.") and vars(module).get("solve_one") is solve_one:
            monkeypatch.setattr(module, "solve_one", recorded)
    result = qm.solve(game)
    [(rounds, *certificate)] = calls
    assert rounds == result.iterations
    assert max(certificate) <= 1e-9
    assert reference.residual(result) <= 1e-9
    _, with_inner_tolerance = plain_rounds(game, 200, fast_path.INNER_TOLERANCE)
    assert reference.distance(result.power, with_inner_tolerance) < 1e-15


def test_a_batch_that_simd_does_not_serve_stays_in_compiled_code():
    scenario = qm.scenarios.Rayleigh(3, 5, sir_db=10)
    gains = scenario.gains(6)
    batch = qm.solve_batch(gains, **scenario.settings() | {"constraints": [qm.MinRate(0.5)]})
    assert batch.solved.all()
    assert batch.messages == {}  # A draw that is handed to `solve` gets one.
    for draw, power in zip(gains, batch.power, strict=True):
        best = reference.replies(qm.Game(draw, **scenario.settings()), power, min_rate=0.5)
        assert reference.distance(power, best) <= 1e-9


def shares_gained(game, power):
    floors = reference.floors(game, power)

    def utilities(allocation):
        consumed = np.where(game.is_energy, game.circuit_power + allocation.sum(axis=1), 1.0)
        return np.log1p(allocation / floors).sum(axis=1) / consumed

    return 1 - utilities(power) / utilities(reference.replies(game, power))


@pytest.mark.parametrize("threshold", [0.2, 0.05])
def test_gap_reduction_reaches_its_threshold(threshold):
    game = reference.small(sir_db=-10)
    power = game.uniform_power()
    assert shares_gained(game, power).max() > threshold
    assert reduce_gap(game_data(game), power, threshold, 1e6) > 0
    assert shares_gained(game, power).max() <= threshold
    assert (power.sum(axis=1) <= game.budget * (1 + 1e-12)).all()


def test_gap_reduction_moves_a_link_only_as_far_as_it_must():
    game = qm.Game(np.ones((1, 1, 2)), budget=4.0)
    power = np.array([[4.0, 0.0]])
    reduce_gap(game_data(game), power, 0.1, 1e6)
    assert 0.05 < shares_gained(game, power)[0] <= 0.1


@pytest.mark.parametrize("variational", [True, False])
def test_duality_spares_the_certificate_a_search_of_each_links_room(variational):
    """That search leaves the efficiency of a link with a minimum rate in ``alpha``."""
    limits = [qm.InterferenceCap(np.ones((4, 6)), 3.0), qm.MinRate(1e-3)]
    game = reference.small(sir_db=15).replace(constraints=limits)
    data = game_data(game)
    pricing = new_pricing(data)
    assert max(residuals(data, qm.solve(game).power.copy(), pricing, variational, 1e-9, np.empty(4))) <= 1e-9
    assert pricing.alpha.any() != variational
