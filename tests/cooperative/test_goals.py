"""A goal is one class and one entry in the table."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import qvimodels as qm
from qvimodels.cooperative import network
from qvimodels.cooperative.goals.base import Goal
from qvimodels.cooperative.goals.table import GOALS

GAME = qm.Game(np.array([[4.0, 3.0], [0.5, 1.0]])[:, :, None], 0.1, 1, 0.5)


class GeometricMean(Goal):
    """Only what every goal must have. Its local runs know one subchannel, and no constraints."""

    name = "geometric_mean"
    needs_every_link = True

    def value_from_rates(self, network, rates, x):
        return self.bound_from_rates(network, rates)

    def bound_from_rates(self, network, rates):
        return rates.prod(axis=-1) ** (1 / self.game.links)

    def local_optima(self, starts, deadline):
        for start in starts:
            found = minimize(lambda p: -self.game.rate(p[:, None]).prod(), start[:, 0], bounds=[(0, 1)] * len(start))
            yield found.x[:, None]


def test_a_new_goal_needs_no_other_change(monkeypatch):
    monkeypatch.setitem(GOALS, GeometricMean.name, GeometricMean)
    a, b = np.meshgrid(*[np.linspace(0, 1, 501)] * 2)
    most = np.sqrt(np.log2(1 + 4 * a / (0.1 + 3 * b)) * np.log2(1 + b / (0.1 + 0.5 * a))).max()
    best = qm.optimize(GAME, "geometric_mean")
    assert best.value == pytest.approx(most, rel=1e-5)
    assert best.bound == pytest.approx(np.sqrt(np.log2(41) * np.log2(11)))
    assert best.taxes is None
    assert "The geometric mean is" in str(best) and "ignores the interference" in best.message
    assert qm.optimize_batch(GAME.gains[None], "geometric_mean", noise=0.1).value == pytest.approx(best.value)
    with pytest.raises(qm.InputError, match="cannot honour geometric_mean"):
        qm.optimize(GAME, "geometric_mean", method="wmmse")


def test_a_negative_value_is_never_proved_optimal(monkeypatch):
    class Negative(GeometricMean):
        def bound_from_rates(self, network, rates):
            return super().bound_from_rates(network, rates) - 10

    monkeypatch.setitem(GOALS, Negative.name, Negative)
    best = qm.optimize(GAME, Negative.name)
    assert best.value < best.bound < 0
    assert best.gap == np.inf and not best.optimal
    assert not qm.optimize_batch(GAME.gains[None], Negative.name, noise=0.1).optimal.any()


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("name", [name for name, goal in GOALS.items() if goal.is_function_of_rates])
def test_each_goal_keeps_the_inequalities_that_the_bounds_rest_on(name, share):
    subchannels = 1 if name == "geometric_mean_sinr" else 2
    random = np.random.default_rng(0)
    game = qm.scenarios.rayleigh(3, subchannels).replace(self_interference=share)
    goal = GOALS[name](game, [1, 2, 3])
    scaled = goal.network(game.gains)
    x = scaled.within_limits(random.random((200, subchannels, 3)) ** 4, caps=[])
    rates = scaled.link_rates(x)
    values = goal.value(scaled, x) * (1 - 1e-12)
    assert (values <= goal.bound_from_rates(scaled, rates)).all()
    assert (values <= goal.bound_without_interference(scaled)).all()
    if goal.has_dual_bound:
        for shares in random.random(3), goal.first_shares(rates[0]):
            assert (values * scaled.consumed(x) <= rates @ goal.dual_weights(goal.admissible_shares(shares))).all()


def test_an_optimum_pickled_by_an_earlier_release_opens(monkeypatch):
    best = qm.optimize(GAME, "efficiency", [1, 2])
    expected = str(best), best.taxes.tolist()
    earlier = type("Goal", (), {"__module__": network.__name__})()
    vars(earlier).update(game=GAME, name="efficiency", weights=best.weights)
    del vars(best)["taxes"]
    vars(best)["_goal"] = earlier
    with monkeypatch.context() as patch:
        patch.setattr(network, "Goal", type(earlier))
        pickled = pickle.dumps(best)
    opened = pickle.loads(pickled)
    assert (str(opened), opened.taxes.tolist()) == expected
    assert "bit/J" in str(opened)
