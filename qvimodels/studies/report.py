"""From a sweep's stored blocks to its files: a row for each draw, a summary, a picture, and what else it asks for."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.files.disk.access import atomic
from qvimodels.files.notation.numerals import parse_number
from qvimodels.files.notation.quantities import split_unit
from qvimodels.files.stored.serialization import csv_bytes, versions_line, write_csv
from qvimodels.studies.link_rates import RATES, load_rates, notes_on, write_percentiles, write_rates
from qvimodels.studies.metrics import METRICS
from qvimodels.studies.powers import write_powers
from qvimodels.studies.store import Columns, Store, columns_of
from qvimodels.studies.study import Block, Study
from qvimodels.studies.summary import PointSummary
from qvimodels.studies.table import SweepResult

_RESULTS = "results.csv"
_SUMMARY = "summary.csv"
_PLOT = "plot.png"
_PLOT_FOR_PRINT = "plot.pdf"
_POWERS = "powers.npz"
OUTPUTS = (_RESULTS, _SUMMARY, _PLOT, _PLOT_FOR_PRINT, _POWERS)
_CDF = "cdf.png"
_CDF_FOR_PRINT = "cdf.pdf"
_PERCENTILES = "cdf.csv"
CDF_OUTPUTS = (RATES, _CDF, _CDF_FOR_PRINT, _PERCENTILES)

_MOST_PANELS = 16  # of the CDF, one for each grid point
_SUMMARY_FORMAT = 1
_THREE_DIGIT_COLUMNS = ("residual", "nash_gap")  # All other numbers are written in full.
_LINE_END = "\r\n"  # that of `csv_bytes`


def write_report(study: Study, blocks: list[Block], store: Store, *, resumed: int) -> SweepResult:
    """Write the `OUTPUTS` into the store's folder. ``resumed`` rows were stored before this run."""
    folder = store.folder
    points = _write_results(folder / _RESULTS, study, blocks, store)
    summary = _write_summary(folder / _SUMMARY, study, points)
    powers = None
    if study.comparison.keep_powers:
        powers = folder / _POWERS
        write_powers(powers, study, blocks, store)
    unproved = {metric: sum(point.optima[metric].unproved for point in points) for metric in points[0].optima}
    _write_plot(folder, study, summary, unproved=unproved.get(study.metric, 0))
    if store.keeps_rates:
        write_rates(folder / RATES, study, blocks, store, points)
        write_percentiles(folder / _PERCENTILES)
        _write_cdf(folder, len(points))
    return SweepResult(
        folder=folder,
        table=folder / _RESULTS,
        plot=folder / _PLOT,
        parameters=tuple(study.grid),
        metric=study.metric,
        summary=summary,
        rows=sum(point.draws for point in points),
        solved=sum(point.solved for point in points),
        resumed=resumed,
        verified=sum(point.verdicts["yes"] for point in points),
        refuted=sum(point.verdicts["no"] for point in points),
        approximate=sum(point.approximate for point in points),
        powers=powers,
        _study=study,
        cdf=folder / _CDF if store.keeps_rates else None,
        unproved=unproved,
        _notes_on_optima=tuple(_notes_on_optima(points, study.comparison.gap)),
    )


def _notes_on_optima(points: list[PointSummary], wanted_gap: float) -> Iterator[str]:
    """A line for each goal whose optimum was not proved, or not found, in some draws."""
    rows = sum(point.draws for point in points)
    for metric in points[0].optima:
        counts = [point.optima[metric] for point in points]
        if unproved := sum(each.unproved for each in counts):
            widest = max(each.widest_gap for each in counts)
            how_far = f"The widest gap is {100 * widest:.4g}%." if widest < np.inf else "Some have no finite gap."
            yield (
                f"optimum_{metric} is the best found, not proved within {100 * wanted_gap:g}%, in {unproved:,} of "
                f"{rows:,} draws. {how_far}"
            )
        if missing := sum(each.missing for each in counts):
            yield f"optimum_{metric} has no feasible powers in {missing:,} of {rows:,} draws."


def _write_results(path: Path, study: Study, blocks: list[Block], store: Store) -> list[PointSummary]:
    """Write a line for each draw. The same pass over the blocks sums up each grid point."""
    summaries = [PointSummary(study.comparison) for _ in study.points]
    with atomic(path) as file:
        for number, block in enumerate(blocks):
            columns = {name: column for name, column in store.load(number).items() if column.ndim == 1}  # not by link
            if number == 0:
                file.write(csv_bytes([[*study.grid, "draw", *columns]]))
            file.write(_csv_lines(study.points[block.point].values, block, columns))
            summaries[block.point].add(columns)
    return summaries


