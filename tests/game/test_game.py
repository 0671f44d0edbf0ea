import copy
import pickle

import numpy as np
import pytest
from reference import paper, residual

import qvimodels as qm

GAINS = np.array([[[4.0, 2.0], [1.0, 0.5]], [[0.5, 0.0], [3.0, 6.0]]])


def changed(index, value):
    gains = GAINS.copy()
    gains[index] = value
    return gains


def test_metrics_follow_the_definitions():
    game = qm.Game(GAINS, [1, 2], 5, [0.5, 1], ["energy", "rate"], bandwidth=1e3, amplifier_efficiency=0.5, snr_gap=2)
    power = [[1, 2], [3, 1]]
    sinr = np.array([[4 / 4, 4 / 1.5], [9 / 2.5, 6 / 2]]) / 2
    rate = 1e3 * np.log2(1 + sinr).sum(axis=1)
    np.testing.assert_allclose(game.sinr(power), sinr)
    np.testing.assert_allclose(game.rate(power), rate)
    np.testing.assert_allclose(game.efficiency(power), rate / [6.5, 9])
    np.testing.assert_allclose(game.utility(power), [rate[0] / 6.5, rate[1]])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"gains": changed((1, 0, 1), np.nan)}, r"gains\[1, 0, 1\] is nan"),
        ({"gains": changed((0, 1, 0), np.inf)}, r"gains\[0, 1, 0\] is inf"),
        ({"gains": changed((0, 1, 1), -71.3)}, r"gains\[0, 1, 1\] is -71.3.*decibels"),
        ({"gains": changed((1, 1), 0)}, "link 1 has no usable subchannel"),
        ({"gains": np.ones((2, 3, 4))}, r"gains has shape \(2, 3, 4\)"),
        ({"gains": [[[1, 2], [3]], [[1], [2]]]}, "gains is not a rectangular"),
        ({"gains": "channels.mat"}, "gains must hold numbers"),
        ({"noise": 0}, "noise is 0"),
        ({"noise": [[1, 1], [1, -2]]}, r"noise\[1, 1\] is -2"),
        ({"noise": [1, 1, 1]}, r"noise has shape \(3,\)"),
        ({"budget": [1, 0]}, r"budget\[1\] is 0"),
        ({"budget": np.inf}, "budget is inf"),
        ({"objective": "energy"}, r"circuit_power\[0\] is 0 or not given"),
        ({"objective": ["rate", "energy"], "circuit_power": 0}, r"circuit_power\[1\] is 0"),
        ({"objective": ["rate", "enrgy"]}, r"objective\[1\] 'enrgy'. Did you mean 'energy'"),
        ({"objective": ["rate"]}, "objective has shape"),
        ({"amplifier_efficiency": 35}, "amplifier_efficiency.*35"),
        ({"bandwidth": -1}, "bandwidth is -1"),
        ({"constraints": [qm.SpectralMask([1, 1, 1])]}, "SpectralMask limit has shape"),
        ({"constraints": [qm.SpectralMask([[0, 0], [1, 1]])]}, "link 0 has no usable subchannel: its mask"),
        ({"constraints": [qm.Custom(print, links=[2])]}, r"links\[0\] is 2"),
        ({"constraints": [5]}, r"constraints\[0\] is a int"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(qm.InputError, match=words):
        qm.Game(**{"gains": GAINS} | changes)


@pytest.mark.parametrize(
    "gains",
    [
        GAINS.tolist(),
        GAINS.astype(np.float32),
        (2 * GAINS).astype(int),
        np.asfortranarray(GAINS),
        np.sqrt(GAINS) * 1j,
        changed((0, 0, 1), 0),
        GAINS * np.eye(2)[:, :, None],
        GAINS[:1, :1],
        GAINS[:, :, :1],
        np.ones((3, 3, 4)),
    ],
)
@pytest.mark.parametrize("method", ["auto", "kkt"])
def test_ordinary_input(gains, method):
    objective = ["energy", "rate", "rate"][: len(gains)]
    assert residual(qm.solve(qm.Game(gains, 0.1, 2, 0.3, objective), method)) < 1e-6


def test_the_callers_arrays_stay_their_own():
    gains, noise, start = GAINS.copy(), np.ones((2, 2)), np.full((2, 2), 0.25)
    game = qm.Game(gains, noise)
    qm.solve(game, start=start), qm.certify(game, start), qm.best_response(game, 0, start), qm.solve_batch(gains[None])
    assert (gains == GAINS).all() and (start == 0.25).all() and gains.flags.writeable and noise.flags.writeable
    gains[:] = 0
    assert (game.gains == GAINS).all()


def test_a_game_is_immutable_and_variants_share_its_gains():
    game = paper()
    with pytest.raises(AttributeError, match="replace"):
        game.budget = 1
    with pytest.raises(ValueError, match="read-only"):
        game.gains[0] = 1
    with pytest.raises(qm.InputError, match="Did you mean 'budget'"):
        game.replace(budgets=1)
    variant = game.replace(budget=8.0)
    assert variant.gains is game.gains and (variant.budget == 8).all() and (game.budget == 16).all()


def test_games_and_results_can_be_copied_to_other_processes():
    result = qm.solve(paper(constraints=[qm.SpectralMask(2)]), trace=True)
    for twin in pickle.loads(pickle.dumps(result)), copy.deepcopy(result):
        np.testing.assert_array_equal(qm.solve(twin.game, trace=True).power, twin.trace.power[-1])


def test_labels_stay_text_when_printed():
    result = qm.solve(qm.Game(GAINS, labels=["<b>a</b>", "\x1b[2J"]))
    assert "&lt;b&gt;a" in result._repr_html_() and "\x1b" not in str(result)
