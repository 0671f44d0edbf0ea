"""The data that each kind of picture draws."""

import numpy as np
from reference import binding, small

import qvimodels as qm
from qvimodels.plots.figures import new_axes


def test_the_waterfilling_picture_shows_the_result():
    result = qm.solve(binding(small(), "mask"))
    axes = qm.plots.waterfilling(result, 3, new_axes())
    drawn = {patch.get_label(): patch.get_data() for patch in axes.patches}
    water = drawn["power (rate link)"]
    between_limits = (result.power[3] > 0) & (result.power[3] < result.power.max())
    np.testing.assert_allclose(water.values - water.baseline, result.power[3], atol=1e-12)
    np.testing.assert_allclose(drawn["level"].values[between_limits], water.values[between_limits])
    assert "mask" in axes.get_legend_handles_labels()[1]
