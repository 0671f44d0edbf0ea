"""Stages of `optimize` whose absence leaves every result true, but worse or slower."""

import numpy as np
import pytest

import qvimodels as qm
from qvimodels.cooperative.bounds import global_search
from qvimodels.cooperative.bounds.branching import BranchAndBound
from qvimodels.cooperative.goals.sum_rate import SumRate
from qvimodels.cooperative.goals.table import checked_goal
from qvimodels.cooperative.local import wmmse
from qvimodels.scenarios import rayleigh, small_cells


def test_the_dual_search_and_runs_from_its_peaks_close_the_gap():
    """Without either, about 3% is left."""
    assert qm.optimize(small_cells(5, 8, seed=2, side=100), gap=0.015, effort=0.02).optimal


def test_looser_proofs_stand_when_the_main_one_is_cut_short(monkeypatch):
    monkeypatch.setattr(global_search, "_GROUP_SIZES", ())
    monkeypatch.setattr(global_search, "_HEAD_START", 0)
    game = rayleigh(15, 1, snr_db=20, sir_db=5)
    best = qm.optimize(game, gap=1e-9, effort=0.002)
    without_interference = np.log2(1 + game.direct_gains * game.budget[:, None] / game.noise).sum()
    assert not best.optimal and best.bound < 0.9 * without_interference


@pytest.mark.parametrize(("links", "price", "most"), [(3, 0.0, 18), (4, 1.0, 120)])
def test_each_cut_saves_boxes(links, price, most):
    """These take 17 and 87. Without the cut by full power they take 19 and 87, without that by the tangent 17 and 179,
    and without that by stationarity 25 and 187."""
    game = rayleigh(links, 1, snr_db=20, sir_db=5)
    network = SumRate(game, None).network(game.gains)
    search = BranchAndBound(network, np.full(links, price), point=np.zeros(links), value=0.0, margin=1e-3)
    boxes = 0
    while not search.finished:
        boxes += search.advance(1000)
    assert boxes <= most


@pytest.mark.parametrize(("name", "share", "most"), [("sum_efficiency", 0, 1000), ("sum_rate", 0.03, 60)])
def test_the_general_cut_by_stationarity_saves_boxes(name, share, most):
    """These take 777 and 39, and without it 6,259 and 179."""
    game = small_cells(4, 1).replace(self_interference=share)
    network = checked_goal(game, name).network(game.gains)
    search = BranchAndBound(network, np.zeros(4), point=np.zeros(4), value=0.0, margin=1e-3)
    boxes = 0
    while not search.finished:
        boxes += search.advance(1000)
    assert boxes <= most


def test_a_time_limit_ends_the_search():
    best = qm.optimize(small_cells(5, 8, seed=2, side=100), time_limit=1e-9)
    assert best.boxes == 0 and "time limit" in best.message


def test_there_are_no_taxes_short_of_a_kkt_point():
    assert qm.optimize(rayleigh(), method="wmmse", max_iterations=1).taxes is None


def test_ipopt_leaves_no_trace_of_power_where_there_should_be_none():
    game = rayleigh(3, 2, sir_db=-5)
    power = qm.optimize(game, method="ipopt").power
    assert (power == 0).sum() == (power < 1e-6).sum() > 0


def test_wmmse_takes_the_draws_of_a_batch_together(monkeypatch):
    draws_in_each_call = []

    def counted(network, x, *arguments, iterate=wmmse.iterate, **keywords):
        draws_in_each_call.append(len(x))
        return iterate(network, x, *arguments, **keywords)

    monkeypatch.setattr(wmmse, "iterate", counted)
    qm.optimize_batch(np.random.default_rng(0).random((20, 3, 3, 2)), method="wmmse", threads=1)
    assert draws_in_each_call == [20]


def test_the_bound_without_interference_is_each_links_own_optimum():
    """The mask fills the best subchannel, and lifts the water far above it to the next."""
    game = qm.Game(np.ones((1, 1, 3)), [[1, 10, 100]], constraints=[qm.SpectralMask(0.6)])
    assert qm.optimize(game, method="wmmse").bound == pytest.approx(np.log2(1.6 * 1.04), rel=1e-8)
