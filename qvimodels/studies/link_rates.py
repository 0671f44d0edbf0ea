"""The rate of each link in each draw of a study, under each allocation: the data of their distribution.

``rates.npz`` holds ``<allocation>_<i>``, (draws, links), for grid point ``i``; ``format_version``; and ``record``,
which is JSON with the ``allocations`` and, for each of the ``points``, the other fields of `LinkRates`.
"""

import json
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.status import Status
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.files.disk.access import PathLike, as_path, atomic, reading
from qvimodels.files.stored.npz_writing import write_joined, write_member
from qvimodels.files.stored.serialization import csv_bytes, json_ready, require_version
from qvimodels.studies.grid import GridPoint
from qvimodels.studies.store import LINK_RATES, Columns, Store
from qvimodels.studies.study import Block, Study
from qvimodels.studies.summary import PointSummary

RATES = "rates.npz"
RATES_FORMAT = 1
_PRINTED_PERCENTILES = (5, 50, 95)  # The first is the field's "95%-likely" rate.
_WRITTEN_PERCENTILES = range(101)


@dataclass(frozen=True, eq=False, repr=False)
class LinkRates(Printable):
    """The links' rates at one grid point of a study.

    A draw in which an allocation has no answer stays in its distribution, with a rate of 0 for every link.

    Attributes
    ----------
    rates : dict of (draws, links)
        In bit/s, for ``"uniform"`` (full power), ``"equilibrium"``, and each ``"wmmse_<metric>"`` and
        ``"optimum_<metric>"`` of the study. A draw without an answer is NaN.
    values : dict
        Those of the grid, in SI units.
    title : str
        The same, as the study writes them.
    unproved : dict
        For each optimum, the draws in which it is only the best found.
    approximate : int
        The draws whose equilibrium is only within the study's ``nash_gap``.
    per_hertz : bool
        Whether no bandwidth was given, so that the rates are in bit/s/Hz.
    """

    rates: dict[str, Array]
    values: dict[str, Any]
    title: str
    unproved: dict[str, int]
    approximate: int
    per_hertz: bool

    def percentile(self, allocation: str, percent: ArrayLike) -> Any:
        """The least rate that so many per cent of the links, over all the draws, do not exceed."""
        if allocation not in self.rates:
            raise unknown("allocation", allocation, self.rates)
        return np.percentile(np.nan_to_num(self.rates[allocation]), np.asarray(percent), method="inverted_cdf")

    def unsolved(self, allocation: str) -> int:
        """The draws in which it has no answer."""
        return int(np.isnan(self.rates[allocation]).any(axis=1).sum())

    def plot(self, ax: Any = None) -> Any:
        """As `plots.rate_cdf`, with what was not proved in the legend."""
        from qvimodels.plots.distributions import rate_cdf

        return rate_cdf(self.rates, ax, notes=notes_on([self]), per_hertz=self.per_hertz, title=self.title)

    def _table(self) -> Table:
        draws, links = self.rates["equilibrium"].shape
        unit = "bit/s/Hz" if self.per_hertz else "bit/s"
        at_point = f", at {self.title}" if self.title else ""
        title = f"Percentiles of the rates of {links:,} links over {draws:,} draws, in {unit}{at_point}."
        header = ["allocation", *(f"{percent}%" for percent in _PRINTED_PERCENTILES), "unsolved", "unproved"]
        rows = [
            (name, *self.percentile(name, _PRINTED_PERCENTILES).tolist(), self.unsolved(name), self.unproved.get(name))
            for name in self.rates
        ]
        notes = []
        if any(map(self.unsolved, self.rates)):
            notes.append("In an unsolved draw, every rate counts as 0.")
        if self.approximate:
            notes.append(f"{self.approximate:,} equilibria are approximate.")
        return Table(title, header, rows, notes)


