"""The user's own objectives and constraints."""

import cvxpy as cp
import numpy as np
import pytest
from reference import binding, distance, paper, small

import qvimodels as qm
from qvimodels.scenarios import device_pairs, small_cells

RATE = qm.Utility(lambda link: link.rate)
ENERGY = qm.Utility(lambda link: link.rate, per=lambda link: link.consumed_power)
GAMES = [small(1), small_cells(4, 6, seed=1), device_pairs(4, 6, seed=1, side=80)]
games = pytest.mark.parametrize("game", GAMES, ids=["rayleigh", "small cells", "device pairs"])


class PeakToAverage(qm.Constraint):
    kind, label = "peak_to_average", "peak limit"

    def __init__(self, ratio):
        self.ratio = float(ratio)

    def rules(self, link):
        return [cp.max(link.power) <= self.ratio * cp.mean(link.power)]


class QuadraticCost(qm.Objective):
    kind = "quadratic_cost"

    def __init__(self, weight):
        self.weight = float(weight)

    def utility(self, link):
        return link.rate - self.weight * cp.sum_squares(link.power)


def test_new_classes_need_no_change_to_the_package(tmp_path):
    alone = qm.Game([[[1.0]]], budget=9, objective=QuadraticCost(1 / (12 * np.log(2))))  # 1 / (1 + p) = p / 6
    assert qm.solve(alone).power.item() == pytest.approx(2, abs=1e-6)
    game = small(objective=[QuadraticCost(0.2), "energy", "rate", "rate"], constraints=[PeakToAverage(1.3)])
    result = qm.solve(game)
    assert (result.power.max(axis=1) / result.power.mean(axis=1)).max() == pytest.approx(1.3)
    assert (
        qm.certify(game, result.power).ok
        and not qm.certify(game, qm.solve(small()).power).ok
        and qm.verify(game, result).ok
    )
    by_cvxpy = qm.solve(game, "best_response").prices[0]
    assert [result.prices[0][k][0] for k in range(4)] == pytest.approx([by_cvxpy[k][0] for k in range(4)], abs=2e-3)
    qm.save_game(game, tmp_path / "game.npz")
    assert qm.certify(qm.load_game(tmp_path / "game.npz"), result.power).ok


@games
@pytest.mark.parametrize("method", ["kkt", "best_response"])
def test_the_built_in_kinds_written_by_hand(game, method):
    game = binding(game, "cap mask")
    (cap, mask), ours = game.constraints, qm.solve(game)
    rules = [
        qm.Shared(lambda net: cp.sum(cp.multiply(cap.gains, net.power)) <= cap.limit),
        qm.Custom(lambda link: link.power <= mask.limit),
    ]
    theirs = qm.solve(game.replace(objective=[ENERGY, ENERGY, RATE, RATE], constraints=rules), method)
    assert distance(theirs.power, ours.power) < 2e-4 and theirs.prices[0][0] == pytest.approx(ours.prices[0], rel=2e-3)
    np.testing.assert_allclose(theirs.game.utility(ours.power), game.utility(ours.power))


@games
def test_each_built_in_objective_says_the_same_in_cvxpy(game):
    free = qm.solve(game)
    objective = ["energy", "power", qm.PricedRate(free.rate[2] / game.budget[2]), "rate"]
    game = game.replace(objective=objective, constraints=[qm.MinRate([0, 0.3 * free.rate[1], 0, 0])])
    written = game.replace(objective=[qm.Utility(goal.utility, goal.per) for goal in game.objectives])
    assert distance(qm.solve(written).power, qm.solve(game).power) < 1e-4


@games
@pytest.mark.parametrize("method", ["kkt", "best_response"])
def test_rules_with_kinks_in_physical_units(game, method):
    budget = game.budget[0]
    rules = [
        qm.Custom(lambda link: [cp.tv(link.power) <= 0.02 * budget], [0, 3]),
        qm.Shared(lambda net: [cp.max(cp.sum(net.power, axis=0)) <= 0.2 * budget]),
    ]
    result = qm.solve(game.replace(constraints=rules), method)
    assert np.abs(np.diff(result.power[3])).sum() <= 0.02001 * budget
    assert result.power.sum(axis=0).max() == pytest.approx(0.2 * budget, rel=1e-3) and result.prices[1][0] > 0


