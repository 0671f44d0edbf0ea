"""The checkers catch what they are there to catch."""

from functools import partial

import numpy as np
import pytest
import reference
from reference import binding

import qvimodels as qm
from qvimodels.closed_form import data as kernels
from qvimodels.game import links as models

GAME = qm.scenarios.small_cells(
    4,
    6,
    seed=3,
    side=100,
    snr_gap=2.0,
    circuit_power=[0.1, 0.5, 1, 1],
    constraints=[qm.SpectralMask(0.3), qm.MinRate(2e5)],
)


def formula(game, link, power, *, when=lambda best: True, after=lambda best, floor: best, **factors):
    """The best response; or, where ``when`` holds of it, one from inputs times ``factors``, put through ``after``."""
    psi = game.circuit_power[link] * game.amplifier_efficiency[link] * game.is_energy[link]
    given = {
        "floor": game.floor(power)[link],
        "budget": 1.0,
        "psi": psi,
        "mask": 0.3,
        "min_rate": 2e5 / 180e3 * np.log(2),
    }
    best = reference.reply(**given)
    wrong = {name: value * factors.get(name, 1) for name, value in given.items()}
    return after(reference.reply(**wrong), given["floor"]) if when(best) else best


REGIMES = {
    "all on": lambda best: best.all(),
    "one on": lambda best: np.count_nonzero(best) == 1,
    "some on": lambda best: 1 < np.count_nonzero(best) < 6,
    "budget slack": lambda best: best.sum() < 0.999,
    "mask slack": lambda best: best.max() < 0.299,
    "mask binding": lambda best: best.max() > 0.2999,
}
WRONG = {
    **{
        f"{name} times {factor}": {name: factor}
        for name in ("psi", "budget", "mask", "min_rate")
        for factor in (0.998, 1.002)
    },
    "no amplifier": {"psi": 1 / 0.35},
    "no SNR gap": {"floor": 0.5},
    "floor 1% off": {"floor": 1.01},
    "no mask": {"mask": np.inf},
    "no minimum": {"min_rate": 0},
    "minimum in bits": {"min_rate": 1 / np.log(2)},
    "always the budget": {"psi": 0},
    "no budget": {"budget": 9},
    "clipped afterwards": {"mask": np.inf, "after": lambda best, floor: np.minimum(best, 0.3)},
    "even on the active ones": {"after": lambda best, floor: (best > 0) * best.sum() / np.count_nonzero(best)},
    "weakest dropped": {"after": lambda best, floor: best * (best > 0.02 * best.max())},
    "sorted": {"after": lambda best, floor: np.sort(best)[::-1]},
    "rounded": {"after": lambda best, floor: best.round(3)},
    **{f"psi off where {name}": {"when": when, "psi": 1.01} for name, when in REGIMES.items()},
    **{
        f"short where {name}": {"when": when, "after": lambda best, floor: 0.999 * best}
        for name, when in REGIMES.items()
    },
}


@pytest.fixture(autouse=True)
def remembered_responses(monkeypatch, memory={}):  # noqa: B006
    """CVXPY's best responses do not depend on the formula, so each is computed once."""
    from qvimodels.analysis import formula_check

    def remembered(game, k, power, solve=formula_check.best_response_in_game):
        key = game, k, power.tobytes()
        return memory[key] if key in memory else memory.setdefault(key, solve(game, k, power))

    monkeypatch.setattr(formula_check, "best_response_in_game", remembered)


@pytest.mark.parametrize("name", WRONG)
def test_each_wrong_formula_is_caught(name):
    assert len(WRONG) >= 30 and not qm.check_best_response(partial(formula, **WRONG[name]), GAME).ok


@pytest.mark.parametrize("seed", range(3))
def test_the_right_formula_passes_in_every_regime(seed):
    report = qm.check_best_response(formula, GAME, seed=seed)
    assert (
        report.ok
        and not report.missed
        and {"one subchannel on", "mask slack", "rate minimum slack"} <= set(report.regimes)
    )


@pytest.mark.parametrize("snr_db", [-50, 0, 70])
def test_no_false_alarm_at_any_snr(snr_db):
    game = reference.small(snr_db=snr_db)
    assert qm.check_best_response(lambda game, k, power: reference.replies(game, power)[k], game, trials=100).ok


def test_a_regime_out_of_reach_is_named():
    report = qm.check_best_response(qm.best_response, qm.Game([[[1, 1, 1e-3]]]), trials=8)
    assert report.ok and {"all subchannels on", "one subchannel on"} <= set(report.missed) and "Untested" in str(report)


def faulty_game():
    return binding(qm.scenarios.small_cells(4, 6, seed=1, snr_gap=2.0), "cap minimum").replace()


KERNEL_FAULTS = {
    "amplifier": lambda data: data._replace(psi=data.psi / 0.35),
    "SNR gap": lambda data: data._replace(attenuation=data.attenuation / 2),
    "bandwidth": lambda data: data._replace(min_rate=0.97 * data.min_rate, required_rate=0.97 * data.required_rate),
    "cap scaling": lambda data: data._replace(cap_weight=1.02 * data.cap_weight),
}


@pytest.mark.parametrize("fault", KERNEL_FAULTS)
def test_verify_sees_a_fault_in_the_kernels_conversion(fault, monkeypatch):
    game, convert = faulty_game(), kernels._convert
    assert qm.verify(game, routes=[]).ok
    monkeypatch.setattr(kernels, "_convert", lambda game: KERNEL_FAULTS[fault](convert(game)))
    report = qm.verify(game.replace(), routes=["kkt"])
    assert report.reference.solved and not report.ok


@pytest.mark.parametrize("fault", [{"amplifier_efficiency": 1}, {"snr_gap": 1}, {"bandwidth": 2e5}])
def test_verify_sees_a_fault_in_the_models_conversion(fault, monkeypatch):
    game, build = faulty_game(), models.Links
    monkeypatch.setattr(models, "Links", lambda game: build(game.replace(**fault)))
    assert not qm.verify(game.replace(), routes=["kkt"]).ok
