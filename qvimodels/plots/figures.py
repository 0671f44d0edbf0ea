"""What all the pictures share: colours, new axes, and saving."""

import logging
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qvimodels.files.access import atomic, require_writable

# Okabe and Ito's palette, which survives colour blindness and grey print.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
PALETTE = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "black")
MARKERS = "os^Dv<>"
OF_OBJECTIVE = {"rate": BLUE, "energy": GREEN, "power": ORANGE, "priced_rate": SKY}
PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_SIZE = (5.2, 3.7)


def new_axes() -> Axes:
    """Axes for a file. They are unknown to pyplot, so no window opens and nothing is left to close."""
    return Figure(figsize=_SIZE, layout="constrained").add_subplot()


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=_SIZE, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def save(figure: Any, *paths: Path) -> None:
    # Embedding a font makes fontTools complain of the blank dates in Matplotlib's own fonts.
    logging.getLogger("fontTools.ttLib.tables._h_e_a_d").setLevel(logging.ERROR)
    for path in paths:
        require_writable(path, PICTURE_SUFFIXES)
        kind = path.suffix.lower()[1:]
        undated: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
        # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
        with atomic(path) as file, matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(file, format=kind, dpi=160, metadata=undated.get(kind))
