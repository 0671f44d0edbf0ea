"""Cooperative optima, against grids, published values and plain transcriptions of the baselines."""

import itertools
import json

import cvxpy as cp
import numpy as np
import pytest
from reference import ROOT, binding, distance, paper, small
from scipy.optimize import brentq

import qvimodels as qm
from qvimodels.cooperative.bounds.branching import BranchAndBound
from qvimodels.scenarios import device_pairs, rayleigh, small_cells

OPTIMA = ROOT.parent / "shared" / "data" / "gaussian_optima.npz"
GOALS = ["sum_rate", "efficiency", "least_rate"]


def test_mapel_and_one_link_off():
    by_transmitter = [
        [0.4310, 0.0002, 0.2605, 0.0039],
        [0.0002, 0.3018, 0.0008, 0.0054],
        [0.0129, 0.0005, 0.4266, 0.1007],
        [0.0011, 0.0031, 0.0099, 0.0634],
    ]
    game = qm.Game(np.transpose(by_transmitter)[:, :, None], 1e-4, [0.7, 0.8, 0.9, 1.0])
    best = qm.optimize(game, weights=np.array([1, 1, 2, 2]) / 6, gap=1e-7)
    assert best.optimal and best.value == pytest.approx(4.655991, abs=1e-6)
    np.testing.assert_allclose(best.power.ravel(), [0, 0.12148, 0.9, 0], atol=1e-5)
    report = qm.welfare(rayleigh(2, 1, snr_db=20, sir_db=-5, seed=3))
    low, high = report.rate_anarchy_interval
    assert report.best_rate.sum_rate == pytest.approx(7.788, abs=1e-3) and low <= high <= 1.01 * low


@pytest.mark.skipif(not OPTIMA.exists(), reason="needs the shared data")
@pytest.mark.parametrize(("goal", "links"), [("sum_rate", 5), ("sum_rate", 14), ("efficiency", 7)])
def test_published_optima(goal, links):
    data = np.load(OPTIMA)
    settings = {"noise": 0.01} if goal == "sum_rate" else {"circuit_power": 1 / links, "amplifier_efficiency": 1 / 15}
    found, stored = (
        qm.optimize_batch(data["gains"][:, :links, :links, None], goal, gap=1e-4, **settings),
        data[goal][links - 2],
    )
    assert found.optimal.all() and (stored <= found.bound).all() and (found.value <= stored + 0.01).all()


def test_the_least_rate_on_one_subchannel_is_a_perron_root():
    game = device_pairs(24, 1, seed=1)
    coupling, alone = game.gains[:, :, 0] / game.direct_gains - np.eye(24), game.noise / game.direct_gains
    root = max(np.abs(np.linalg.eigvals(coupling + alone * row / game.budget[0])).max() for row in np.eye(24))
    best = qm.optimize(game, "least_rate")
    assert best.gap < 1e-10 and best.rate == pytest.approx(180e3 * np.log2(1 + 1 / root), rel=1e-9)


def published_step(game, weights, power, method):
    gains, direct = game.gains, game.direct_gains
    gains = gains + np.eye(game.links)[:, :, None] * game.self_interference * direct
    total = game.noise + np.einsum("kin,in->kn", gains, power)
    if method == "wmmse":
        u = np.sqrt(direct * power) / total
        w = weights[:, None] / (1 - u * np.sqrt(direct * power))
        above, below = w * u * np.sqrt(direct), np.einsum("kin,kn->in", gains, w * u**2)
    else:
        boost = weights[:, None] * (1 + direct * power / (total - direct * power)) * direct
        y = np.sqrt(boost * power) / total
        above, below = y * np.sqrt(boost), np.einsum("kin,kn->in", gains, y**2)
    for k, budget in enumerate(game.budget):

        def excess(mu, k=k, budget=budget):
            return ((above[k] / (below[k] + mu)) ** 2).sum() - budget

        below[k] += brentq(excess, 0, 1e9, xtol=1e-14) if excess(0) > 0 else 0
    return (above / below) ** 2


@pytest.mark.parametrize("method", ["wmmse", "fp"])
@pytest.mark.parametrize("share", [0, 0.05])
@pytest.mark.parametrize("game", [small(), rayleigh(5, 1), small_cells(4, 3)], ids=["4x6", "5x1", "cells"])
def test_the_baselines_take_the_published_steps(method, game, share):
    game = game.replace(self_interference=share)
    power, weights = game.uniform_power(), np.linspace(1, 2, game.links)
    for _ in range(7):
        power = published_step(game, weights, power, method)
    assert distance(qm.optimize(game, "sum_rate", weights, method, max_iterations=7).power, power) < 1e-7


@pytest.mark.parametrize("goal", GOALS[:2])
@pytest.mark.parametrize("scenario", [paper, small_cells, device_pairs])
@pytest.mark.parametrize("kinds", ["", "mask", "cap minimum"])
def test_taxes_make_the_optimum_an_equilibrium(goal, scenario, kinds):
    game, weights = binding(scenario(seed=1), kinds), np.linspace(1, 2, 8)
    best = qm.optimize(game, goal, weights, effort=0.02)
    taxed = game.replace(objective=[qm.PricedRate(row) for row in best.taxes])
    assert qm.certify(taxed, best.power, 1e-5).ok and not qm.certify(game, best.power, 1e-3).ok
    for method in ["ipopt", "wmmse"][: 1 + ("cap" not in kinds)]:
        assert qm.optimize(game, goal, weights, method).value <= best.bound
    assert qm.optimize(game, goal, weights, "ipopt", start=best.power).value >= best.value * (1 - 1e-3)