def load_rates(folder: PathLike, point: int = 0) -> LinkRates:
    """The links' rates from the folder of a study that was run with ``cdf``. Nothing is solved.

    ``point`` is the grid point: a row of ``summary.csv``, from 0.
    """
    path = as_path(folder) / RATES
    if not path.is_file():
        raise InputError(f"{path.parent} holds no {RATES}. Give the folder of a study that was run with --cdf.")
    check.count("point", point, least=0)
    with reading(path), path.open("rb") as file:
        archive = np.load(file, allow_pickle=False)
        record = _record(path, archive)
        if point >= len(record["points"]):
            raise InputError(f"point is {point}, but the grid points are numbered 0 to {len(record['points']) - 1}.")
        return _link_rates(archive, record, point)


def _record(path: Path, archive: Any) -> dict[str, Any]:
    require_version(path, archive["format_version"].tolist(), RATES_FORMAT)
    return json.loads(archive["record"].item())


def _link_rates(archive: Any, record: dict[str, Any], point: int) -> LinkRates:
    rates = {name: archive[f"{name}_{point}"] for name in record["allocations"]}
    return LinkRates(rates, **record["points"][point])


def notes_on(points: Sequence[LinkRates]) -> dict[str, str]:
    """For a legend: the draws of each allocation that are not proved or not exact, over all these grid points."""
    unproved: Counter[str] = Counter()
    for each in points:
        unproved.update(each.unproved)
    notes = {name: f"{count:,} unproved" for name, count in unproved.items() if count}
    if approximate := sum(each.approximate for each in points):
        notes["equilibrium"] = f"{approximate:,} approximate"
    return notes


def write_rates(path: Path, study: Study, blocks: list[Block], store: Store, summaries: list[PointSummary]) -> None:
    """Write the archive, with one block in memory at a time."""
    allocations = [name.removeprefix(LINK_RATES) for name in store.load(0) if name.startswith(LINK_RATES)]
    points = [_point_record(point, summary) for point, summary in zip(study.points, summaries, strict=True)]
    record = json_ready({"allocations": allocations, "points": points})
    with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
        write_member(archive, "format_version", RATES_FORMAT)
        write_member(archive, "record", json.dumps(record))
        for point, group in groupby(range(len(blocks)), key=lambda number: blocks[number].point):
            numbers = list(group)
            for name in allocations:
                pieces = (_rates_or_nan(store.load(number), name) for number in numbers)
                write_joined(archive, f"{name}_{point}", pieces, length=study.draws)


def _point_record(point: GridPoint, summary: PointSummary) -> dict[str, Any]:
    return {
        "values": point.values,
        "title": ", ".join(f"{point.caption(key)} = {value}" for key, value in point.written.items()),
        "unproved": {f"optimum_{metric}": counts.unproved for metric, counts in summary.optima.items()},
        "approximate": summary.approximate,
        "per_hertz": point.settings["bandwidth"] == 1,
    }


def _rates_or_nan(columns: Columns, allocation: str) -> Array:
    """An unsolved draw is stored with the best point found, which is no equilibrium."""
    rates: Array = columns[LINK_RATES + allocation]
    if allocation == "equilibrium":
        has_answer = columns["solved"] | (columns["status"] == Status.APPROXIMATE)
        rates[~has_answer] = np.nan
    return rates


def write_percentiles(path: Path) -> None:
    """Write a line for each grid point, allocation and whole per cent, from the archive beside ``path``."""
    with atomic(path) as file:
        for index, point in enumerate(_every_point(path.with_name(RATES))):
            if index == 0:
                file.write(csv_bytes([[*point.values, "allocation", "percentile", "rate", "unsolved", "unproved"]]))
            for name in point.rates:
                counts = (point.unsolved(name), point.unproved.get(name, ""))
                curve = zip(_WRITTEN_PERCENTILES, point.percentile(name, _WRITTEN_PERCENTILES).tolist(), strict=True)
                file.write(csv_bytes([*point.values.values(), name, *pair, *counts] for pair in curve))


def _every_point(path: Path) -> Iterator[LinkRates]:
    with np.load(path, allow_pickle=False) as archive:
        record = _record(path, archive)
        for point in range(len(record["points"])):
            yield _link_rates(archive, record, point)
