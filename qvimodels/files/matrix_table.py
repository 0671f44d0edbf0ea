"""Channels as a K x K matrix of text, with or without labels along its sides."""

from qvimodels.common.errors import InputError
from qvimodels.files.axes import RX, TX
from qvimodels.files.grid import ChannelTable, Row, cell_numbers
from qvimodels.files.labels import canonical, ranks, shown
from qvimodels.files.numerals import is_number
from qvimodels.files.orientation import matrix_axes
from qvimodels.files.scales import Wording


def read_matrix(rows: list[Row], axes: tuple[str, ...] | None, delimiter: str, title: str) -> ChannelTable:
    top, width = [canonical(cell) for cell in rows[0].cells], max(len(row.cells) for row in rows)
    counts = [[str(first + k) for k in range(len(rows) - 1)] for first in (0, 1)]
    numbered = len(rows) > 1 and (top in counts or (top[1:] in counts and not is_number(top[0])))
    headed = numbered or not any(map(is_number, top))
    body = rows[headed:]
    if not body:
        raise InputError("it has a heading but no rows.")
    for row in body:
        if len(row.cells) != width:
            raise InputError(f"line {row.line} has {len(row.cells)} cells, but others have {width}. Is it truncated?")
    heads = [""] * (width - len(top)) + top if headed else [""] * width
    columns = [[row.cells[column] for row in body] for column in range(width)]
    # Columns of words are labels or remarks. A first column of numbers is labels only under a corner cell.
    side = [column for column, cells in enumerate(columns) if any(cells) and not any(map(is_number, cells))]
    if not side and headed and width == len(body) + 1 and (not heads[0] or heads[1:] == [*map(canonical, columns[0])]):
        side = [0]
    kept = [column for column in range(width) if column not in side and any(columns[column])]
    if len(kept) != len(body):
        raise InputError(
            f"it has {len(body)} rows of {len(kept)} numbers, so it is no K x K matrix. Is it truncated? A long "
            "table needs the headings rx, tx, subchannel and gain, or --axes to name the columns before the value. For "
            "one flattened draw on each row, pass --axes draw,rx*tx."
        )
    labels = [heads[column] for column in kept] if headed else None
    top, names = list(labels or ()), []
    if side:
        candidates = [[*map(canonical, columns[column])] for column in side]
        names = next((each for each in candidates if set(each) == set(labels or ())), candidates[0])
        if len(set(names)) < len(names):
            raise InputError("two rows have the same label. Duplicate rows are refused.")
        kept, labels = [kept[place] for place in _partners(names, labels)], names
    values, decibels = cell_numbers([(row.line, row.cells[column]) for row in body for column in kept], delimiter)
    corner = heads[side[0]] if side else ""
    axes = matrix_axes(axes, f"{title} ; {corner}", corner, names, top)
    terms = [Wording(label, "title").terms() for label in top] or [set()]  # As in "Tx 1 (dB)", or a title in two cells.
    common = set.union(*terms) if any("db" in each for each in terms) else set.intersection(*terms)
    said = " ; ".join([title, corner, *sorted(common), "dB" * decibels])
    wording = Wording(said, "heading" if decibels else "title")
    both = {RX: tuple(labels or ()), TX: tuple(labels or ())}
    return ChannelTable(values.reshape(len(body), -1), axes, shown(labels), wording, "a matrix", both)


def _partners(rows: list[str], columns: list[str] | None) -> list[int]:
    """The column of each row's own link: the one of the same name or number, or else of the same place."""
    if columns and set(rows) == set(columns):
        return [columns.index(label) for label in rows]
    down, across = list(ranks(rows).values()), list(ranks(columns or []).values())
    return (
        [across.index(rank) for rank in down]
        if len(across) == len(rows) and set(down) == set(across)
        else list(range(len(rows)))
    )
