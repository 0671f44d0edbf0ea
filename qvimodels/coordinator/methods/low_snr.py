"""Best responses under caps at low SNR, where a price has too few digits to tell the links what to send."""

import numpy as np

from qvimodels.closed_form.fast_path import MOST_ROUNDS, PATIENCE
from qvimodels.closed_form.floors import all_floors
from qvimodels.closed_form.waterfilling.rounding_correction import LEVEL_ROUNDING
from qvimodels.coordinator.backends.waterfilling import WaterfillingBackend
from qvimodels.coordinator.dynamics.rounds import Rounds
from qvimodels.coordinator.run import Run


def move_all_at_once(run: Run) -> None:
    """All links take the best responses that just fill the caps, if rounding may be what stopped the plain rounds."""
    if run.best is None:
        return
    power = run.best.power.copy()
    levels = np.where(power > 0, all_floors(run.data, power) + power, 0.0)
    rounding_of_loads = LEVEL_ROUNDING * run.data.cap_load(levels).max()
    if rounding_of_loads < run.tol:
        return
    run.begin("best_response", "joint replies")
    rounds = Rounds(WaterfillingBackend(run.game, prices=run.best.prices), power)
    for _ in range(MOST_ROUNDS):
        rounds.play()
        assert rounds.priced is not None
        run.visit(power, rounds.priced.prices)
        if run.finished or run.idle_steps >= PATIENCE:
            return
