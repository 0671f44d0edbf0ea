"""Small problems that between them call every kernel, so that each is compiled and cached."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import qvimodels as qm


def jobs() -> Iterator[tuple[str, Callable[[], object]]]:
    """Each job, after the name under which the command ``compile`` announces it."""
    uncapped = qm.scenarios.rayleigh(links=3, subchannels=4)
    capped = uncapped.replace(constraints=[qm.InterferenceCap(np.ones((3, 4)), limit=4.0)])
    for suffix, game in {"": uncapped, " under caps": capped}.items():
        yield f"rounds and the certificate{suffix}", partial(_best_responses, game)
        yield f"batches{suffix}", partial(_batches, game)
        yield f"pivoting{suffix}", partial(_pivoting, game)
    yield "SPA, NCP, Newton and the homotopy", partial(_other_methods, uncapped, capped)
    yield "analyses and formulas", partial(_analyses, uncapped)
    yield "utilities of your own", partial(_own_utilities, uncapped)
    yield "optima", partial(_optima, uncapped)


def _best_responses(game: qm.Game) -> None:
    qm.certify(game, qm.solve(game).power)
    qm.solve(game, "best_response")
    qm.best_response(game, 0, game.uniform_power())


def _batches(game: qm.Game) -> None:
    one_draw = game.gains[None]
    qm.solve_batch(one_draw, constraints=game.constraints)
    qm.solve_batch(one_draw, constraints=[*game.constraints, qm.MinRate(0.1)])


def _pivoting(game: qm.Game) -> None:
    qm.solve(game, "pivoting")
    if not game.constraints:  # Too little effort for an exact answer, so that it goes on to gap reduction.
        qm.solve(game, "pivoting", effort=1e-9, strict=False)


def _other_methods(*games: qm.Game) -> None:
    for game in games:
        for method in "spa", "ncp", "newton", "homotopy":
            qm.solve(game, method)
        qm.solve(game, "best_response", options=qm.BestResponseOptions(schedule="asynchronous"))


def _analyses(game: qm.Game) -> None:
    infeasible = game.replace(constraints=[qm.MinRate(1e3)])
    qm.solve(infeasible, strict=False)
    qm.sensitivity(qm.solve(game))
    qm.uniqueness(game, starts=2)
    qm.paper.dinkelbach([1.0, 2.0], 1.0)
    qm.paper.waterfill([1.0, 2.0], 1.0)


def _own_utilities(game: qm.Game) -> None:
    from qvimodels.closed_form.formulas.ceilings import utility_ceilings

    fair = qm.Utility("log(rate) - sum(power)")
    qm.solve(game.replace(objective=fair, constraints=[qm.SpectralMask(1.0)]), "best_response")
    qm.solve(qm.scenarios.rayleigh(sir_db=-15, seed=1, objective=fair))  # Rounds cycle, so it pivots.
    qm.solve_batch(game.gains[None], objective=fair)
    qm.solve(game.replace(rate_model="minimum(sinr, 1)", constraints=[qm.MinRate(1e3)]), strict=False)
    utility_ceilings(game.replace(objective=fair))


def _optima(game: qm.Game) -> None:
    qm.optimize(game, gap=1e-6, effort=0.01)
    qm.optimize(game, method="wmmse")
    qm.optimize(game, "sum_efficiency")
    qm.optimize(game, "geometric_mean_rate", effort=0.01)
    for goal in "least_rate", "geometric_mean_sinr":
        qm.optimize(qm.scenarios.rayleigh(links=3, subchannels=1), goal)
