"""The paper's Figures 1 to 4. Each takes the columns of its CSV, as a mapping or a DataFrame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qvimodels.plots.figures import BLUE, GREEN, MARKERS, OF_OBJECTIVE, ORANGE, PURPLE, RED, axes_or_new

Data = Mapping[str, Any]
_SERIES = {
    "auto": ('"auto" converges', GREEN, "^"),
    "best_response": ("best response converges", ORANGE, "v"),
    "spa": ("SPA converges", PURPLE, "D"),
    "ncp": ("NCP converges", BLUE, "s"),
    "ncp_reaches_spa": ("NCP reaches SPA's equilibrium", RED, "o"),
    "step_2kappa_defined": (r"the step $2\kappa$ is defined", "0.4", "x"),
}


def reply_geometry(data: Data, ax: Axes | None = None) -> Axes:
    """Figure 1: both kinds of best response, as projections of minus the floor on two subchannels."""
    ax, column = axes_or_new(ax), {name: np.asarray(data[name]) for name in data}
    budget = column["budget"][0]
    ax.plot([0, budget], [budget, 0], color=BLUE, label=r"$h_k = 0$: the budget")
    for row, (strategy, objective) in enumerate(zip(column["strategy"], column["objective"], strict=True)):
        start = -column["floor_0"][row], -column["floor_1"][row]
        end = column["power_0"][row], column["power_1"][row]
        others = r"\mathbf{p}'_{-k}" if strategy else r"\mathbf{p}_{-k}"
        if objective == "energy":
            total = sum(end)
            ax.fill([0, total, budget, 0], [total, 0, 0, budget], color="0.5", alpha=0.12, linewidth=0)
            ax.plot(
                [0, total],
                [total, 0],
                color=GREEN,
                linestyle="--" if strategy else "-",
                label=rf"$g_k(\cdot, {others}) = 0$",
            )
        else:
            ax.plot(*zip(start, end, strict=True), color="0.3", linestyle=":", linewidth=1)
            ax.plot(*start, "ko", markersize=4)
            ax.annotate(
                rf"$-\mathbf{{z}}_k({others})$", start, (-5, -2), textcoords="offset points", ha="right", va="top"
            )
        label = None if strategy else f"reply for {'efficiency' if objective == 'energy' else 'rate'}"
        ax.plot(*end, "s" if objective == "rate" else "o", color=OF_OBJECTIVE[objective], zorder=3, label=label)
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.axvline(0, color="0.6", linewidth=0.6)
    ax.set(xlabel="Power on subchannel 0", ylabel="Power on subchannel 1", aspect="equal")
    ax.set(xlim=(-0.75 * budget, 1.75 * budget), ylim=(-0.7 * budget, 1.1 * budget))
    ax.legend(fontsize="small", frameon=False, loc="upper right")
    return ax


def convergence_probability(data: Data, ax: Axes | None = None) -> Axes:
    """Figure 2: how often each method ends certified, against the SIR, with 95% Wilson intervals."""
    ax = axes_or_new(ax)
    for series, (label, colour, marker) in _SERIES.items():
        rows = np.asarray(data["series"]) == series
        sir, probability, low, high = (
            np.asarray(data[name])[rows] for name in ("sir_db", "probability", "low", "high")
        )
        ax.fill_between(sir, low, high, color=colour, alpha=0.18, linewidth=0)
        ax.plot(sir, probability, color=colour, marker=marker, markersize=4, linewidth=1.2, label=label)
    ax.set(xlabel="SIR (dB)", ylabel="Probability", ylim=(-0.03, 1.03))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5]))
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small", frameon=False, loc="center right")
    return ax


def efficiency_dynamics(data: Data, ax: Axes | None = None) -> Axes:
    """Figure 3: each link's energy efficiency along Algorithm 3, from uniform power."""
    return _dynamics(data, "efficiency", "Energy efficiency (bit/J/Hz)", axes_or_new(ax))


def rate_dynamics(data: Data, ax: Axes | None = None) -> Axes:
    """Figure 4: each link's rate along Algorithm 3, from uniform power."""
    return _dynamics(data, "rate", "Rate, summed over subchannels (bit/s/Hz)", axes_or_new(ax))


def _dynamics(data: Data, name: str, label: str, ax: Axes) -> Axes:
    links, drawn = np.asarray(data["link"]), dict.fromkeys(OF_OBJECTIVE, 0)
    for k in np.unique(links):
        step, values, objectives = (np.asarray(data[column])[links == k] for column in ("iteration", name, "objective"))
        objective = objectives[0]
        ax.plot(
            step,
            values,
            color=OF_OBJECTIVE[objective],
            linestyle="-" if objective == "energy" else "--",
            linewidth=1.2,
            marker=MARKERS[drawn[objective] % len(MARKERS)],
            markersize=3.5,
            label=f"{k}: {objective}",
        )
        drawn[objective] += 1
    ax.set(xlabel="Outer step (0 is uniform power)", ylabel=label, ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(alpha=0.25)
    ax.legend(title="Link", fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax
