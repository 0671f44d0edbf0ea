"""The whole game as one complementarity problem, solved by IPOPT."""

from contextlib import suppress

import numpy as np

from qvimodels.common.errors import SolveError
from qvimodels.common.validation import Array
from qvimodels.complementarity.models import GameModel, Kind
from qvimodels.convex.best_response import best_response_in_game
from qvimodels.convex.joint import is_coupled, joint_best_response
from qvimodels.coordinator.run import Run
from qvimodels.game.links import links_of
from qvimodels.game.scaling import parted_powers, random_powers, reference_point

_NEAR = 1e-3  # A point with a larger gap is not worth a certificate from CVXPY.
_ROUNDS = 4  # of CVXPY's replies, which need only bring the powers to the right decade


def solve(run: Run, kind: Kind, attempts: int = 6, seed: int = 0) -> None:
    """Try the given or an even start; then, where IPOPT ends at a gap, starts at which links avoid each other."""
    run.begin(kind, "restarts" if seed else None)
    run.record_start(run.initial_power())
    links, rng = links_of(run.game), np.random.default_rng(seed)
    reference = parted_powers(links, random_powers(links, rng)) if seed else reference_point(links, run.start)
    for attempt in range(attempts):
        # Without dead subchannels there are fewer ties, so they come in only once the reference uses them, or in turn.
        with_dead = attempt % 2 == 1 or bool(reference[~links.usable].any())
        model = GameModel(run.game, kind, reference, with_dead=with_dead, deadline=run.deadline)
        answer = model.solve(run.deadline, restarts=0, warm=attempt > 0 or run.start is not None)
        found = model.powers.read()
        _report(run, model, answer.gap, last=attempt == attempts - 1)
        if run.solved or run.exhausted:
            break
        if attempt == 0 and not seed and run.game.has_custom:
            reference = _towards_replies(run, reference)
        elif answer.gap < _NEAR and attempt % 2 == 0:  # It may only have been badly scaled.
            reference = reference_point(links, found)
        else:
            reference = parted_powers(links, found if attempt % 2 == 0 else random_powers(links, rng))
    run.advice = (
        f"IPOPT left a complementarity gap from each start, {answer.gap:.1e} from the last. That is common "
        'under strong interference. Try method="auto", or pass a start.'
    )


def _towards_replies(run: Run, power: Array) -> Array:
    """A rough guess knows nothing of a user's model, and can be off by decades. CVXPY's replies give the sizes."""
    game, links = run.game, links_of(run.game)
    power = power.copy()
    with suppress(SolveError):
        for _ in range(_ROUNDS):
            if is_coupled(game):
                joint = None if run.timed_out else joint_best_response(game, power)
                power = joint.power if joint else power
                continue
            for k in range(game.links):
                reply = None if run.timed_out else best_response_in_game(game, k, power)
                power[k] = reply.power if reply else 0.1 * power[k]  # It may only need the others to be quieter.
    return np.where(power.any(axis=1, keepdims=True), power, reference_point(links, None))


def continuation(run: Run) -> None:
    """Raise the interference from almost nothing, each solve from the last. Where the branch ends, jump ahead."""
    run.begin("kkt", "continuation")
    reference = reference_point(links_of(run.game), None)
    model = GameModel(run.game, "kkt", reference, adjustable=True, deadline=run.deadline)
    for strength in np.geomspace(0.02, 1, 12).tolist():
        model.model.interference = strength
        answer = model.solve(run.deadline, restarts=1)
        if run.timed_out:
            return
    _report(run, model, answer.gap, last=False)


def _report(run: Run, model: GameModel, gap: float, *, last: bool) -> None:
    if gap < _NEAR or last or run.observed or run.timed_out or run.allowance(2) < 2 or not run.game.has_custom:
        run.visit(model.powers.read(), model.prices(), multipliers=model.multipliers(), surely=True)
    else:
        run.iterations += 1
