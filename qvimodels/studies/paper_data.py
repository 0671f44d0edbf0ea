"""The data behind the paper's four figures, and the equilibrium's gains over uniform power."""

import numpy as np

from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.waterfilling.paper_formulas import dinkelbach, project_on_simplex
from qvimodels.coordinator.batch import solve_batch
from qvimodels.coordinator.monotonicity import constants
from qvimodels.coordinator.results import Equilibrium
from qvimodels.coordinator.solve import solve
from qvimodels.game.game import Game
from qvimodels.game.links import links_of
from qvimodels.scenarios.base import Seed
from qvimodels.scenarios.rayleigh_fading import Rayleigh
from qvimodels.studies.store import Columns, columns_of

BLOCK_DRAWS = 50  # A block is the unit of seeding, so changing this changes the draws.
# The two ways to read the paper's SIR, and `Rayleigh.per_interferer` for each.
SIR_DEFINITIONS = {"all interferers together": False, "each interferer": True}
_PAPER_SIR_DB = 3
_METHODS = ("ncp", "spa", "best_response", "auto")
_SAME_EQUILIBRIUM = 1e-6  # the largest `Links.distance`, on any link, between two results that count as one

# Figure 1, in watts.
_FLOORS = ((0.45, 0.25), (0.9, 2.0))  # on the two subchannels, under each of two strategies of the other links
_BUDGET = 4.0
_CIRCUIT_POWER = 1.0


def best_response_geometry() -> Columns:
    """Figure 1: one link's best responses on two subchannels, against two strategies of the others.

    Each is the projection of ``-floor`` on ``{p >= 0, sum(p) = total}``. For rate, the total is the budget. For
    efficiency, it is that of Dinkelbach's allocation, if that is less.
    """
    rows = []
    for strategy, floor in enumerate(np.array(_FLOORS)):
        _, most_efficient = dinkelbach(floor, _CIRCUIT_POWER)
        totals = {"rate": _BUDGET, "energy": min(_BUDGET, most_efficient.sum())}
        for objective, total in totals.items():
            power = project_on_simplex(-floor, total)
            rows.append(
                {
                    "strategy": strategy,
                    "objective": objective,
                    "floor_0": floor[0],
                    "floor_1": floor[1],
                    "power_0": power[0],
                    "power_1": power[1],
                    "budget": _BUDGET,
                    "circuit_power": _CIRCUIT_POWER,
                }
            )
    return columns_of(rows)


def convergence_block(sir_db: float, seed: Seed) -> Columns:
    """For Figure 2: a row for each draw of a block, with its SIR, and true or false for each curve."""
    scenario = Rayleigh(sir_db=sir_db)
    rows = []
    for gains in scenario.gains(BLOCK_DRAWS, seed):
        game = Game(gains, **scenario.settings())
        results = {method: solve(game, method, strict=False) for method in _METHODS}
        rows.append(
            {
                "sir_db": sir_db,
                "ncp_reaches_spa": _same_equilibrium(results["ncp"], results["spa"]),
                **{method: result.solved for method, result in results.items()},
                "step_2kappa_defined": constants(game_data(game)).kappa is not None,
            }
        )
    return columns_of(rows)


def _same_equilibrium(one: Equilibrium, other: Equilibrium) -> bool:
    if not (one.solved and other.solved):
        return False
    links = links_of(one.game)
    return all(links.distance(k, one.power[k], other.power[k]) <= _SAME_EQUILIBRIUM for k in range(len(links)))


def convergence_probabilities(draws: Columns) -> Columns:
    """Figure 2, from rows of `convergence_block`: each curve's frequency at each SIR, with Wilson's 95% interval."""
    from scipy.stats import binomtest

    curves = [name for name in draws if name != "sir_db"]
    rows = []
    for curve in curves:
        for sir_db in np.unique(draws["sir_db"]):
            succeeded = draws[curve][draws["sir_db"] == sir_db]
            low, high = binomtest(int(succeeded.sum()), len(succeeded)).proportion_ci(method="wilson")
            rows.append(
                {
                    "series": curve,
                    "sir_db": sir_db,
                    "draws": len(succeeded),
                    "probability": succeeded.mean(),
                    "low": low,
                    "high": high,
                }
            )
    return columns_of(rows)


def ncp_dynamics(seed: int) -> Columns:
    """Figures 3 and 4: each link's efficiency (bit/J/Hz) and rate (bit/s/Hz) at each outer step of Algorithm 3."""
    game = Rayleigh(sir_db=_PAPER_SIR_DB).game(seed)
    result = solve(game, "ncp", strict=False, trace=True)
    rows = [
        {
            "iteration": step.iteration,
            "link": k,
            "objective": objective,
            "efficiency": step.efficiency[k],
            "rate": step.rate[k],
        }
        for step in result.trace or ()
        for k, objective in enumerate(game.objective)
    ]
    return columns_of(rows)


def uniform_comparison_block(per_interferer: bool, seed: Seed) -> Columns:
    """A row for each draw of a block, at equilibrium and at uniform power.

    The efficiencies are means over the energy links, and the rates over the rate links.
    """
    scenario = Rayleigh(sir_db=_PAPER_SIR_DB, per_interferer=per_interferer)
    all_gains = scenario.gains(BLOCK_DRAWS, seed)
    batch = solve_batch(all_gains, **scenario.settings(), threads=1)
    rows = []
    for draw, gains in enumerate(all_gains):
        game = Game(gains, **scenario.settings())
        uniform = game.uniform_power()
        is_energy = game.is_energy
        rows.append(
            {
                "per_interferer": per_interferer,
                "solved": batch.solved[draw],
                "efficiency": batch.efficiency[draw, is_energy].mean(),
                "uniform_efficiency": game.efficiency(uniform)[is_energy].mean(),
                "rate": batch.rate[draw, ~is_energy].mean(),
                "uniform_rate": game.rate(uniform)[~is_energy].mean(),
            }
        )
    return columns_of(rows)


def gains_over_uniform(draws: Columns) -> Columns:
    """From rows of `uniform_comparison_block`: the mean at equilibrium over that at uniform power, on solved draws."""
    rows = []
    for definition, per_interferer in SIR_DEFINITIONS.items():
        chosen = (draws["per_interferer"] == per_interferer) & draws["solved"]
        row = {"sir_of": definition, "draws": int(chosen.sum())}
        for name in "efficiency", "rate":
            row[f"{name}_gain"] = draws[name][chosen].mean() / draws[f"uniform_{name}"][chosen].mean()
        rows.append(row)
    return columns_of(rows)
