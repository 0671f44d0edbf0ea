"""Tables that print well in a terminal and in a notebook."""

import html
from collections.abc import Sequence
from typing import NamedTuple

# Jupyter would typeset what lies between two dollar signs. These classes stop MathJax 2 and MathJax 3.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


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
        return as_html(self._table())


def as_html(table: Table) -> str:
    """The table for a notebook. All that it holds stays text, whoever wrote it."""
    title = _element("p", _element("b", _escaped(table.title)))
    head = _element("thead", _html_row("th", table.header))
    body = _element("tbody", "".join(_html_row("td", row) for row in table.rows))
    grid = _element("table", head + body) if table.rows else ""
    notes = "".join(_element("p", _escaped(note)) for note in table.notes)
    return f'<div class="{_NO_MATHEMATICS}">{title}{grid}{notes}</div>'


def _html_row(tag: str, values: Sequence[object]) -> str:
    return _element("tr", "".join(_element(tag, _escaped(value)) for value in values))


def _element(tag: str, content: str) -> str:
    return f"<{tag}>{content}</{tag}>"


def _escaped(value: object) -> str:
    return html.escape(_cell(value))


def printable(text: str) -> str:
    """``text`` with control characters spelled out, so that a label cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.1e}" if 0 < abs(value) < 1e-6 else f"{value:.5g}"
    return printable(str(value))
