"""The whole game as one complementarity problem, solved by IPOPT."""

import numpy as np

from qvimodels.complementarity.models import GameModel, Kind
from qvimodels.coordinator.run import Run
from qvimodels.game.rough import random_profile, reference_point, rough_play

_ATTEMPTS = 6


def solve(run: Run, kind: Kind) -> None:
    """Try the given or an even start; then, where IPOPT ends at a gap, starts at which links avoid each other."""
    run.begin(kind)
    run.record_start(run.initial_power())
    rng = np.random.default_rng(0)
    reference = reference_point(run.data, run.start)
    for attempt in range(_ATTEMPTS):
        model = GameModel(run.game, kind, reference)
        answer = model.solve(run.deadline, restarts=0, warm=attempt > 0 or run.start is not None)
        found = model.powers.read()
        run.visit(found, model.prices(), multipliers=model.multipliers())
        if run.solved or run.exhausted:
            break
        reference = rough_play(run.data, found if attempt % 2 == 0 else random_profile(run.data, rng))
    run.advice = (
        f"IPOPT left a complementarity gap from each start, {answer.gap:.1e} from the last. That is common "
        'under strong interference. Try method="auto", or pass a start.'
    )
