"""A sweep's means, with their confidence bands."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from qvimodels.plots.figures import FEW_CURVES, MARKERS, PALETTE, RESIZABLE, add_legend, axes_or_new

_ALLOCATION = "allocation"  # the parameter that `baselines` adds; it names the equilibrium or a baseline
_ALLOCATION_OF_PREFIX = {"optimum_": "optimum", "wmmse_": "WMMSE", "": "equilibrium", "uniform_": "uniform power"}
_AXIS_LABELS = {
    _ALLOCATION: "",
    "sir_db": "SIR (dB)",
    "snr_db": "SNR (dB)",
    "budget": "Budget (W)",
    "circuit_power": "Circuit power (W)",
    "noise": "Noise (W)",
    "cap": "Interference cap (W)",
    "mask": "Mask (W)",
    "shared_budget": "Shared budget (W)",
    "price": "Price (bit/s per W)",
    "min_rate": "Minimum rate (bit/s)",
    "bandwidth": "Bandwidth (Hz)",
    "self_interference": "Self-interference",
    "added self_interference": "Added self-interference",
    "access_points": "Access points",
    "pilots": "Pilots",
    "pilot_power": "Pilot power (W)",
    "rate_model": "Rate model",
    "energy_share": "Share of energy links",
}
_LINE_STYLES = ("-", "--", ":")  # the next one each time that the colours run out
_LONGEST_LEVEL_TICK = 14  # characters. Longer ones, such as formulas, are slanted so that they do not overlap.
_LOG_AXIS_RATIO = 50  # Positive values that span this factor get a logarithmic axis, unless they are decibels.


def confidence_bands(
    summary: Mapping[str, Any],
    parameters: Sequence[str],
    metric: str = "sum_rate",
    label: str | None = None,
    ax: Axes | None = None,
    *,
    units: Mapping[str, str] | None = None,
) -> Axes:
    """The mean of a sweep's metric, with its 95% interval, against the first parameter.

    Parameters
    ----------
    summary : mapping
        `SweepResult.summary`, or the columns of ``summary.csv``.
    parameters : sequence of str
        The grid's keys. The first runs along the axis, and each combination of the others gets a curve.
    metric : str
        The column of the means.
    label : str, optional
        Of the vertical axis; by default ``metric``.
    units : mapping, optional
        The unit of each parameter whose column is not in SI units.
    """
    units = units or {}
    may_widen = ax is None or ax.get_gid() == RESIZABLE
    ax = axes_or_new(ax)
    x = np.asarray(summary[parameters[0]]) if parameters else np.array(["all draws"])
    if not _is_numeric(x):
        x = x.astype(str)
    curve_of_row = [_curve_label(summary, parameters[1:], row, units) for row in range(len(x))]
    _draw_curves(ax, x, summary, metric, curve_of_row)

    xlabel = _axis_label(parameters[0], units) if parameters else ""
    if _is_numeric(x) and 0 < _LOG_AXIS_RATIO * x.min() <= x.max() and "(db" not in xlabel.lower():
        ax.set_xscale("log")
    if not _is_numeric(x) and max(map(len, x)) > _LONGEST_LEVEL_TICK:
        ax.tick_params(axis="x", labelrotation=20, labelsize="small")
    ax.set(xlabel=xlabel, ylabel=label or metric)
    ax.set_title(_title(summary), fontsize="small")
    ax.grid(alpha=0.25)
    if len(parameters) > 1:
        add_legend(ax, widen=may_widen)
    return ax


def baselines(
    summary: Mapping[str, Any],
    parameters: Sequence[str],
    metric: str = "sum_rate",
    label: str | None = None,
    ax: Axes | None = None,
    *,
    units: Mapping[str, str] | None = None,
) -> Axes:
    """As `confidence_bands`, with a line for the equilibrium and one for each baseline that the study has."""
    present = {prefix: name for prefix, name in _ALLOCATION_OF_PREFIX.items() if prefix + metric in summary}
    grid_points = len(summary["draws"])
    stacked = {name: np.tile(summary[name], len(present)) for name in parameters}
    stacked[_ALLOCATION] = np.repeat(list(present.values()), grid_points)
    for column in metric, f"{metric}_low", f"{metric}_high":
        stacked[column] = np.concatenate([summary[prefix + column] for prefix in present])
    # The counts are not repeated, since the title adds them up.
    stacked |= {name: np.asarray(summary[name]) for name in ("draws", "solved", "approximate") if name in summary}
    with_allocation = [*parameters[:1], _ALLOCATION, *parameters[1:]]
    return confidence_bands(stacked, with_allocation, metric=metric, label=label, ax=ax, units=units)


def _is_numeric(column: NDArray[Any]) -> bool:
    return column.dtype.kind in "iuf"


def _draw_curves(ax: Axes, x: NDArray[Any], summary: Mapping[str, Any], metric: str, curve_of_row: list[str]) -> None:
    """A line in a band for each curve; or error bars, where ``x`` is text or the curve has one point."""
    mean = np.asarray(summary[metric], dtype=float)
    low = np.asarray(summary[f"{metric}_low"], dtype=float)
    high = np.asarray(summary[f"{metric}_high"], dtype=float)
    curves = list(dict.fromkeys(curve_of_row))
    band_opacity = 0.22 if len(curves) <= FEW_CURVES else 0.07
    for index, curve in enumerate(curves):
        rows = np.flatnonzero(np.array(curve_of_row) == curve)
        style = _marker_style(index, curve)
        if _is_numeric(x) and len(rows) > 1:
            rows = rows[np.argsort(x[rows])]
            line_style = _LINE_STYLES[index // len(PALETTE) % len(_LINE_STYLES)]
            ax.fill_between(x[rows], low[rows], high[rows], color=style["color"], alpha=band_opacity, linewidth=0)
            ax.plot(x[rows], mean[rows], linestyle=line_style, linewidth=1.2, **style)
        else:
            ax.errorbar(x[rows], mean[rows], yerr=(high - mean)[rows], linestyle="none", capsize=3, **style)


def _marker_style(index: int, curve: str) -> dict[str, Any]:
    return {
        "color": PALETTE[index % len(PALETTE)],
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 8 if curve.startswith("optimum") else 4,  # WMMSE often lies on top of it.
        "label": curve,
    }


def _curve_label(summary: Mapping[str, Any], parameters: Sequence[str], row: int, units: Mapping[str, str]) -> str:
    """Such as ``"WMMSE, budget = 20 dBm"``."""
    parts = []
    for name in parameters:
        value = np.asarray(summary[name])[row]
        text = f"{value:.4g}" if isinstance(value, float) else str(value)
        if name != _ALLOCATION:
            text = f"{name} = {text} {units.get(name, '')}".strip()
        parts.append(text)
    return ", ".join(parts)


def _axis_label(parameter: str, units: Mapping[str, str]) -> str:
    label = _AXIS_LABELS.get(parameter, parameter)
    if parameter not in units:
        return label
    without_unit, _, _ = label.partition(" (")
    return f"{without_unit} ({units[parameter]})"


def _title(summary: Mapping[str, Any]) -> str:
    approximate = int(np.sum(summary["approximate"])) if "approximate" in summary else 0
    unsolved = int(np.sum(summary["draws"]) - np.sum(summary["solved"])) - approximate
    title = f"Means of {int(np.max(summary['draws'])):,} draws, with 95% intervals"
    if approximate:
        title += f"; {approximate:,} approximate"
    if unsolved:
        title += f"; {unsolved:,} unsolved left out"
    return title
