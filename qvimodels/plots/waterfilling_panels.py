"""Each link's waterfilling: its floor, its power and its water level, over the subchannels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.linearisation import Linearisation
from qvimodels.common import validation as check
from qvimodels.common.status import Status
from qvimodels.common.tables import printable
from qvimodels.common.validation import Array
from qvimodels.coordinator.results import Equilibrium
from qvimodels.plots.figures import COLOUR_OF_OBJECTIVE, PURPLE, RED, UNUSED_POWER_SHARE, StandaloneFigure, axes_or_new

MOST_PANELS = 48  # unless the caller lists the links
_MOST_IN_ONE_COLUMN = 3
_MOST_COLUMNS = 5
_ROWS_PER_COLUMN = 1.5  # Panels are wider than they are high.

# In inches.
_PANEL_WIDTH = 3.1
_PANEL_HEIGHT = 1.75
_LEAST_FIGURE_WIDTH = 7.5
_TITLE_AND_LEGEND_HEIGHT = 1.1

_DEPTHS_BELOW_FLOOR = 2  # how far the axis may reach below the lowest floor, in depths of the water
_HEADROOM = 0.45  # above the water, as a share of what is shown below its surface
_NARROW_AXIS = 0.99  # An axis whose bottom is at least this share of its top keeps Matplotlib's own tick labels.
_LONGEST_LABEL = 20  # characters of a link's label in a title


def waterfilling(eq: Equilibrium, link: int = 0, ax: Axes | None = None) -> Axes:
    """One link's floor, its power on top of that, the water level and the mask, in watts.

    The floor is noise plus interference over the direct gain. Floors far above the water level run off the top.
    Under a cap the level differs between subchannels. Self-interference is drawn between the floor and the power, and
    the water then has no flat level.
    """
    link = check.link_index("link", link, eq.game.links)
    floors = eq.game.floor(eq.power)
    levels = _water_levels(eq)
    ax = axes_or_new(ax)
    _draw_panel(ax, eq, link, floors=floors, levels=levels)
    ax.set_xlabel("Subchannel")
    ax.legend(fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def waterfilling_figure(eq: Equilibrium, links: Sequence[int] | None = None) -> Figure:
    """A panel of `waterfilling` for each of ``links``; by default the first 48."""
    game = eq.game
    if links is None:
        links = range(min(game.links, MOST_PANELS))
    chosen = [check.link_index("link", k, game.links) for k in links]
    rows, columns = _grid_shape(len(chosen))
    width = max(_PANEL_WIDTH * columns, _LEAST_FIGURE_WIDTH)
    height = _PANEL_HEIGHT * rows + _TITLE_AND_LEGEND_HEIGHT
    figure = StandaloneFigure(figsize=(width, height), layout="constrained")

    floors = game.floor(eq.power)
    levels = _water_levels(eq)
    for index, k in enumerate(chosen):
        ax = axes_or_new(figure.add_subplot(rows, columns, index + 1))
        _draw_panel(ax, eq, k, floors=floors, levels=levels)
        ax.tick_params(labelsize="small")
        is_lowest_in_column = index + columns >= len(chosen)
        if is_lowest_in_column:
            ax.set_xlabel("Subchannel")
    _add_shared_legend(figure)
    figure.suptitle(_figure_title(eq, panels=len(chosen)))
    return figure


def _grid_shape(panels: int) -> tuple[int, int]:
    """Rows and columns."""
    if panels <= _MOST_IN_ONE_COLUMN:
        return panels, 1
    columns = min(math.ceil(math.sqrt(panels / _ROWS_PER_COLUMN)), _MOST_COLUMNS)
    return math.ceil(panels / columns), columns


def _add_shared_legend(figure: Figure) -> None:
    handle_of_label: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        handle_of_label.update(zip(labels, handles, strict=True))
    labels = sorted(handle_of_label)
    handles = [handle_of_label[label] for label in labels]
    figure.legend(handles, labels, loc="outside lower center", ncols=5, frameon=False, fontsize="small")


def _figure_title(eq: Equilibrium, panels: int) -> str:
    title = "Waterfilling at the equilibrium" if eq.solved else "Best point found: NOT an equilibrium"
    if eq.status is Status.APPROXIMATE:
        title += f", Nash gap {eq.certificate.nash_gap:.1%}"
    if panels < eq.game.links:
        title += f" ({panels} of {eq.game.links} links)"
    return title


def _water_levels(eq: Equilibrium) -> Array | None:
    """(links, subchannels), in watts: one over the marginal price of power."""
    if eq.game.has_custom or eq.game.rate_model.departure:  # The powers then do not fill up to a level.
        return None
    with np.errstate(divide="ignore"):
        return 1 / Linearisation(game_data(eq.game), eq.power, eq._point.prices).marginal_price


def _draw_panel(ax: Axes, eq: Equilibrium, k: int, *, floors: Array, levels: Array | None) -> None:
    """Draw link ``k``. ``floors`` and ``levels`` are (links, subchannels), in watts."""
    power = eq.power[k]
    objective = str(eq.game.objectives[k])
    edges = np.arange(eq.game.subchannels + 1) - 0.5
    self_interference = eq.game.rate_model[k].phi * power
    bottom, top = _vertical_range(floors[k], self_interference + power)
    out_of_view = 2 * top  # stands in for any greater height, which may be infinite
    floor = np.minimum(floors[k], out_of_view)

    ax.stairs(floor, edges, fill=True, color="0.82", linewidth=0, label="floor")
    if self_interference.any():
        raised = floor + self_interference
        ax.stairs(raised, edges, baseline=floor, fill=True, color="0.55", linewidth=0, label="self-interference")
        floor = raised
    ax.stairs(
        floor + power,
        edges,
        baseline=floor,
        fill=True,
        color=COLOUR_OF_OBJECTIVE.get(objective, PURPLE),
        linewidth=0,
        label=f"power ({objective.replace('_', ' ')} link)",
    )
    if levels is not None:
        level = np.minimum(levels[k], out_of_view)
        ax.stairs(level, edges, baseline=None, color="black", linestyle="--", linewidth=1, label="level")
    mask = eq.game.limits.mask[k]
    if np.isfinite(mask).any():
        ax.hlines(np.minimum(floor + mask, out_of_view), edges[:-1], edges[1:], color=RED, linewidth=1.5, label="mask")

    ax.set(xlim=(edges[0], edges[-1]), ylim=(bottom, top))
    _set_ticks(ax, narrow=bottom >= _NARROW_AXIS * top)
    ax.set_title(_panel_title(eq, k), fontsize="medium", parse_math=False)


def _vertical_range(floor: Array, power: Array) -> tuple[float, float]:
    """The bottom and the top of one link's axis, in watts."""
    used = power > UNUSED_POWER_SHARE * power.max()
    surface = (floor + power)[used].max() if used.any() else 2 * floor.min()
    depth = surface - floor.min()
    # Where the power is small beside the floor, an axis from zero would hide it.
    bottom = max(floor.min() - _DEPTHS_BELOW_FLOOR * depth, 0.0)
    return bottom, surface + _HEADROOM * (surface - bottom)


def _set_ticks(ax: Axes, *, narrow: bool) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(nbins=8, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_locator(MaxNLocator(nbins=4))
    if narrow:
        ax.set_ylabel("W")
    else:
        ax.yaxis.set_major_formatter(EngFormatter("W"))


def _panel_title(eq: Equilibrium, k: int) -> str:
    title = f"Link {k}"
    if eq.game.labels:
        title += f" ({printable(eq.game.labels[k])[:_LONGEST_LABEL]})"
    in_watts = EngFormatter("W", places=1)
    title += f": {in_watts(eq.power[k].sum())}"
    if eq.outage[k]:
        title += ", in outage"
    return title
