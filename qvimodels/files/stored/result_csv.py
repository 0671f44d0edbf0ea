"""A result as a CSV table, with a row for each link. The first row's last cell holds the rest of it, as JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.cooperative.optimum import Optimum
from qvimodels.coordinator.results import Equilibrium
from qvimodels.files.disk.access import read_text
from qvimodels.files.formats.cell_rows import CellRow, cell_numbers
from qvimodels.files.formats.delimited_text import split_rows
from qvimodels.files.notation.names import name_words
from qvimodels.files.stored.serialization import write_csv

SUBCHANNEL_ARRAYS = ("power", "sinr")  # (links, subchannels), in the columns power_0, power_1, ...
LINK_ARRAYS = ("rate", "efficiency")  # (links,)


def write_result_csv(
    path: Path, result: Equilibrium | Optimum, *, arrays: dict[str, Any], summary: dict[str, Any], record: str
) -> None:
    """Write the ``arrays`` by link, each value of the ``summary`` on every row, and the JSON ``record`` once."""
    game = result.game
    columns: dict[str, Any] = {
        "link": np.arange(game.links),
        "label": game.labels or "",
        "objective": list(map(str, game.objectives)),
        "budget": game.budget,
        "total_power": result.power.sum(axis=1),
    }
    for name in LINK_ARRAYS:
        columns[name] = arrays[name]
    if "utility" in arrays:
        columns["utility"] = arrays["utility"]
    for name in SUBCHANNEL_ARRAYS:
        for n, column in enumerate(arrays[name].T):
            columns[f"{name}_{n}"] = column
    columns |= summary
    if isinstance(result, Equilibrium) and game.limits.min_rate.any():
        columns["outage"] = result.outage
    columns["record"] = [record] + [""] * (game.links - 1)
    write_csv(path, columns)


def read_result_csv(path: Path) -> dict[str, Any]:
    """The record with its arrays, also after a spreadsheet has sorted the rows. A missing column is a KeyError."""
    rows, delimiter = split_rows(read_text(path).text)
    column_of, body = _columns_and_body(rows)
    place = column_of["record"]
    record = json.loads(next(row.cells[place] for row in body if len(row.cells) > place and row.cells[place]))

    def numbers(heading: str) -> NDArray[Any]:
        return cell_numbers(body, [column_of[heading]], delimiter).values.ravel()

    by_link = np.argsort(numbers("link"))
    subchannels = len(record["settings"]["noise"][0])
    for name in LINK_ARRAYS:
        record[name] = numbers(name)[by_link]
    for name in SUBCHANNEL_ARRAYS:
        columns = [numbers(f"{name}_{n}") for n in range(subchannels)]
        record[name] = np.array(columns).T[by_link]
    return record


def _columns_and_body(rows: list[CellRow]) -> tuple[dict[str, int], list[CellRow]]:
    """The column of each heading, and the rows below the headings. Titles may stand above those."""
    for place, row in enumerate(rows):
        headings = ["_".join(name_words(cell)) for cell in row.cells]
        if "record" in headings:
            return {heading: column for column, heading in enumerate(headings)}, rows[place + 1 :]
    raise KeyError("record")
