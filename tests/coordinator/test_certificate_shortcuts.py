"""The parts of the certificate, and of a batch, that a slower or weaker route would hide if they were lost."""

import cvxpy as cp
import numpy as np
import pytest
from reference import distance, replies, small

import qvimodels as qm
from qvimodels.coordinator import batch
from qvimodels.coordinator.backends.modelled import ModelledBackend


@pytest.mark.parametrize("backend", ["closed_form", "modelled"])
@pytest.mark.parametrize("objective", ["energy", qm.Utility(lambda link: link.rate, lambda link: link.consumed_power)])
def test_a_link_below_its_minimum_rate_has_its_shortfall_as_a_gap(objective, backend):
    free = qm.Game(np.ones((1, 1, 2)), budget=100, circuit_power=1, objective="energy")
    most_efficient = qm.solve(free)
    game = free.replace(objective=objective, constraints=[qm.MinRate(1.25 * most_efficient.rate, best_effort=True)])
    assert qm.certify(game, most_efficient.power, backend=backend).nash_gap == pytest.approx(0.2, rel=1e-6)


def test_at_a_variational_equilibrium_the_prices_bound_each_links_gain(monkeypatch):
    power = qm.solve(small(constraints=[qm.SharedBudget(range(4), 5.0)])).power
    monkeypatch.setattr(ModelledBackend, "best_response", None)
    assert qm.certify(small(constraints=[qm.Shared(lambda net: cp.sum(net.power) <= 5)]), power).ok


def test_a_batch_pivots_its_hard_draws_without_a_solve_of_their_own(monkeypatch):
    scenario = qm.scenarios.Rayleigh(sir_db=-10)
    gains = scenario.gains(16)
    monkeypatch.setattr(batch, "solve_draw", None)
    found = qm.solve_batch(gains, **scenario.settings())
    assert found.solved.all() and len(found.messages) > 3
    for draw, power in zip(gains, found.power, strict=True):
        assert distance(power, replies(qm.Game(draw, **scenario.settings()), power)) <= 1e-9
