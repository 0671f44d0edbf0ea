"""The distribution (CDF) of the links' rates over many draws."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.tables import printable
from qvimodels.common.validation import Array
from qvimodels.plots.figures import BLUE, GREEN, ORANGE, PALETTE, PURPLE, RED, SKY, axes_or_new


class _Style(NamedTuple):
    label: str
    colour: str
    line: str = "-"
    width: float = 1.3  # points


_UNDERNEATH = 3.5  # the width of a curve on which another often lies: full power, and WMMSE
_PALE_BLUE = "#B3D5E8"
_PALE_ORANGE = "#F7DDA6"
_STYLES = {  # by the names of a study's allocations; a goal has its colour in every picture
    "uniform": _Style("full power", "silver", width=_UNDERNEATH),
    "equilibrium": _Style("equilibrium", "black"),
    "wmmse_sum_rate": _Style("WMMSE, sum rate", _PALE_BLUE, width=_UNDERNEATH),
    "wmmse_network_efficiency": _Style("WMMSE, network efficiency", _PALE_ORANGE, width=_UNDERNEATH),
    "optimum_sum_rate": _Style("max sum rate", BLUE),
    "optimum_network_efficiency": _Style("max network efficiency", ORANGE),
    "optimum_least_rate": _Style("max-min rate", RED),
    "optimum_geometric_mean_rate": _Style("max product of rates", GREEN),
    "optimum_geometric_mean_sinr": _Style("max product of SINRs", PURPLE, "--"),
    "optimum_sum_efficiency": _Style("max sum of efficiencies", SKY, "-."),
}
_MOST_STEPS = 2000  # of a curve. It is then within 0.0005 of the exact one, and a PDF stays small.
_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3}
_PANEL_SIZE = (3.4, 2.7)  # inches, among several
_SINGLE_SIZE = (5.2, 3.7)
_MOST_IN_ONE_ROW = 3  # panels
_MOST_SQUEEZE = 4
_TITLE_WIDTH = 44  # characters that fit above a panel


def rate_cdf(
    rates: Mapping[str, ArrayLike],
    ax: Axes | None = None,
    *,
    notes: Mapping[str, str] | None = None,
    per_hertz: bool = False,
    title: str = "",
) -> Axes:
    """For each allocation, the share of the links, over all the draws, that have at most each rate.

    Parameters
    ----------
    rates : mapping of (draws, links)
        In bit/s, by the names of the allocations, such as `LinkRates.rates` or ``{"mine": batch.rate}``.
        A draw with NaN is unsolved: its rates count as 0, and the legend says how many there are.
    notes : mapping, optional
        A remark on some of the allocations, for the legend.
    per_hertz : bool
        Label the rates as bit/s/Hz.
    title : str
        It stands before the counts of draws and links.
    """
    arrays = _checked(rates)
    own_figure = ax is None
    ax = axes_or_new(ax)
    lines = _draw(ax, arrays, per_hertz=per_hertz, title=title)
    labels = _labels([arrays], notes or {})
    if own_figure:
        _add_legend_beside(ax.get_figure(root=True), lines, labels)
    else:
        ax.legend(lines, labels, fontsize="small", frameon=False, loc="lower right")
    return ax


def rate_cdf_figure(
    panels: Sequence[tuple[str, Mapping[str, Array]]], *, notes: Mapping[str, str], per_hertz: bool, heading: str
) -> Figure:
    """A `rate_cdf` for each title and its rates, which all have the same allocations. One legend counts for all."""
    columns = len(panels) if len(panels) <= _MOST_IN_ONE_ROW else math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    width, height = _SINGLE_SIZE if len(panels) == 1 else _PANEL_SIZE
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    for index, (title, rates) in enumerate(panels):
        ax = axes_or_new(figure.add_subplot(rows, columns, index + 1))
        lines = _draw(ax, rates, per_hertz=per_hertz, title=title)
    _share_rate_axis(figure.axes)
    if heading:
        figure.suptitle(heading, fontsize="medium")
    _add_legend_beside(figure, lines, _labels([rates for _, rates in panels], notes))
    return figure


def _share_rate_axis(panels: list[Axes]) -> None:
    """Give them all the widest range, unless that would squeeze some panel."""
    ranges = sorted((ax.get_xlim() for ax in panels), key=lambda limits: limits[1])
    if ranges[-1][1] <= _MOST_SQUEEZE * ranges[0][1]:
        for ax in panels:
            ax.set_xlim(ranges[-1])


def _checked(rates: Any) -> dict[str, Array]:
    if not isinstance(rates, Mapping) or not rates:
        raise InputError('rates must map names to arrays, as in {"equilibrium": batch.rate}. A LinkRates has plot().')
    arrays = {}
    for name, given in rates.items():
        what = f"rates[{name!r}]"
        array = np.atleast_2d(check.numeric(what, given)).astype(np.float64)
        if array.ndim != 2 or not array.size:
            raise InputError(f"{what} has shape {array.shape}, but must be (draws, links).")
        check.refuse_where(what, array, (array < 0) | np.isinf(array), "a rate is finite and not negative.")
        arrays[name] = array
    return arrays


def _draw(ax: Axes, rates: Mapping[str, Array], *, per_hertz: bool, title: str) -> list[Line2D]:
    lines = []
    highest = 0.0
    for index, (name, values) in enumerate(rates.items()):
        x, share = _steps(values)
        style = _style(name, index)
        look: dict[str, Any] = {"color": style.colour, "linestyle": style.line, "linewidth": style.width}
        if style.width == _UNDERNEATH:
            look["zorder"] = Line2D.zorder - 0.1
        lines += ax.step(x, share, where="post", label=style.label, **look)
        highest = max(highest, x[-1])

    prefix = next((name for name, size in _PREFIXES.items() if highest >= size), "")
    unit = _PREFIXES.get(prefix, 1.0)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{rate / unit:g}"))
    ax.set_xlabel(f"Rate of a link ({prefix}bit/s{'/Hz' if per_hertz else ''})")
    ax.set(ylabel="CDF", ylim=(0, 1.01))
    shapes = {values.shape for values in rates.values()}
    counts = "{:,} draws of {:,} links".format(*shapes.pop()) if len(shapes) == 1 else ""
    ax.set_title("\n".join(filter(None, (*_title_lines(title), counts))), fontsize="small")
    ax.grid(alpha=0.25)
    return lines


def _steps(rates: Array) -> tuple[Array, Array]:
    """The corners of the empirical CDF, from the origin. The links of an unsolved draw count as 0."""
    ordered = np.sort(np.where(_unsolved(rates)[:, None], 0.0, rates), axis=None)
    ranks = np.unique(np.linspace(1, ordered.size, min(ordered.size, _MOST_STEPS + 1)).round().astype(int))
    return np.append(0.0, ordered[ranks - 1]), np.append(0.0, ranks / ordered.size)


def _unsolved(rates: Array) -> Any:
    return np.isnan(rates).any(axis=1)


def _style(name: str, index: int) -> _Style:
    return _STYLES.get(name, _Style(_as_text(str(name)), PALETTE[index % len(PALETTE)]))


def _labels(panels: Sequence[Mapping[str, Array]], notes: Mapping[str, str]) -> list[str]:
    """Such as ``"equilibrium (3 unsolved, shown as 0)"``."""
    labels = []
    for index, name in enumerate(panels[0]):
        remarks = [_as_text(notes[name])] if name in notes else []
        if unsolved := sum(int(_unsolved(rates[name]).sum()) for rates in panels):
            remarks.append(f"{unsolved:,} unsolved, shown as 0")
        label = _style(name, index).label
        labels.append(f"{label} ({'; '.join(remarks)})" if remarks else label)
    return labels


def _add_legend_beside(figure: Any, lines: list[Line2D], labels: list[str]) -> None:
    legend = figure.legend(lines, labels, fontsize="small", frameon=False, loc="outside right center")
    figure.set_figwidth(figure.get_figwidth() + legend.get_window_extent().width / figure.dpi)


def _title_lines(title: str) -> list[str]:
    """Broken only after commas, so that a value keeps its unit."""
    first, *others = title.split(", ")
    lines = [first]
    for part in others:
        if len(f"{lines[-1]}, {part}") <= _TITLE_WIDTH:
            lines[-1] += f", {part}"
        else:
            lines[-1] += ","
            lines.append(part)
    return [_as_text(line) for line in lines]


def _as_text(text: str) -> str:
    """Matplotlib would typeset what lies between two dollar signs."""
    return printable(text).replace("$", r"\$")
