"""A sweep's means, with their confidence bands."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qvimodels.plots.figures import MARKERS, OWN, PALETTE, add_legend, axes_or_new

_WHO = "allocation"
_BASELINES = {"optimum_": "optimum", "wmmse_": "WMMSE", "": "equilibrium", "uniform_": "uniform power"}
_AXIS_LABELS = {
    _WHO: "",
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
    "energy_share": "Share of energy links",
}


def confidence_bands(
    summary: Mapping[str, Any],
    parameters: Sequence[str],
    metric: str = "sum_rate",
    label: str | None = None,
    ax: Axes | None = None,
    *,
    units: Mapping[str, str] | None = None,
) -> Axes:
    """A metric of a sweep's ``summary`` against the first of ``parameters``, a line for each value of the rest.

    ``units`` names the unit of each parameter whose column is not in SI units.
    """
    units = units or {}
    widen, ax = ax is None or ax.get_gid() == OWN, axes_or_new(ax)
    mean, low, high = (np.asarray(summary[metric + end], dtype=float) for end in ("", "_low", "_high"))
    x = np.asarray(summary[parameters[0]]) if parameters else np.array(["all draws"])
    series = [
        ", ".join(_entry(name, np.asarray(summary[name])[row], units) for name in parameters[1:])
        for row in range(len(x))
    ]
    numeric = x.dtype.kind in "iuf"
    x = x if numeric else x.astype(str)
    for place, name in enumerate(dict.fromkeys(series)):
        rows = np.flatnonzero(np.array(series) == name)
        rows = rows[np.argsort(x[rows])] if numeric else rows
        colour, dashes = PALETTE[place % len(PALETTE)], ("-", "--", ":")[place // len(PALETTE) % 3]
        style: dict[str, Any] = {
            "color": colour,
            "marker": MARKERS[place % len(MARKERS)],
            "markersize": 8 if name.startswith("optimum") else 4,  # WMMSE often lies on top of it.
            "label": name,
        }
        if numeric and len(rows) > 1:
            ax.fill_between(
                x[rows], low[rows], high[rows], color=colour, alpha=0.22 if len(set(series)) <= 4 else 0.07, linewidth=0
            )
            ax.plot(x[rows], mean[rows], linestyle=dashes, linewidth=1.2, **style)
        else:
            ax.errorbar(x[rows], mean[rows], (high - mean)[rows], linestyle="none", capsize=3, **style)
    across = parameters[0] if parameters else ""
    xlabel = _AXIS_LABELS.get(across, across)
    xlabel = f"{xlabel.split(' (')[0]} ({units[across]})" if across in units else xlabel
    if numeric and 0 < 50 * x.min() <= x.max() and "(db" not in xlabel.lower():
        ax.set_xscale("log")
    ax.set(xlabel=xlabel, ylabel=label or metric)
    approximate = int(np.sum(summary["approximate"])) if "approximate" in summary else 0
    unsolved = int(np.sum(summary["draws"]) - np.sum(summary["solved"])) - approximate
    left_out = f"; {approximate:,} approximate" * bool(approximate) + f"; {unsolved:,} unsolved left out" * bool(
        unsolved
    )
    ax.set_title(f"Means of {int(np.max(summary['draws'])):,} draws, with 95% intervals{left_out}", fontsize="small")
    ax.grid(alpha=0.25)
    if parameters[1:]:
        add_legend(ax, widen=widen)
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
    prefixes = {prefix: name for prefix, name in _BASELINES.items() if prefix + metric in summary}
    counts = [name for name in ("draws", "solved", "approximate") if name in summary]
    stacked = {name: np.tile(summary[name], len(prefixes)) for name in parameters}
    stacked |= {name: np.asarray(summary[name]) for name in counts}
    stacked[_WHO] = np.repeat(list(prefixes.values()), len(summary["draws"]))
    for end in "", "_low", "_high":
        stacked[metric + end] = np.concatenate([summary[prefix + metric + end] for prefix in prefixes])
    return confidence_bands(stacked, [*parameters[:1], _WHO, *parameters[1:]], metric, label, ax, units=units)


def _entry(name: str, value: Any, units: Mapping[str, str]) -> str:
    return str(value) if name == _WHO else f"{name} = {_short(value)} {units.get(name, '')}".strip()


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
