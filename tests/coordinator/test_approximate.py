"""Where no exact equilibrium is found, the answer says how near it is, and is never marked solved."""

import csv
import json
import re

import numpy as np
import pytest
from reference import paper, replies

import qvimodels as qm

SCENARIO = qm.scenarios.SmallCells(200, 16)
BRIEF = 0.01  # An effort at which this game is out of reach.


def true_gap(result):
    game, best, gaps = result.game, replies(result.game, result.power), []
    for k, present in enumerate(game.utility(result.power)):
        moved = result.power.copy()
        moved[k] = best[k]
        gaps.append(1 - present / game.utility(moved)[k])
    return max(gaps)


def test_an_approximate_answer_is_feasible_and_carries_its_true_gap():
    result = qm.solve(SCENARIO.game(), nash_gap=0.15, effort=BRIEF)
    assert result.status is qm.Status.APPROXIMATE and not result.solved and not result.certificate.ok
    assert result.certificate.nash_gap == pytest.approx(true_gap(result), abs=1e-9) and true_gap(result) <= 0.15
    assert (result.power.sum(axis=1) <= 1 + 1e-12).all() and "not solved" in result.message


def test_a_named_method_may_end_approximate_and_that_is_not_verified():
    result = qm.solve(paper(), "best_response", max_iterations=2, nash_gap=0.1)
    assert result.status is qm.Status.APPROXIMATE and not qm.verify(result.game, result).ok


def test_a_failure_is_repeatable_and_its_advice_works():
    with pytest.raises(qm.SolveError, match="effort=0.1") as raised:
        qm.solve(SCENARIO.game(), effort=BRIEF)
    best = raised.value.result
    assert np.array_equal(qm.solve(best.game, effort=BRIEF, strict=False).power, best.power)
    gap = float(re.search(r"nash_gap=([\d.e-]+)", best.message)[1])
    assert true_gap(best) <= gap <= 1.1 * true_gap(best)
    assert qm.solve(best.game, effort=BRIEF, nash_gap=gap).status is qm.Status.APPROXIMATE


def test_the_gap_is_no_shortcut():
    assert all(
        qm.solve(game, nash_gap=0.9).solved for game in (paper(), paper(sir_db=-15), qm.scenarios.small_cells(70))
    )


@pytest.mark.parametrize(
    "constraint",
    [
        qm.InterferenceCap(np.ones((200, 16)), 50.0),
        qm.MinRate(2e3),
        qm.MinRate(5e5, best_effort=True),
        qm.SpectralMask(0.3),
    ],
    ids=["cap", "minimum", "best effort", "mask"],
)
def test_an_approximate_answer_keeps_the_constraints(constraint):
    result = qm.solve(SCENARIO.game(constraints=[constraint]), nash_gap=0.6, effort=2 * BRIEF)
    found = qm.certify(result.game, result.power)
    assert result.status is qm.Status.APPROXIMATE and found.violation <= 1e-9 and found.nash_gap <= 0.6


def test_batches_sweeps_files_and_the_exit_status(tmp_path, cli):
    batch = qm.solve_batch(SCENARIO.gains(2), **SCENARIO.settings(), nash_gap=0.3, effort=BRIEF)
    assert batch.status.tolist() == ["approximate"] * 2 and not batch.solved.any() and "0 of 2" in str(batch)
    channels = '[channels]\nscenario = "small_cells"\nlinks = 200\n'
    (tmp_path / "game.toml").write_text(channels)
    status, out, _ = cli("solve", tmp_path / "game.toml", "--nash-gap", 0.3, "--effort", BRIEF, "--json")
    assert (status, json.loads(out)["status"], json.loads(out)["solved"]) == (1, "approximate", False)
    (tmp_path / "study.toml").write_text(f"{channels}[sweep]\ndraws = 2\nnash_gap = 0.3\neffort = {BRIEF}\n")
    status, out, _ = cli("sweep", tmp_path / "study.toml")
    assert status == 1 and "0 of 2 draws solved" in out and "2 draws are approximate" in out
    rows, (summary,) = (
        list(csv.DictReader((tmp_path / "study_results" / name).read_text().splitlines()))
        for name in ("results.csv", "summary.csv")
    )
    assert [(row["solved"], float(row["nash_gap"]) <= 0.3) for row in rows] == [("False", True)] * 2
    assert (summary["solved"], summary["approximate"]) == ("0", "2")
    assert float(summary["sum_rate"]) == pytest.approx(np.mean([float(row["sum_rate"]) for row in rows]))


@pytest.mark.parametrize(
    ("limits", "words"), [({"nash_gap": 5}, "give 0.05"), ({"nash_gap": -1}, "positive"), ({"effort": 0}, "effort")]
)
def test_bad_limits(limits, words):
    with pytest.raises(qm.InputError, match=words):
        qm.solve(paper(), **limits)
