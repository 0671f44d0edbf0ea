from dataclasses import replace

import numpy as np
import pytest
from reference import binding, small

import qvimodels as qm
from qvimodels.analysis import welfare


def test_against_a_grid_search():
    game = qm.Game([[[1.0], [0.9]], [[0.8], [0.4]]], 0.1, 2, 0.3)
    a, b = np.meshgrid(*[np.linspace(0, 2, 1001)] * 2)
    total = np.log2(1 + a / (0.1 + 0.9 * b)) + np.log2(1 + 0.4 * b / (0.1 + 0.8 * a))
    report = qm.welfare(game)
    assert report.equilibrium.sum_rate == report.uniform.sum_rate == pytest.approx(total[-1, -1])
    assert report.rate_anarchy_lower_bound == pytest.approx(total.max() / total[-1, -1], rel=1e-6)
    assert report.best_efficiency.network_efficiency == pytest.approx((total / (a + b + 0.6)).max(), rel=1e-5)
    assert "Lower bound on the price of anarchy" in str(report)


def test_cooperation_keeps_the_constraints():
    game = binding(small(), "cap mask minimum")
    report = qm.welfare(qm.solve(game))
    assert report.rate_anarchy_lower_bound > 1.01 and report.efficiency_anarchy_lower_bound > 1.01
    assert max(qm.certify(game, best.power).violation for best in (report.best_rate, report.best_efficiency)) < 1e-6


def test_a_best_effort_minimum_does_not_bind_the_optimum():
    game = qm.Game([[[7.0], [5.0]], [[5.0], [3.0]]], constraints=[qm.MinRate(0.5, best_effort=True)])
    assert qm.welfare(game).best_rate.sum_rate == pytest.approx(3)


def test_a_bound_below_a_feasible_point_is_dropped(monkeypatch):
    monkeypatch.setattr(
        welfare, "optimize", lambda *given, **settings: replace(qm.optimize(*given, **settings), bound=0.5)
    )
    assert qm.welfare(qm.Game([[[1.0]]])).rate_bound == np.inf