@games
def test_a_utility_of_any_sign(game):
    offset = np.log(qm.solve(game).rate[2])
    for utility in (
        lambda link: cp.log(link.rate) - offset,
        lambda link: cp.log(link.rate) - 50,
        lambda link: -cp.inv_pos(link.rate),
    ):
        same = game.replace(objective=["energy", "energy", qm.Utility(utility), "rate"])  # Rising in the rate.
        result = qm.solve(same)
        assert distance(result.power, qm.solve(game).power) < 1e-4 and result.certificate.nash_gap < 1e-6
        assert 1e-3 < qm.certify(same, result.power * np.array([1, 1, 0.1, 1])[:, None]).nash_gap <= 1


@pytest.mark.parametrize(
    ("utility", "words"),
    [
        (qm.Utility(lambda link: cp.sum_squares(link.power)), "not concave"),
        (qm.Utility(lambda link: link.power), r"shape \(6,\)"),
        (qm.Utility(lambda link: 3.0), "does not involve"),
        (qm.Utility(lambda link: link.rate, per=lambda link: cp.sum(link.power)), "can reach zero"),
        (qm.Utility(lambda link: link.rate, per=lambda link: 3 - cp.sum(link.power)), "can reach zero"),
        (qm.Utility(lambda link: link.rate, per=lambda link: cp.square(link.power[0] - 1)), "can reach zero"),
        (qm.Utility(lambda link: link.rate, per=lambda link: 1 + link.rate), "not concave"),
        (qm.Utility(lambda link: cp.Variable() + link.rate), "nothing constrains"),
    ],
)
def test_a_bad_utility_is_named(utility, words):
    with pytest.raises(qm.InputError, match=rf"objective\[0\] \(Utility\).*{words}"):
        qm.solve(small(objective=utility), backend="modelled")


def waterfill(game, link, power):
    return qm.paper.waterfill(game.floor(power)[link], game.budget[link])


def test_a_formula_is_the_fast_path_and_cvxpy_the_judge():
    game = small(objective=["energy", "energy", *[qm.Utility(lambda link: cp.log(link.rate), reply=waterfill)] * 2])
    for method in "auto", "best_response", "newton":
        result = qm.solve(game, method)
        assert result.backend == "closed_form" and distance(result.power, qm.solve(small()).power) < 1e-8
    wrong = small(objective=qm.Utility(lambda link: link.rate - cp.sum(link.power), reply=waterfill))
    with pytest.raises(qm.SolveError, match="formula is wrong.*check_best_response"):
        qm.solve(wrong)
    assert not qm.check_best_response(waterfill, wrong, trials=8).ok and qm.solve(wrong, backend="modelled").solved
    with pytest.raises(qm.InputError, match="formula of link 0 failed.*shape"):
        qm.solve(small(objective=qm.Utility(lambda link: link.rate, reply=lambda *_: [1.0])))


def test_a_rule_under_strong_interference():
    for seed in range(3):
        result = qm.solve(paper(seed, sir_db=-10, constraints=[qm.Custom(lambda link: link.power <= 3)]))
        assert qm.certify(paper(seed, sir_db=-10, constraints=[qm.SpectralMask(3)]), result.power, 1e-4).ok


def test_a_rule_over_the_others_points_to_shared():
    with pytest.warns(UserWarning, match="use Shared"):
        qm.certify(
            small(constraints=[qm.Custom(lambda link: cp.sum(link.power) + cp.sum(link.others) <= 9)]), np.zeros((4, 6))
        )


def test_what_does_not_cover_a_general_kind_refuses_it_by_name(tmp_path):
    for game, name in (
        (small(objective=RATE), "(?i)utility"),
        (small(constraints=[qm.Shared(lambda net: cp.sum(net.power) <= 9)]), "Shared"),
    ):
        result = qm.solve(game)
        for attempt in (
            *(
                lambda method=method, game=game: qm.solve(game, method)
                for method in ("spa", "ncp", "qvi", "pivoting", "homotopy")
            ),
            lambda result=result: qm.sensitivity(result),
            lambda game=game: qm.save_game(game, tmp_path / "game.npz"),
        ):
            with pytest.raises(qm.InputError, match=name):
                attempt()
        result.save(tmp_path / "result.json")
        assert qm.verify(game, result).ok and qm.uniqueness(game, starts=0).unique is None
        assert distance(qm.best_response(game, 0, result.power), result.power[0]) < 1e-4
