"""The paper's Figures 1 to 4. Each takes the columns of its CSV, as a mapping or a DataFrame."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qvimodels.plots.figures import BLUE, COLOUR_OF_OBJECTIVE, GREEN, MARKERS, ORANGE, PURPLE, RED, axes_or_new

Data = Mapping[str, Any]


class _Curve(NamedTuple):
    label: str
    colour: str
    marker: str


_CURVE_OF_SERIES = {
    "auto": _Curve('"auto" converges', GREEN, "^"),
    "best_response": _Curve("best response converges", ORANGE, "v"),
    "spa": _Curve("SPA converges", PURPLE, "D"),
    "ncp": _Curve("NCP converges", BLUE, "s"),
    "ncp_reaches_spa": _Curve("NCP reaches SPA's equilibrium", RED, "o"),
    "step_2kappa_defined": _Curve(r"the step $2\kappa$ is defined", "0.4", "x"),
}


def reply_geometry(data: Data, ax: Axes | None = None) -> Axes:
    """Figure 1: both kinds of best response, as projections of minus the floor on two subchannels.

    ``data`` has the columns of ``figure1.csv``, as `reproduce` writes it.
    """
    ax = axes_or_new(ax)
    columns = {name: np.asarray(data[name]) for name in data}
    budget = columns["budget"][0]
    ax.plot([0, budget], [budget, 0], color=BLUE, label=r"$h_k = 0$: the budget")
    for index in range(len(columns["strategy"])):
        row = {name: column[index] for name, column in columns.items()}
        if row["objective"] == "energy":
            _draw_efficiency_response(ax, row, budget)
        else:
            _draw_rate_response(ax, row)
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.axvline(0, color="0.6", linewidth=0.6)
    ax.set(xlabel="Power on subchannel 0", ylabel="Power on subchannel 1", aspect="equal")
    ax.set(xlim=(-0.75 * budget, 1.75 * budget), ylim=(-0.7 * budget, 1.1 * budget))
    ax.legend(fontsize="small", frameon=False, loc="upper right")
    return ax


def _draw_rate_response(ax: Axes, row: Data) -> None:
    """Minus the floor, and the line from there to its projection."""
    start = (-row["floor_0"], -row["floor_1"])
    end = (row["power_0"], row["power_1"])
    ax.plot(*zip(start, end, strict=True), color="0.3", linestyle=":", linewidth=1)
    ax.plot(*start, "ko", markersize=4)
    name = rf"$-\mathbf{{z}}_k({_symbol_of_others(row)})$"
    ax.annotate(name, xy=start, xytext=(-5, -2), textcoords="offset points", ha="right", va="top")
    _mark_response(ax, row, marker="s", label="best response for rate")


def _draw_efficiency_response(ax: Axes, row: Data, budget: float) -> None:
    """The line of the most efficient total power, and a shade over the rest of the budget."""
    total = row["power_0"] + row["power_1"]
    ax.fill([0, total, budget, 0], [total, 0, 0, budget], color="0.5", alpha=0.12, linewidth=0)
    line_style = "-" if row["strategy"] == 0 else "--"
    label = rf"$g_k(\cdot, {_symbol_of_others(row)}) = 0$"
    ax.plot([0, total], [total, 0], color=GREEN, linestyle=line_style, label=label)
    _mark_response(ax, row, marker="o", label="best response for efficiency")


def _mark_response(ax: Axes, row: Data, marker: str, label: str) -> None:
    """Only the first strategy's markers enter the legend."""
    colour = COLOUR_OF_OBJECTIVE[row["objective"]]
    in_legend = label if row["strategy"] == 0 else None
    ax.plot(row["power_0"], row["power_1"], marker, color=colour, zorder=3, label=in_legend)


def _symbol_of_others(row: Data) -> str:
    return r"\mathbf{p}_{-k}" if row["strategy"] == 0 else r"\mathbf{p}'_{-k}"


def _selected(data: Data, chosen: Any, names: tuple[str, ...]) -> Data:
    """The ``chosen`` rows of the named columns."""
    return {name: np.asarray(data[name])[chosen] for name in names}


def convergence_probability(data: Data, ax: Axes | None = None) -> Axes:
    """Figure 2: how often each method ends certified, against the SIR, with 95% Wilson intervals.

    ``data`` has the columns of ``figure2.csv``.
    """
    ax = axes_or_new(ax)
    for series, curve in _CURVE_OF_SERIES.items():
        rows = _selected(data, np.asarray(data["series"]) == series, ("sir_db", "probability", "low", "high"))
        ax.fill_between(rows["sir_db"], rows["low"], rows["high"], color=curve.colour, alpha=0.18, linewidth=0)
        ax.plot(
            rows["sir_db"],
            rows["probability"],
            color=curve.colour,
            marker=curve.marker,
            markersize=4,
            linewidth=1.2,
            label=curve.label,
        )
    ax.set(xlabel="SIR (dB)", ylabel="Probability", ylim=(-0.03, 1.03))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5]))
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small", frameon=False, loc="center right")
    return ax


def efficiency_dynamics(data: Data, ax: Axes | None = None) -> Axes:
    """Figure 3: each link's energy efficiency along Algorithm 3, from uniform power.

    ``data`` has the columns of ``figure3.csv``.
    """
    return _draw_dynamics(axes_or_new(ax), data, quantity="efficiency", ylabel="Energy efficiency (bit/J/Hz)")


def rate_dynamics(data: Data, ax: Axes | None = None) -> Axes:
    """Figure 4: each link's rate along Algorithm 3, from uniform power.

    ``data`` has the columns of ``figure4.csv``.
    """
    return _draw_dynamics(axes_or_new(ax), data, quantity="rate", ylabel="Rate, summed over subchannels (bit/s/Hz)")


def _draw_dynamics(ax: Axes, data: Data, *, quantity: str, ylabel: str) -> Axes:
    links = np.asarray(data["link"])
    drawn: Counter[str] = Counter()  # Links with one objective share a colour, so their markers must differ.
    for k in np.unique(links):
        rows = _selected(data, links == k, ("iteration", quantity, "objective"))
        objective = rows["objective"][0]
        ax.plot(
            rows["iteration"],
            rows[quantity],
            color=COLOUR_OF_OBJECTIVE[objective],
            linestyle="-" if objective == "energy" else "--",
            linewidth=1.2,
            marker=MARKERS[drawn[objective] % len(MARKERS)],
            markersize=3.5,
            label=f"{k}: {objective}",
        )
        drawn[objective] += 1
    ax.set(xlabel="Outer step (0 is uniform power)", ylabel=ylabel, ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(alpha=0.25)
    ax.legend(title="Link", fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax
