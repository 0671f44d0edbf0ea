from dataclasses import replace

import numpy as np
import pytest
import reference
from reference import binding, paper, small

import qvimodels as qm
from qvimodels.analysis.verification import Row, Verdict, _link_row, _route_row


def with_wrong_kernels(game, **wrong):
    """The closed form's answer to slightly wrong data, passed off as its answer to ``game``."""
    return replace(qm.solve(game.replace(**wrong)), game=game)


@pytest.mark.parametrize("kinds", ["", "cap"])
def test_a_wrong_closed_form_fails(kinds):
    game = binding(small(), kinds)
    assert qm.verify(game, routes=["kkt"]).ok
    report = qm.verify(game, with_wrong_kernels(game, circuit_power=1.01), routes=["kkt"])
    assert not report.ok and report.rows[0].verdict is Verdict.DISAGREES and "NOT verified" in str(report)


def test_a_certificate_that_refuses_a_true_equilibrium_is_a_disagreement():
    game = small()
    true = qm.solve(game, "kkt")
    wrong_verdict = true._point._replace(certificate=qm.Certificate(0.1, 0.1, 0.0, 1e-6))
    refused = replace(true, _point=wrong_verdict, status=qm.Status.NOT_CONVERGED)
    assert _route_row("kkt", qm.solve(game), refused).verdict is Verdict.DISAGREES


def test_another_equilibrium_is_no_disagreement():
    game = qm.Game(np.where(np.eye(2), 1, 4.0)[:, :, None] * [1, 1.1], 0.1, 1)
    reports = [qm.verify(game, qm.solve(game, start=start), routes=["kkt"]) for start in (np.eye(2), 1 - np.eye(2))]
    assert all(report.ok for report in reports)
    assert Verdict.ANOTHER in [report.rows[-1].verdict for report in reports]


def test_an_unsolved_game_is_not_verified():
    assert not qm.verify(small(constraints=[qm.MinRate(100)])).ok


MASK = 0.8
LIMITED = paper(budget=6, constraints=[qm.SpectralMask(MASK), qm.MinRate(1.0)])


def right(game, link, power):
    return reference.replies(game, power, MASK, 1.0)[link]


def one_dinkelbach_step(game, link, power):
    full = reference.reply(floor := game.floor(power)[link], 6, mask=MASK)
    level = (1 + full.sum()) / np.log1p(full / floor).sum()
    return np.minimum(np.clip(level - floor, 0, MASK), full) if game.is_energy[link] else full


def test_the_right_formula_passes_in_every_regime():
    report = qm.check_best_response(right, LIMITED)
    assert report.ok and report.counterexample is None and not report.missed
    assert {"budget tight", "budget slack", "subchannels off", "mask active", "rate minimum active"} <= set(
        report.regimes
    )


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (lambda game, link, power: right(game.replace(budget=1e3), link, power), "breaks the budget"),
        (lambda game, link, power: reference.replies(game, power, min_rate=1.0)[link], "breaks the mask"),
        (one_dinkelbach_step, "it "),
        (lambda game, link, power: np.ones(3), "has shape"),
        (lambda game, link, power: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_wrong_formulas_are_caught(formula, words):
    report = qm.check_best_response(formula, LIMITED, trials=40)
    found = report.counterexample
    assert not report.ok and words in found.reason and words in str(report)
    assert reference.distance(found.reference, right(LIMITED, found.link, found.power)) < 1e-4


def test_our_own_best_response_passes_under_caps():
    report = qm.check_best_response(qm.best_response, binding(small(), "cap subchannels mask minimum"), trials=80)
    assert report.ok and report.regimes["cap active"] > 0


def test_what_nothing_confirms_is_not_verified():
    unanswered = Row("CVXPY link 0", Verdict.NO_ANSWER, None, None, None)
    eq = qm.solve(qm.Game([[[1.0]]]))
    assert not qm.Verification(eq, (unanswered, Row("spa closed form", Verdict.AGREES, 0, 0, 0))).ok
    assert qm.Verification(eq, (unanswered, Row("kkt", Verdict.AGREES, 0, 0, 0))).ok


@pytest.mark.parametrize(("noise", "verdict"), [(1e9, Verdict.FLAT), (1, Verdict.NO_ANSWER)])
def test_other_powers_from_cvxpy_confirm_only_a_flat_optimum(noise, verdict):
    game = qm.Game([[[1.0, 1.0]]], noise)
    row = _link_row(game, 0, np.full((1, 2), 0.5), np.array([0.6, 0.4]), watt_price=None, joint_gain=None, slack=1e-9)
    assert row.verdict is verdict


def test_powers_as_the_reference_are_sent_to_certify():
    game = qm.scenarios.rayleigh(2, 2)
    with pytest.raises(qm.InputError, match="use certify"):
        qm.verify(game, game.uniform_power())
