"""Rounds, acceleration and the certificate serve any `Backend`, and the compiled shortcuts agree with them."""

import numpy as np
import pytest
from reference import binding, distance, small

import qvimodels as qm
from qvimodels.coordinator.backends.base import Backend
from qvimodels.coordinator.backends.waterfilling import WaterfillingBackend
from qvimodels.coordinator.certificate import certify_strategies
from qvimodels.coordinator.dynamics.rounds import Rounds


class LinearGame(Backend):
    """No radio: each player wants its 2 x 2 matrix at ``offset[k] + sum(coupling[k, i] * x[i])``."""

    def __init__(self, coupling, units=(1.0, 1.0, 1.0)):
        self.sizes = np.array(units)
        self.coupling = np.array(coupling) * self.sizes[:, None] / self.sizes
        self.offset = np.arange(1.0, 13.0).reshape(3, 2, 2) * self.sizes[:, None, None]
        self.equilibrium = np.linalg.solve(np.eye(3) - self.coupling, self.offset.reshape(3, 4)).reshape(3, 2, 2)

    def start(self):
        return np.zeros((3, 2, 2))

    def best_response(self, k, strategies):
        return self.offset[k] + np.tensordot(self.coupling[k], strategies, axes=1)

    def utility(self, k, strategies, own):
        return -((own - self.best_response(k, strategies)) ** 2).sum()

    def violation(self, strategies):
        return max(np.abs(strategies / self.sizes[:, None, None]).max() / 100 - 1, 0.0)

    def distance(self, k, own, other):
        return np.abs(own - other).max() / max(np.abs(own).sum(), np.abs(other).sum())


MILD = [[0, 0.2, 0.1], [0.3, 0, 0.2], [0.1, 0.1, 0]]
DIVERGENT = [[0, 2, 0], [0, 0, 1.5], [1, 0, 0]]


def after(count, game, options=None, **settings):
    rounds = Rounds(game, game.start(), options, **settings)
    for _ in range(count):
        rounds.play()
    return rounds.strategies


def test_one_round_of_each_schedule_worked_by_hand():
    game = LinearGame(MILD)
    assert after(1, game)[:, 0, 0] == pytest.approx([1, 5.3, 9.63])
    halfway = qm.BestResponseOptions(schedule="simultaneous", damping=0.5)
    assert after(1, game, halfway)[:, 0, 0] == pytest.approx([0.5, 2.5, 4.5])


@pytest.mark.parametrize("schedule", ["sequential", "simultaneous", "asynchronous"])
def test_rounds_reach_the_equilibrium_of_any_backend(schedule):
    game = LinearGame(MILD)
    found = after(300, game, qm.BestResponseOptions(schedule=schedule, damping=0.7))
    np.testing.assert_allclose(found, game.equilibrium, rtol=1e-12)


@pytest.mark.parametrize("units", [(1, 1, 1), (1e-12, 1, 1e9)])
def test_acceleration_reaches_an_equilibrium_that_repels_plain_and_damped_rounds(units):
    game = LinearGame(DIVERGENT, units)
    for options in None, qm.BestResponseOptions(damping=0.3):
        assert np.abs(after(40, game, options) / game.equilibrium).max() > 10
    np.testing.assert_allclose(after(8, game, anderson_memory=5), game.equilibrium, rtol=1e-9)


def test_steps_that_swing_under_shared_constraints_are_shortened():
    game = LinearGame(-0.6 * (1 - np.eye(3)))
    game.has_shared_constraints = True
    assert np.abs(after(60, game)).max() > 1e4
    np.testing.assert_allclose(after(400, game, adapt_damping=True), game.equilibrium, rtol=1e-6)


def test_the_certificate_of_any_backend_rejects_a_near_miss():
    game = LinearGame(MILD)
    assert certify_strategies(game, game.equilibrium, 1e-9)[0].ok
    missed = game.equilibrium.copy()
    missed[0] *= 1.01
    certificate, _ = certify_strategies(game, missed, 1e-9)
    assert certificate.residual == pytest.approx(0.01 * game.equilibrium[0].max() / missed[0].sum())
    assert certificate.nash_gap == pytest.approx(0.01**2) and not certificate.ok
    assert certify_strategies(game, np.full((3, 2, 2), 150.0), 1e-9)[0].violation == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("method", "field"), [("utility_lost", "nash_gap"), ("distance", "residual"), ("violation", "violation")]
)
@pytest.mark.parametrize("shared", [False, True])
def test_a_number_that_is_not_one_fails_the_certificate(method, field, shared):
    game = LinearGame(MILD)
    game.has_shared_constraints = shared
    # Python's max keeps a NaN that comes first, so the first link's number is sound.
    setattr(game, method, lambda first, *others: 0.0 if others and first == 0 else np.nan)
    certificate, _ = certify_strategies(game, game.equilibrium, 1e-9)
    assert getattr(certificate, field) == np.inf and not certificate.ok


def test_a_utility_that_is_undefined_at_the_best_response_has_an_infinite_gap():
    game = LinearGame(MILD)
    game.utility = lambda k, strategies, own: 1.0 if np.array_equal(own, strategies[k]) else np.nan
    assert certify_strategies(game, 2 * game.equilibrium, 1e-9)[0].nash_gap == np.inf


@pytest.mark.parametrize("seed", range(20))
def test_responses_to_stale_measurements_do_not_pass_for_rest(seed):
    game = LinearGame(MILD)
    options = qm.BestResponseOptions(schedule="asynchronous", activity=0.3, max_delay=5, seed=seed)
    rounds = Rounds(game, game.start(), options)
    while rounds.change > 1e-10:
        rounds.play()
    np.testing.assert_allclose(rounds.strategies, game.equilibrium, rtol=1e-8)


GAMES = {
    "rayleigh": lambda: small(),
    "priced": lambda: small(objective=qm.PricedRate(0.5)),
    "mask and minimums": lambda: binding(small(), "mask minimum"),
    "small cells": lambda: qm.scenarios.small_cells(20, 40),
    "device pairs": lambda: qm.scenarios.device_pairs(20, 33),
}


@pytest.mark.parametrize("name", GAMES)
@pytest.mark.parametrize("schedule", ["sequential", "simultaneous", "asynchronous"])
@pytest.mark.parametrize("damping", [1.0, 0.5])
def test_compiled_rounds_take_the_same_steps(name, schedule, damping):
    game = GAMES[name]()
    options = qm.BestResponseOptions(schedule=schedule, damping=damping)
    trace = qm.solve(game, "best_response", options=options, max_iterations=3, trace=True, strict=False).trace
    rounds = Rounds(WaterfillingBackend(game), game.uniform_power(), options)
    assert len(trace) == 4
    for step in trace[1:]:
        rounds.play()
        assert distance(step.power, rounds.strategies) < 1e-10


@pytest.mark.parametrize("name", [*GAMES, "capped"])
def test_the_compiled_certificate_gives_the_same_numbers(name):
    game = binding(small(), "cap") if name == "capped" else GAMES[name]()
    power = qm.solve(game).power
    backend = WaterfillingBackend(game, 1e-9)
    assert certify_strategies(backend, power, 1e-8)[0].ok
    for low, high in (0.7, 1.0), (0.99, 1.2):
        off = power * np.random.default_rng(0).uniform(low, high, power.shape)
        general, _ = certify_strategies(backend, off, 1e-9)
        compiled = qm.certify(game, off)
        assert general.residual > 1e-3
        for field in "residual", "nash_gap", "violation":
            assert getattr(compiled, field) == pytest.approx(getattr(general, field), rel=1e-6, abs=1e-12), field
