"""The numbers of the closed-form certificate, on points where they can be worked out by hand."""

import numpy as np
import pytest

import qvimodels as qm
from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.distance import link_distances


def test_the_distance_is_the_largest_difference_over_the_larger_total():
    data = game_data(qm.Game(np.ones((4, 4, 2))))
    power = np.array([[1.0, 2.0], [0.0, 0.0], [1.0, 1.0], [np.nan, 1.0]])
    other = np.array([[4.0, 1.0], [0.0, 0.0], [0.0, 0.0], [1.0, 1.0]])
    assert link_distances(data, power, other).tolist() == [3 / 5, 0, 1 / 2, np.inf]


@pytest.mark.parametrize(
    ("settings", "violation"),
    [
        ({}, 0.0),
        ({"budget": 3.2}, 0.25),
        ({"constraints": [qm.SpectralMask(2.0)]}, 0.5),
        ({"constraints": [qm.MinRate(3.1)]}, 1 - 3 / 3.1),
        ({"constraints": [qm.InterferenceCap(np.ones((1, 2)), 2.5)]}, 0.6),
    ],
)
def test_each_limit_counts_in_the_violation(settings, violation):
    game = qm.Game(np.ones((1, 1, 2)), **{"budget": 4.0} | settings)
    assert qm.certify(game, [[1.0, 3.0]]).violation == pytest.approx(violation, abs=1e-14)


@pytest.mark.parametrize("by_cap", [False, True])
def test_the_residual_and_the_gap_are_measured_from_the_best_response(by_cap):
    """That is [2, 2], whether the budget or a cap holds the total to 4."""
    settings = {"budget": 9.0, "constraints": [qm.InterferenceCap(np.ones((1, 2)), 4.0)]} if by_cap else {"budget": 4.0}
    found = qm.certify(qm.Game(np.ones((1, 1, 2)), **settings), [[1.0, 3.0]])
    assert found.residual == pytest.approx(1 / 4)
    assert found.nash_gap == pytest.approx(1 - np.log(8) / np.log(9))


def test_a_shortfall_from_the_minimum_rate_counts_as_a_gain():
    """One watt gives half the minimum, at the same efficiency as the three watts that meet it."""
    game = qm.Game([[[1.0]]], 1, 7, 1, "energy", [qm.MinRate(2, best_effort=True)])
    assert qm.certify(game, [[1.0]]).nash_gap == pytest.approx(0.5)
