"""Each link's waterfilling."""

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
from qvimodels.plots.figures import OF_OBJECTIVE, PURPLE, RED, StandaloneFigure, axes_or_new

MOST_PANELS = 48


def waterfilling(eq: Equilibrium, link: int = 0, ax: Axes | None = None) -> Axes:
    """One link's floor, the power poured on it, the water level and the mask.

    Floors far above the water run off the top. Under a cap the level differs between subchannels.
    """
    ax = _draw(eq, check.link_index("link", link, eq.game.links), eq.game.floor(eq.power), _levels(eq), axes_or_new(ax))
    ax.set_xlabel("Subchannel")
    ax.legend(fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def waterfilling_figure(eq: Equilibrium, links: Sequence[int] | None = None) -> Figure:
    """A panel of `waterfilling` for each of ``links``; by default the first 48."""
    game = eq.game
    chosen = (
        range(min(game.links, MOST_PANELS))
        if links is None
        else [check.link_index("link", k, game.links) for k in links]
    )
    columns = 1 if len(chosen) <= 3 else min(math.ceil(math.sqrt(len(chosen) / 1.5)), 5)
    rows = math.ceil(len(chosen) / columns)
    figure = StandaloneFigure(figsize=(max(3.1 * columns, 7.5), 1.75 * rows + 1.1), layout="constrained")
    floors, levels, legend = game.floor(eq.power), _levels(eq), dict[str, Any]()
    for place, k in enumerate(chosen):
        ax = _draw(eq, k, floors, levels, axes_or_new(figure.add_subplot(rows, columns, place + 1)))
        ax.tick_params(labelsize="small")
        if place + columns >= len(chosen):
            ax.set_xlabel("Subchannel")
        handles, labels = ax.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    names = sorted(legend)
    figure.legend(
        [legend[name] for name in names], names, loc="outside lower center", ncols=5, frameon=False, fontsize="small"
    )
    part = f" ({len(chosen)} of {game.links} links)" if len(chosen) < game.links else ""
    gap = f", Nash gap {eq.certificate.nash_gap:.1%}" if eq.status is Status.APPROXIMATE else ""
    figure.suptitle(
        ("Waterfilling at the equilibrium" if eq.solved else f"Best point found: NOT an equilibrium{gap}") + part
    )
    return figure


def _levels(eq: Equilibrium) -> Array | None:
    if eq.game.has_custom:  # Their multipliers leave no level to speak of.
        return None
    with np.errstate(divide="ignore"):
        return 1 / Linearisation(game_data(eq.game), eq.power, eq._point.prices).marginal_price


def _draw(eq: Equilibrium, k: int, floors: Array, levels: Array | None, ax: Axes) -> Axes:
    game, floor, power = eq.game, floors[k], eq.power[k]
    edges, wet = np.arange(game.subchannels + 1) - 0.5, power > 1e-7 * power.max()
    surface = (floor + power)[wet].max() if wet.any() else 2 * floor.min()
    # Where the water is a thin film on a high floor, start the axis just below it.
    bottom = max(floor.min() - 2 * (surface - floor.min()), 0.0)
    top = surface + 0.45 * (surface - bottom)
    ground, objective = np.minimum(floor, 2 * top), str(game.objectives[k])
    ax.stairs(ground, edges, fill=True, color="0.82", linewidth=0, label="floor")
    ax.stairs(
        ground + power,
        edges,
        baseline=ground,
        fill=True,
        color=OF_OBJECTIVE.get(objective, PURPLE),
        linewidth=0,
        label=f"power ({objective.replace('_', ' ')} link)",
    )
    if levels is not None:
        ax.stairs(
            np.minimum(levels[k], 2 * top),
            edges,
            baseline=None,
            color="black",
            linestyle="--",
            linewidth=1,
            label="level",
        )
    mask = game.limits.mask[k]
    if np.isfinite(mask).any():
        ax.hlines(np.minimum(ground + mask, 2 * top), edges[:-1], edges[1:], color=RED, linewidth=1.5, label="mask")
    ax.set(xlim=(edges[0], edges[-1]), ylim=(bottom, top))
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_locator(MaxNLocator(4))
    if bottom < 0.99 * top:
        ax.yaxis.set_major_formatter(EngFormatter("W"))
    else:
        ax.set_ylabel("W")
    name = f"Link {k}" + (f" ({printable(game.labels[k])[:20]})" if game.labels else "")
    title = f"{name}: {EngFormatter('W', places=1)(power.sum())}{', in outage' if eq.outage[k] else ''}"
    ax.set_title(title, fontsize="medium", parse_math=False)
    return ax
