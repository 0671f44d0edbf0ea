"""The powers of a cooperative allocation, by link and subchannel."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from qvimodels.common.validation import Array
from qvimodels.cooperative.optimum import Optimum
from qvimodels.plots.figures import BLUE, UNUSED_POWER_SHARE, axes_or_new


def allocation(best: Optimum, ax: Axes | None = None) -> Axes:
    """The powers of an `Optimum`: a bar for each link on one subchannel, and a heat map on several."""
    ax = axes_or_new(ax)
    _, subchannels = best.power.shape
    if subchannels == 1:
        _draw_bars(ax, best.power[:, 0])
    else:
        _draw_heat_map(ax, best.power)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    proved = f"within {best.gap:.2%} of the optimum" if best.gap < np.inf else "the best found"
    ax.set_title(f"Powers for {best.goal.replace('_', ' ')}, {proved}", fontsize="medium")
    return ax


def _draw_bars(ax: Axes, power: Array) -> None:
    ax.bar(range(len(power)), power, color=BLUE)
    ax.set(xlabel="Link", ylabel="Power")
    ax.yaxis.set_major_formatter(EngFormatter("W"))


def _draw_heat_map(ax: Axes, power: Array) -> None:
    used = np.ma.masked_less_equal(power, UNUSED_POWER_SHARE * power.sum(axis=1, keepdims=True))
    image = ax.imshow(used, cmap="viridis_r", vmin=0, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, format=EngFormatter("W"), label="Power; white is none")
    ax.set(xlabel="Subchannel", ylabel="Link")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
