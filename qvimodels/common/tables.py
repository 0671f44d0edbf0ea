"""Tables that print well in a terminal and in a notebook."""

import html
from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()


class Printable:
    """Gives a report its text and HTML forms from one `Table`."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, header, rows, notes = self._table()
        cells = [list(header), *([_cell(value) for value in row] for row in rows)]
        columns = range(len(header))
        widths = [max(len(row[c]) for row in cells) for c in columns]
        pads = [str.ljust if all(isinstance(row[c], str) for row in rows) else str.rjust for c in columns]
        body = ["  ".join(pads[c](row[c], widths[c]) for c in columns).rstrip() for row in cells]
        parts = [printable(title), "\n".join(body) if rows else "", "\n".join(map(printable, notes))]
        return "\n\n".join(part for part in parts if part)

    def _repr_html_(self) -> str:
        title, header, rows, notes = self._table()
        head = "".join(f"<th>{html.escape(name)}</th>" for name in header)
        body = "".join(
            "<tr>" + "".join(f"<td>{html.escape(_cell(value))}</td>" for value in row) + "</tr>" for row in rows
        )
        foot = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>" if rows else ""
        return f"<div><p><b>{html.escape(title)}</b></p>{table}{foot}</div>"


def printable(text: str) -> str:
    """``text`` with control characters spelled out, so that a label cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.1e}" if 0 < abs(value) < 1e-6 else f"{value:.5g}"
    return printable(str(value))
