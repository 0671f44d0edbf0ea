import cvxpy as cp
import numpy as np
import pytest
from reference import binding, distance, small

import qvimodels as qm


def custom(build, links=(0, 3), game=None):
    game = game or small()
    return game.replace(constraints=[*game.constraints, qm.Custom(build, links)])


@pytest.mark.parametrize("method", ["auto", "best_response", "spa", "ncp"])
def test_custom_masks_and_minimums_equal_the_built_in_ones(method):
    game = binding(small(bandwidth=1e4), "cap")
    least = 1.2 * qm.solve(game).rate[0]
    ours = qm.solve(game.replace(constraints=[*game.constraints, qm.SpectralMask(1.3), qm.MinRate([least, 0, 0, 0])]))
    written = custom(lambda link: link.rate >= least, [0], custom(lambda link: [link.power <= 1.3], None, game))
    theirs = qm.solve(written, method)
    assert theirs.backend == "modelled" and distance(theirs.power, ours.power) < 2e-4
    assert theirs.prices[0] == pytest.approx(ours.prices[0], rel=2e-3)
    np.testing.assert_allclose(
        [theirs.prices[1][k][0] for k in range(4)], ours.prices[1], atol=2e-3 * ours.prices[1].max()
    )
    assert theirs.prices[2][0][0] == pytest.approx(ours.prices[2][0], rel=5e-3)
    assert ours.prices[1].max() > 0 and ours.prices[2][0] > 0


MIX = np.eye(6) + 0.1
RULES = {
    "equality": lambda p: p[0] == p[1] + 0.2,
    "matrix": lambda p: MIX @ p <= 0.5,
    "cumsum": lambda p: cp.cumsum(p) <= 0.1 * np.arange(1, 7),
    "reshape": lambda p: cp.sum(cp.reshape(p, (2, 3), order="C"), axis=1) <= 0.3,
    "stack": lambda p: cp.hstack([p[0], p[3:5]]) >= 0.7,
    "sum_squares": lambda p: cp.sum_squares(p) <= 0.2,
    "norm": lambda p: cp.norm(cp.diff(p)) <= 0.3,
    "pnorm": lambda p: cp.pnorm(p, 3) <= 0.4,
    "quad_form": lambda p: cp.quad_form(p, MIX) <= 0.3,
    "exp": lambda p: cp.sum(cp.exp(p)) <= 6.8,
    "log": lambda p: cp.sum(cp.log(p)) >= -3,
    "log1p": lambda p: cp.log1p(p) >= 0.3,
    "sqrt": lambda p: cp.sum(cp.sqrt(p)) >= 5,
    "inv_pos": lambda p: cp.inv_pos(p) <= 4,
    "entr": lambda p: cp.sum(cp.entr(p)) >= 1.8,
    "kl_div": lambda p: cp.sum(cp.kl_div(p, np.ones(6))) <= 0.3,
    "rel_entr": lambda p: cp.sum(cp.rel_entr(p, np.ones(6))) <= -1.8,
    "log_sum_exp": lambda p: cp.log_sum_exp(p) <= 1.9,
    "logistic": lambda p: cp.logistic(p) <= 0.85,
    "geo_mean": lambda p: cp.geo_mean(p[:4]) >= 0.9,
    "max": lambda p: cp.max(p) <= 1.3 * cp.mean(p),
    "abs": lambda p: cp.abs(p - 0.6) <= 0.3,
    "norm1": lambda p: cp.norm1(p - 0.7) <= 1,
    "norm_inf": lambda p: cp.norm_inf(p) <= 0.5,
    "tv": lambda p: cp.tv(p) <= 0.8,
    "pos": lambda p: cp.sum(cp.pos(p - 0.5)) <= 0.4,
    "minimum": lambda p: cp.sum(cp.minimum(p, 0.8)) >= 4.5,
    "min": lambda p: cp.min(p) >= 0.4,
    "sum_largest": lambda p: cp.sum_largest(p, 2) <= 1,
    "huber": lambda p: cp.sum(cp.huber(p, 0.3)) <= 0.5,
    "harmonic_mean": lambda p: cp.harmonic_mean(p) >= 0.8,
    "own variable": lambda p: cp.abs(p - cp.Variable()) <= 0.2,
}


@pytest.mark.parametrize("name", RULES)
def test_each_atom_means_the_same_in_pyomo_and_in_cvxpy(name):
    game = custom(lambda link: [RULES[name](link.power)])
    result = qm.solve(game, "kkt")
    assert distance(result.power, qm.solve(small()).power) > 0.01
    power = cp.Variable(6, nonneg=True)  # The rate link's problem, written out afresh.
    rate = cp.sum(cp.log1p(power / game.floor(result.power)[3]))
    cp.Problem(cp.Maximize(rate), [cp.sum(power) <= 6, RULES[name](power)]).solve("CLARABEL")
    assert distance(result.power[3], power.value) < 1e-3


@pytest.mark.filterwarnings("ignore:a rule that reads")
def test_rules_may_read_the_other_links():
    game = custom(
        lambda link: [link.power + 0.5 * cp.sum(link.others, axis=0) <= 2.5, link.power <= 3 * link.floor], [2, 3]
    )
    report = qm.verify(game)
    power = report.reference.power
    assert report.ok and len(report.rows) == 7
    assert max((power[k] + 0.5 * (power.sum(axis=0) - power[k])).max() for k in (2, 3)) == pytest.approx(2.5)
    assert not qm.certify(game, qm.solve(small()).power).ok


def test_microwatts_and_dead_subchannels():
    gains = small().gains.copy()
    gains[3, 3, 0] = 0
    results = [
        qm.solve(
            custom(lambda link, u=u: cp.sum_squares(link.power) <= 2 * u**2, [3], qm.Game(gains, u, 6 * u)),
            "best_response",
        )
        for u in (1, 1e-6)
    ]
    assert distance(results[1].power * 1e6, results[0].power) < 1e-4
    assert results[1].power[3, 0] == 0 and (results[1].power[3] ** 2).sum() == pytest.approx(2e-12, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda link: [cp.lambda_max(cp.diag(link.power)) <= 1], "atom 'lambda_max'"),
        (lambda link: [cp.diag(link.power) >> 0], "matrix cones"),
        (lambda link: [cp.sum_squares(link.power) >= 1], "not convex"),
        (lambda link: [link.rate <= 1], "not convex"),
        (lambda link: [link.power <= cp.Variable(name="extra", integer=True)], "variable extra.*integer"),
        (lambda link: [True], "gave a bool"),
        (lambda link: [link.powers <= 1], "AttributeError"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(build, words):
    with pytest.raises(qm.InputError, match=rf"constraints\[0\] \(Custom\) on link 0.*{words}"):
        qm.solve(custom(build))


def test_nothing_drops_a_custom_constraint(tmp_path):
    game = custom(lambda link: [link.power <= 1])
    for attempt, words in (
        (lambda: qm.save_game(game, tmp_path / "game.npz"), "cannot be saved"),
        (lambda: qm.solve(game, backend="closed_form"), "no closed form"),
        (lambda: qm.solve(game, "homotopy"), "no closed form"),
    ):
        with pytest.raises(qm.InputError, match=words):
            attempt()
    assert not list(tmp_path.iterdir())
    tight = [qm.Custom(lambda link: [link.power <= 0.01])]
    assert qm.solve_batch(game.gains[None], constraints=tight).power.max() == pytest.approx(0.01, rel=1e-4)
    assert qm.solve(custom(lambda link: cp.sum(link.power) >= 7), strict=False).status is qm.Status.INFEASIBLE
