"""Who sends where, in a cooperative allocation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from qvimodels.cooperative.optimum import Optimum
from qvimodels.plots.figures import BLUE, axes_or_new


def allocation(best: Optimum, ax: Axes | None = None) -> Axes:
    """The powers of an `Optimum`: a bar for each link on one subchannel, and a map on several."""
    ax, power = axes_or_new(ax), best.power
    if power.shape[1] == 1:
        ax.bar(range(len(power)), power[:, 0], color=BLUE)
        ax.set(xlabel="Link", ylabel="Power")
        ax.yaxis.set_major_formatter(EngFormatter("W"))
    else:
        shown = np.ma.masked_less_equal(power, 1e-7 * power.sum(axis=1, keepdims=True))
        image = ax.imshow(shown, "viridis_r", vmin=0, aspect="auto", interpolation="nearest")
        ax.figure.colorbar(image, ax=ax, format=EngFormatter("W"), label="Power; white is none")
        ax.set(xlabel="Subchannel", ylabel="Link")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_title(f"Powers for {best.goal.replace('_', ' ')}, within {best.gap:.2%} of the optimum", fontsize="medium")
    return ax
