"""Tables that print well in a terminal and in a notebook."""

import html
from collections.abc import Sequence
from typing import NamedTuple

# Jupyter would typeset what lies between two dollar signs. These classes stop MathJax 2 and MathJax 3.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"
_SHORT_BELOW = 1e-6  # A number smaller than this is shown to two digits, and any other to five.


class Table(NamedTuple):
    """A title, a grid of cells under a header, and lines of notes. Without rows, the header is left out too."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()


class Printable:
    """Gives a report its text and HTML forms from one `Table`."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return _as_text(self._table())

    def _repr_html_(self) -> str:
        return as_html(self._table())


def _as_text(table: Table) -> str:
    title = printable(table.title)
    grid = _text_grid(table) if table.rows else ""
    notes = "\n".join(printable(note) for note in table.notes)
    return "\n\n".join(part for part in (title, grid, notes) if part)


def _text_grid(table: Table) -> str:
    columns = [_aligned(heading, [row[index] for row in table.rows]) for index, heading in enumerate(table.header)]
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _aligned(heading: str, values: Sequence[object]) -> list[str]:
    """One column, padded to one width: text to the left, and numbers to the right."""
    cells = [heading, *(_cell(value) for value in values)]
    width = max(len(cell) for cell in cells)
    if all(isinstance(value, str) for value in values):
        return [cell.ljust(width) for cell in cells]
    return [cell.rjust(width) for cell in cells]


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
    return "".join(character if character.isprintable() else repr(character).strip("'") for character in text)


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.1e}" if 0 < abs(value) < _SHORT_BELOW else f"{value:.5g}"
    return printable(str(value))