def _csv_lines(grid_values: dict[str, Any], block: Block, columns: Columns) -> bytes:
    """A block's lines: the grid point's values, the draw, then the columns.

    They are joined here, so that `csv_bytes` has to quote each distinct text once, and not once in each row.
    """
    start = "".join(f"{_quoted(value)}," for value in grid_values.values())
    first_cells = (f"{start}{draw}" for draw in range(block.first, block.first + block.draws))
    other_cells = [_cells(name, column) for name, column in columns.items()]
    lines = map(",".join, zip(first_cells, *other_cells, strict=True))
    return (_LINE_END.join(lines) + _LINE_END).encode()


def _cells(name: str, column: NDArray[Any]) -> Iterable[str]:
    entries = column.tolist()
    if column.dtype == object:
        quoted = {text: _quoted(text) for text in set(entries)}
        return map(quoted.__getitem__, entries)
    if name in _THREE_DIGIT_COLUMNS:
        return map("{:.3g}".format, entries)
    return map(repr, entries)


def _quoted(value: Any) -> str:
    """``value`` as a cell among others. Alone in a line, an empty text would get quotation marks."""
    return csv_bytes([[value, ""]]).decode().removesuffix("," + _LINE_END)


def _write_summary(path: Path, study: Study, summaries: list[PointSummary]) -> Columns:
    """Write a line for each grid point, and return the columns."""
    rows = [point.values | summary.row() for point, summary in zip(study.points, summaries, strict=True)]
    columns = columns_of(rows)
    write_csv(path, columns | {"seed": study.seed, "format_version": _SUMMARY_FORMAT, "versions": versions_line()})
    return columns


def _write_plot(folder: Path, study: Study, summary: Columns, *, unproved: int) -> None:
    from qvimodels.plots import bands, figures

    numbers, units = _grid_as_written(study)
    label = METRICS[study.metric]
    if all(point.settings["bandwidth"] == 1 for point in study.points):  # Rates are then spectral efficiencies.
        label = label.replace("bit/s", "bit/s/Hz").replace("bit/J", "bit/J/Hz")
        units.setdefault("min_rate", "bit/s/Hz")
    draw = bands.baselines if study.comparison.baselines else bands.confidence_bands
    axes = figures.new_axes()
    caption = study.points[0].caption
    columns = {caption(name): column for name, column in (summary | numbers).items()}
    units = {caption(key): unit for key, unit in units.items()}
    draw(columns, tuple(map(caption, study.grid)), metric=study.metric, label=label, ax=axes, units=units)
    if unproved:
        remark = f"The optimum is unproved in {unproved:,} of all {study.draws * len(study.points):,} rows"
        axes.set_title(f"{axes.get_title()}\n{remark}", fontsize="small")
    figures.save(axes.figure, folder / _PLOT, folder / _PLOT_FOR_PRINT)


def _write_cdf(folder: Path, grid_points: int) -> None:
    from qvimodels.plots import distributions, figures

    shown = [load_rates(folder, point) for point in range(min(grid_points, _MOST_PANELS))]
    heading = f"The first {len(shown)} of {grid_points:,} grid points" if len(shown) < grid_points else ""
    figure = distributions.rate_cdf_figure(
        [(each.title, each.rates) for each in shown],
        notes=notes_on(shown),
        per_hertz=all(each.per_hertz for each in shown),
        heading=heading,
    )
    figures.save(figure, folder / _CDF, folder / _CDF_FOR_PRINT)


def _grid_as_written(study: Study) -> tuple[Columns, dict[str, str]]:
    """The numbers and the unit of each grid key whose values are all written in one unit, such as dBm."""
    numbers = {}
    units = {}
    for key in study.grid:
        numerals, symbols = zip(*(split_unit(str(point.written[key])) for point in study.points), strict=True)
        is_quantity = isinstance(study.points[0].values[key], float)
        has_one_unit = symbols[0] and len({symbol.lower() for symbol in symbols}) == 1
        if is_quantity and has_one_unit:
            numbers[key] = np.array([parse_number(numeral) for numeral in numerals])
            units[key] = symbols[0]
    return numbers, units