def test_a_constraint_is_honoured_or_refused_by_name():
    rule = qm.Custom(lambda link: cp.max(link.power) <= 1.2 * cp.mean(link.power))
    for method in "global", "ipopt":
        best = qm.optimize(small(constraints=[rule]), method=method)
        assert (best.power.max(axis=1) <= 1.200001 * best.power.mean(axis=1) + 1e-7).all() and best.taxes is None
    for game, how, words in (
        (small(constraints=[rule]), {"method": "fp"}, "cannot honour Custom"),
        (binding(small(), "cap"), {"method": "wmmse"}, "cannot honour InterferenceCap"),
        (small(), {"method": "wmmse", "goal": "least_rate"}, "least_rate"),
        (small(constraints=[qm.MinRate(1, best_effort=True)]), {}, "best_effort"),
        (qm.Game([[[1.0]]]), {"goal": "efficiency"}, "circuit_power"),
        (small(), {"weights": [1, 2]}, "weights has shape"),
    ):
        with pytest.raises(qm.InputError, match=words):
            qm.optimize(game, **how)
    with pytest.raises(qm.SolveError, match="Infeasible"):
        qm.optimize(small(constraints=[qm.MinRate(1e3)]))


def test_a_search_that_is_cut_short_keeps_a_true_bound(monkeypatch):
    game = device_pairs(24, 1, side=100)
    short, again, longer = (qm.optimize(game, effort=effort) for effort in (0.01, 0.01, 0.03))
    assert not short.optimal and "effort" in short.message and short.bound == again.bound > longer.value
    assert longer.gap < 0.5 < qm.optimize(game, method="wmmse").gap
    advance, calls = BranchAndBound.advance, itertools.count()

    def interrupted(search, boxes):
        if next(calls) == 40:
            raise KeyboardInterrupt
        return advance(search, boxes)

    monkeypatch.setattr(BranchAndBound, "advance", interrupted)
    stopped = qm.optimize(game)
    assert (
        stopped.interrupted
        and stopped.bound >= longer.value
        and game.rate(stopped.power).sum() == pytest.approx(stopped.value)
    )


@pytest.mark.parametrize("method", ["global", "wmmse"])
def test_a_batch_is_each_draw_alone_on_any_threads(method):
    scenario = qm.scenarios.SmallCells(4, 3)
    gains = scenario.gains(1500 if method == "wmmse" else 20)
    gains[3, 0, 1, 0] = np.nan
    one, three = (
        qm.optimize_batch(gains, "efficiency", method=method, threads=count, **scenario.settings()) for count in (1, 3)
    )
    assert np.array_equal(one.power, three.power, equal_nan=True) and list(one.messages) == [3]
    alone = qm.optimize(qm.Game(gains[7], **scenario.settings()), "efficiency", method=method)
    assert distance(one.power[7], alone.power) < 1e-8 and one.bound[7] == pytest.approx(alone.bound)


@pytest.mark.parametrize("suffix", [".json", ".csv", ".npz", ".mat"])
def test_the_command(suffix, tmp_path, cli):
    (tmp_path / "h.csv").write_text("7,5\n5,3\n")  # Only the first link sends: 3 bits.
    flags = "--noise", "1", "--budget", "1", "--json", "--out", tmp_path / f"r{suffix}", "--plot", tmp_path / "p.png"
    status, out, _ = cli("optimize", tmp_path / "h.csv", *flags)
    saved = qm.load_result(tmp_path / f"r{suffix}")
    assert status == 0 and json.loads(out)["value"] == saved["value"] == pytest.approx(3) and saved["bound"] <= 3.03
    assert saved["power"].tolist() == [[1], [0]] and saved["taxes"][1][0] == pytest.approx(5 * 7 / 8 / np.log(2))


def test_baselines_in_a_study(tmp_path):
    def study(draws):
        plan = {"draws": draws, "baselines": True, "keep_powers": True, "grid": {"links": [2, 3]}}
        return {"channels": {"scenario": "device_pairs", "subchannels": 2, "side": 50}, "sweep": plan}

    qm.sweep(study(4), tmp_path / "grown", progress=False)
    result, fresh = (qm.sweep(study(9), tmp_path / name, progress=False) for name in ("grown", "fresh"))
    table, kept, game = result.to_pandas(), np.load(result.powers), result.game(16)
    assert result.table.read_bytes() == fresh.table.read_bytes() and np.array_equal(kept["gains_1"][7], game.gains)
    for metric in "sum_rate", "network_efficiency":
        for name in "", "uniform_", "wmmse_", "optimum_":
            assert (table[name + metric] <= table[f"optimum_{metric}_bound"]).all()
    assert table["uniform_sum_rate"][16] == pytest.approx(game.rate(game.uniform_power()).sum())
    for name, column in ("equilibrium", "sum_rate"), ("optimum_sum_rate",) * 2, ("wmmse_sum_rate",) * 2:
        assert game.rate(kept[f"{name}_1"][7]).sum() == pytest.approx(table[column][16])
