"""Best responses under caps at low SNR, where a price has too few digits to tell the links what to send."""

import numpy as np

from qvimodels.closed_form.fast_path import MOST_ROUNDS, PATIENCE
from qvimodels.closed_form.iteration import all_floors
from qvimodels.closed_form.linearisation import Linearisation
from qvimodels.closed_form.waterfilling.priced import LEVEL_ROUNDING
from qvimodels.coordinator.run import Run


def joint_replies(run: Run) -> None:
    """All links adopt at once the replies that clear the caps, if rounding may be what stopped the sweeps."""
    if run.best is None:
        return
    data = run.data
    power = run.best.power
    prices = run.best.prices
    in_levels = data.cap_load(np.where(power > 0, all_floors(data, power) + power, 0.0))
    if LEVEL_ROUNDING * in_levels.max() < run.tol:
        return
    run.begin("best_response", "joint replies")
    for _ in range(MOST_ROUNDS):
        replies = Linearisation(data, power, prices)
        power = replies.power
        prices = replies.prices
        run.visit(power, prices)
        if run.finished or run.stale >= PATIENCE:
            return
