"""A batch whose game has a utility, a rule or a rate model of the user's own."""

from typing import Any

import numpy as np

from qvimodels.common.progress import showing
from qvimodels.coordinator.batch_result import Batch, empty_batch, solve_draw
from qvimodels.coordinator.certificate import CLOSED_FORM_TOL
from qvimodels.game.draws import Draws
from qvimodels.game.game import bits_per_joule


def solve_own_model(draws: Draws, workers: int, **limits: Any) -> Batch:
    """``limits`` are the arguments of `solve` that say when to stop."""
    batch = empty_batch(draws, limits["tol"] or CLOSED_FORM_TOL, np.empty((len(draws), 3)))
    done = 0
    with showing(lambda: f"{done:,} of {len(draws):,} draws"):
        for draw in range(len(draws)):
            solve_draw(batch, draws, draw, **limits)
            done += 1
    consumed = batch.power.sum(axis=2) / draws.shared.amplifier_efficiency + draws.shared.circuit_power
    batch.efficiency[:] = bits_per_joule(batch.rate, consumed)
    return batch
