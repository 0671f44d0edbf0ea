"""What all the pictures share: colours, new axes, and saving."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from qvimodels.files.disk.access import atomic, require_writable

# Okabe and Ito's palette, which survives colour blindness and grey print.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
PALETTE = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "black")
MARKERS = "os^Dv<>"
OF_OBJECTIVE = {"rate": BLUE, "energy": GREEN, "power": ORANGE, "priced_rate": SKY}
PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps")
OWN = "qvimodels"  # marks axes whose figure is ours to resize
_SIZE = (5.2, 3.7)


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
    return Figure(figsize=_SIZE, layout="constrained").add_subplot(gid=OWN)


def add_legend(ax: Axes, *, widen: bool) -> None:
    """Among the curves while they are few, and beside them otherwise, where the figure may ``widen`` to hold it."""
    count = len(ax.get_legend_handles_labels()[1])
    if count <= 4:
        ax.legend(fontsize="small", frameon=False)
        return
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1.01, 0.5), "ncols": -(-count // 16)}
    legend = ax.legend(fontsize="small", frameon=False, **place)
    if widen and (figure := ax.get_figure(root=True)):
        figure.set_figwidth(figure.get_figwidth() + legend.get_window_extent().width / figure.dpi)


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=_SIZE, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


@contextmanager
def _opaque(figure: Any, needed: bool) -> Iterator[None]:
    """Give each translucent patch the colour that it has on white."""
    found = figure.findobj(lambda each: hasattr(each, "set_facecolor") and 0 < (each.get_alpha() or 1) < 1)
    before = [(each, each.get_alpha(), each.get_facecolor()) for each in found if needed]
    for each, alpha, colour in before:
        each.set(alpha=None, facecolor=1 - alpha * (1 - to_rgba_array(colour)[:, :3]).squeeze())
    try:
        yield
    finally:
        for each, alpha, colour in before:
            each.set(alpha=alpha, facecolor=colour)


def save(figure: Any, *paths: Path) -> None:
    # Embedding a font makes fontTools complain of the blank dates in Matplotlib's own fonts.
    logging.getLogger("fontTools.ttLib.tables._h_e_a_d").setLevel(logging.ERROR)
    logging.getLogger("matplotlib.backends.backend_ps").setLevel(logging.ERROR)  # EPS has no transparency.
    for path in paths:
        require_writable(path, PICTURE_SUFFIXES)
        kind = path.suffix.lower()[1:]
        undated: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
        # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
        with (
            _opaque(figure, kind == "eps"),
            atomic(path) as file,
            matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}),
        ):
            figure.savefig(file, format=kind, dpi=160, metadata=undated.get(kind))
