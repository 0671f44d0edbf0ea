"""The barrier's Jacobian and the linear solvers, against finite differences and NumPy."""

import numpy as np
from reference import binding, small

from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.homotopy import barrier
from qvimodels.closed_form.linear_systems import bordered
from qvimodels.closed_form.linear_systems.dense import solve_in_place


def test_the_structured_solve_matches_a_dense_jacobian():
    data = game_data(binding(small(sir_db=-5), "cap subchannels mask minimum"))
    rng = np.random.default_rng(0)
    problem, point = barrier.barrier(data, rng.uniform(0.5, 2, (4, 6)))
    point = np.append(point[:-1] + rng.normal(0, 0.3, len(point) - 1), -1.0)

    def equations(at):
        _, x, y = barrier.linearise(data, problem, at)
        return np.append(x[0], y[0])

    dense = np.array(
        [(equations(point + step) - equations(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    ).T
    system, x, y = barrier.linearise(data, problem, point)
    assert bordered.solve_bordered(data, system, x, y) == np.sign(np.linalg.det(dense[:, :-1]))
    for side, expected in enumerate((equations(point), dense[:, -1])):
        np.testing.assert_allclose(dense[:, :-1] @ np.append(x[side], y[side]), expected, atol=1e-6)


def test_a_dense_solve_and_its_sign_match_numpy():
    for system in np.random.default_rng(0).normal(size=(20, 5, 7)):
        expected = np.linalg.solve(system[:, :5], system[:, 5:])
        sign = np.sign(np.linalg.det(system[:, :5]))
        assert solve_in_place(system, 7) == sign
        np.testing.assert_allclose(system[:, 5:], expected, atol=1e-9)


def test_a_singular_system_is_reported():
    assert solve_in_place(np.ones((2, 3)), 3) == 0
