"""The data that each kind of picture draws."""

from types import SimpleNamespace

import numpy as np
import pytest
from reference import binding, small

import qvimodels as qm
from qvimodels.plots.figures import new_axes, save


def test_the_waterfilling_picture_shows_the_result():
    result = qm.solve(binding(small(), "mask"))
    axes = qm.plots.waterfilling(result, 3, new_axes())
    drawn = {patch.get_label(): patch.get_data() for patch in axes.patches}
    water = drawn["power (rate link)"]
    between_limits = (result.power[3] > 0) & (result.power[3] < result.power.max())
    np.testing.assert_allclose(water.values - water.baseline, result.power[3], atol=1e-12)
    np.testing.assert_allclose(drawn["level"].values[between_limits], water.values[between_limits])
    assert "mask" in axes.get_legend_handles_labels()[1]


def test_the_panels_are_those_of_the_chosen_links_and_say_when_nothing_was_solved():
    result = qm.solve(small(constraints=[qm.MinRate(1e3)]), strict=False)
    figure = qm.plots.waterfilling_figure(result, [2, 0])
    assert [ax.get_title()[:6] for ax in figure.axes] == ["Link 2", "Link 0"]
    assert figure.get_suptitle() == "Best point found: NOT an equilibrium (2 of 4 links)"


def test_an_allocation_is_bars_or_a_map_without_the_unused_subchannels():
    def drawn(power):
        return qm.plots.allocation(SimpleNamespace(power=np.array(power), goal="sum_rate", gap=0.01), new_axes())

    assert [bar.get_height() for bar in drawn([[2.0], [0.5]]).patches] == [2, 0.5]
    assert drawn([[2, 1e-12], [0.25, 0.5]]).images[0].get_array().tolist() == [[2, None], [0.25, 0.5]]


def summary():
    """Two budgets, out of order, with one baseline."""
    columns = {"budget": [100.0, 1.0], "draws": [10, 10], "solved": [10, 7], "approximate": [0, 1]}
    for name, mean in {"sum_rate": np.array([8.0, 3.0]), "uniform_sum_rate": np.array([6.0, 2.0])}.items():
        columns |= {name: mean, f"{name}_low": mean - 0.5, f"{name}_high": mean + 0.5}
    return columns


def test_each_baseline_is_a_sorted_curve_in_its_band():
    ax = qm.plots.baselines(summary(), ["budget"], ax=new_axes())
    curves = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert curves == {"equilibrium": [[1, 3], [100, 8]], "uniform power": [[1, 2], [100, 6]]}
    corners = {tuple(corner) for corner in ax.collections[1].get_paths()[0].vertices}
    assert corners == {(1, 1.5), (1, 2.5), (100, 5.5), (100, 6.5)}
    assert ax.get_title() == "Means of 10 draws, with 95% intervals; 1 approximate; 2 unsolved left out"
    assert ax.get_xscale() == "log"


def test_decibels_keep_a_linear_axis():
    ax = qm.plots.confidence_bands(summary(), ["budget"], ax=new_axes(), units={"budget": "dBm"})
    assert (ax.get_xlabel(), ax.get_xscale()) == ("Budget (dBm)", "linear")


def test_a_band_is_pale_in_eps_and_translucent_again_afterwards(tmp_path):
    ax = new_axes()
    band = ax.fill_between([0, 1], 0, 1, color="red", alpha=0.25)
    save(ax.figure, tmp_path / "band.eps")
    assert "1 0.75 0.75 setrgbcolor" in (tmp_path / "band.eps").read_text()
    assert band.get_facecolor()[0] == pytest.approx([1, 0, 0, 0.25])


def test_the_dynamics_have_a_curve_for_each_link():
    data = {"iteration": [0, 0, 1, 1], "link": [0, 1, 0, 1], "objective": ["energy", "rate"] * 2, "rate": [1, 2, 3, 4]}
    curves = {line.get_label(): line.get_ydata().tolist() for line in qm.plots.rate_dynamics(data, new_axes()).lines}
    assert curves == {"0: energy": [1, 3], "1: rate": [2, 4]}
