"""What all the pictures share: colours, new axes, and saving."""

import io
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from qvimodels.files.disk.access import atomic, require_writable

# Okabe and Ito's palette, which survives colour blindness and grey print.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
PALETTE = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "black")
MARKERS = "os^Dv<>"
COLOUR_OF_OBJECTIVE = {"rate": BLUE, "energy": GREEN, "power": ORANGE, "priced_rate": SKY}

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps")
RESIZABLE = "qvimodels"  # the gid of axes whose figure is ours to resize
FEW_CURVES = 4  # With more, the legend goes beside the axes, and bands are fainter.
UNUSED_POWER_SHARE = 1e-7  # of a link's power; a subchannel with no more is drawn as unused

_SIZE = (5.2, 3.7)  # inches
_DOTS_PER_INCH = 160
_LEGEND_ROWS = 16  # in each column of a legend beside the axes
# Publishers refuse the Type 3 fonts that Matplotlib embeds by default. Type 42 is TrueType.
_TRUETYPE_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
_METADATA_WITHOUT_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


class StandaloneFigure(Figure):
    """A figure that pyplot does not know, and that a notebook shows when it is the value of a cell.

    Jupyter learns to show a plain `Figure` only once pyplot has drawn something.
    """

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_axes() -> Axes:
    """Axes for a file. They are unknown to pyplot, so no window opens and nothing is left to close."""
    return Figure(figsize=_SIZE, layout="constrained").add_subplot(gid=RESIZABLE)


def add_legend(ax: Axes, *, widen: bool) -> None:
    """Among the curves while they are few, and beside them otherwise, where the figure may ``widen`` to hold it."""
    _, labels = ax.get_legend_handles_labels()
    if len(labels) <= FEW_CURVES:
        ax.legend(fontsize="small", frameon=False)
        return
    columns = math.ceil(len(labels) / _LEGEND_ROWS)
    legend = ax.legend(fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1.01, 0.5), ncols=columns)
    figure = ax.get_figure(root=True)
    if widen and figure:
        figure.set_figwidth(figure.get_figwidth() + legend.get_window_extent().width / figure.dpi)


def axes_or_new(ax: Axes | None) -> Axes:
    """``ax``, or new axes that pyplot can show; either way without the top and right of the frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=_SIZE, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def save(figure: Any, *paths: Path) -> None:
    """Write ``figure`` to each path, in the format of its suffix."""
    # Embedding a font makes fontTools complain of the blank dates in Matplotlib's own fonts.
    logging.getLogger("fontTools.ttLib.tables._h_e_a_d").setLevel(logging.ERROR)
    logging.getLogger("matplotlib.backends.backend_ps").setLevel(logging.ERROR)  # EPS has no transparency.
    for path in paths:
        require_writable(path, PICTURE_SUFFIXES)
        kind = path.suffix.lower().removeprefix(".")
        colours = _opaque(figure) if kind == "eps" else nullcontext()
        with colours, atomic(path) as file, matplotlib.rc_context(_TRUETYPE_FONTS):
            figure.savefig(file, format=kind, dpi=_DOTS_PER_INCH, metadata=_METADATA_WITHOUT_DATE.get(kind))


@contextmanager
def _opaque(figure: Any) -> Iterator[None]:
    """Meanwhile, give each translucent patch the colour that it has on white: ``1 - alpha * (1 - rgb)``."""
    originals = {
        patch: {"alpha": patch.get_alpha(), "facecolor": patch.get_facecolor()}
        for patch in figure.findobj(_is_translucent_patch)
    }
    for patch, original in originals.items():
        rgb = to_rgba_array(original["facecolor"])[:, :3].squeeze()
        patch.set(alpha=None, facecolor=1 - original["alpha"] * (1 - rgb))
    try:
        yield
    finally:
        for patch, original in originals.items():
            patch.set(**original)


def _is_translucent_patch(artist: Any) -> bool:
    alpha = artist.get_alpha()
    return hasattr(artist, "set_facecolor") and alpha is not None and 0 < alpha < 1
