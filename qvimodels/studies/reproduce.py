"""The paper's four figures, and the data behind them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.waterfilling.paper_formulas import dinkelbach, project_on_simplex
from qvimodels.common import validation as check
from qvimodels.common.tables import Printable, Table
from qvimodels.coordinator.batch import solve_batch
from qvimodels.coordinator.monotonicity import constants
from qvimodels.coordinator.solve import solve
from qvimodels.files.disk.access import PathLike, as_path
from qvimodels.files.stored.serialization import versions_line, write_csv
from qvimodels.game.game import Game
from qvimodels.plots import figures, paper_figures
from qvimodels.scenarios.models import Rayleigh
from qvimodels.studies.runner import Task, connection, run_tasks
from qvimodels.studies.store import Columns, claim

_BLOCK = 50
_READINGS = {"all interferers together": False, "each interferer": True}
_OUTPUTS = (*(f"figure{n}.{suffix}" for n in range(1, 5) for suffix in ("png", "pdf", "csv")), "gains.csv")


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Printable):
    """``data`` holds the columns of each CSV in ``folder``, by its name: ``"figure1"``, ..., ``"gains"``."""

    folder: Path
    data: dict[str, Columns]

    def _table(self) -> Table:
        gains = self.data["gains"]
        rows = list(
            zip(*(gains[name].tolist() for name in ("sir_of", "draws", "efficiency_gain", "rate_gain")), strict=True)
        )
        header = ("SIR of 3 dB against", "draws", "energy links' efficiency", "rate links' rate")
        note = "The table gives the means at equilibrium, as multiples of those at uniform power."
        return Table(f"Wrote Figures 1 to 4 and their data to {self.folder}.", header, rows, [note])


def reproduce(
    out: PathLike,
    *,
    quick: bool = False,
    seed: int = 0,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool = True,
) -> Reproduction:
    """Draw Figures 1 to 4 into ``out`` as PNG and PDF, each with a CSV of its data. It resumes like `sweep`.

    Figure 2 has 500 draws at each of 11 SIRs, or 50 at each of 5 if ``quick``.
    """
    folder, seed = as_path(out), check.count("seed", seed, 0)
    sirs, draws = (range(-10, 11, 5), 50) if quick else (range(-10, 11, 2), 500)
    blocks = range(draws // _BLOCK)
    work = [partial(_convergence_rows, sir, (seed, block)) for sir in sirs for block in blocks]
    work += [
        partial(_gain_rows, reading, (seed, block))
        for reading in _READINGS.values()
        for block in range(2 * len(blocks))
    ]
    study = {"reproduce": "quick" if quick else "full", "seed": seed}
    with connection(scheduler, client) as cluster, claim(folder, study, _OUTPUTS) as store:
        run_tasks([Task(_BLOCK, partial(_itself, each)) for each in work], store, cluster, progress)
        parts = [store.load(number) for number in range(len(work))]
        split = len(sirs) * len(blocks)
        dynamics = _dynamics(seed)
        data = {
            "figure1": _geometry(),
            "figure2": _probabilities(_joined(parts[:split])),
            "figure3": {name: column for name, column in dynamics.items() if name != "rate"},
            "figure4": {name: column for name, column in dynamics.items() if name != "efficiency"},
            "gains": _gains(_joined(parts[split:])),
        }
        drawings = (
            paper_figures.reply_geometry,
            paper_figures.convergence_probability,
            paper_figures.efficiency_dynamics,
            paper_figures.rate_dynamics,
        )
        for name, columns in data.items():
            write_csv(
                folder / f"{name}.csv", columns | {"seed": seed, "format_version": 1, "versions": versions_line()}
            )
        for name, draw in zip(data, drawings, strict=False):
            axes = draw(data[name], ax=figures.new_axes())
            figures.save(axes.figure, folder / f"{name}.png", folder / f"{name}.pdf")
    return Reproduction(folder, data)


def _itself(work: Callable[[], Columns]) -> Callable[[], Columns]:
    return work


def _joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _columns(rows: list[dict[str, Any]]) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _geometry() -> Columns:
    """One link on two subchannels, against two strategies of the others. Each reply is a projection."""
    rows, budget, circuit_power = [], 4.0, 1.0
    for strategy, floor in enumerate(np.array([[0.45, 0.25], [0.9, 2.0]])):
        for objective, total in (("rate", budget), ("energy", min(budget, dinkelbach(floor, circuit_power)[1].sum()))):
            power = project_on_simplex(-floor, total)
            rows.append(
                {
                    "strategy": strategy,
                    "objective": objective,
                    "floor_0": floor[0],
                    "floor_1": floor[1],
                    "power_0": power[0],
                    "power_1": power[1],
                    "budget": budget,
                    "circuit_power": circuit_power,
                }
            )
    return _columns(rows)


def _convergence_rows(sir_db: float, seed: tuple[int, int]) -> Columns:
    scenario, rows = Rayleigh(sir_db=sir_db), []
    for gains in scenario.gains(_BLOCK, seed):
        game = Game(gains, **scenario.settings())
        results = {method: solve(game, method, strict=False) for method in ("ncp", "spa", "best_response", "auto")}
        ncp, spa = results["ncp"], results["spa"]
        same = (
            ncp.solved
            and spa.solved
            and (np.abs(ncp.power - spa.power).max(axis=1) <= 1e-6 * spa.power.sum(axis=1)).all()
        )
        found = {method: result.solved for method, result in results.items()}
        rows.append(
            {
                "sir_db": sir_db,
                "ncp_reaches_spa": same,
                **found,
                "step_2kappa_defined": constants(game_data(game)).kappa is not None,
            }
        )
    return _columns(rows)


def _probabilities(outcomes: Columns) -> Columns:
    from scipy.stats import binomtest

    rows = []
    for series in list(outcomes)[1:]:
        for sir in np.unique(outcomes["sir_db"]):
            hits = outcomes[series][outcomes["sir_db"] == sir]
            low, high = binomtest(int(hits.sum()), len(hits)).proportion_ci(method="wilson")
            rows.append(
                {
                    "series": series,
                    "sir_db": sir,
                    "draws": len(hits),
                    "probability": hits.mean(),
                    "low": low,
                    "high": high,
                }
            )
    return _columns(rows)


def _dynamics(seed: int) -> Columns:
    game = Rayleigh(sir_db=3).game(seed)
    return _columns(
        [
            {
                "iteration": step.iteration,
                "link": k,
                "objective": objective,
                "efficiency": step.efficiency[k],
                "rate": step.rate[k],
            }
            for step in solve(game, "ncp", strict=False, trace=True).trace or ()
            for k, objective in enumerate(game.objective)
        ]
    )


def _gain_rows(per_interferer: bool, seed: tuple[int, int]) -> Columns:
    scenario = Rayleigh(sir_db=3, per_interferer=per_interferer)
    gains, rows = scenario.gains(_BLOCK, seed), []
    batch = solve_batch(gains, **scenario.settings(), threads=1)
    for draw, each in enumerate(gains):
        game = Game(each, **scenario.settings())
        uniform, energy = game.uniform_power(), game.is_energy
        rows.append(
            {
                "per_interferer": per_interferer,
                "solved": batch.solved[draw],
                "efficiency": batch.efficiency[draw, energy].mean(),
                "uniform_efficiency": game.efficiency(uniform)[energy].mean(),
                "rate": batch.rate[draw, ~energy].mean(),
                "uniform_rate": game.rate(uniform)[~energy].mean(),
            }
        )
    return _columns(rows)


def _gains(outcomes: Columns) -> Columns:
    rows = []
    for reading, per_interferer in _READINGS.items():
        chosen = (outcomes["per_interferer"] == per_interferer) & outcomes["solved"]
        ratios = {
            f"{name}_gain": outcomes[name][chosen].mean() / outcomes[f"uniform_{name}"][chosen].mean()
            for name in ("efficiency", "rate")
        }
        rows.append({"sir_of": reading, "draws": int(chosen.sum()), **ratios})
    return _columns(rows)
