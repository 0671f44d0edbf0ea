"""The whole game as one complementarity problem, solved by IPOPT: each link's KKT system, or the paper's QVI."""

from typing import Any, Literal

import numpy as np

from qvimodels.coordinator.methods.model_starts import after_cvxpy_rounds, after_even_spread_rounds
from qvimodels.coordinator.run import Run
from qvimodels.game.links import links_of
from qvimodels.game.scaling import random_powers, reference_point

_ATTEMPTS = 6
_NEAR = 1e-3  # A point with a larger complementarity gap is not worth a certificate from CVXPY.
_INTERFERENCE_SHARES = np.geomspace(0.02, 1, 12).tolist()  # the steps of the continuation


def solve_kkt(run: Run, options: None = None) -> None:
    _from_several_starts(run, "kkt", _ATTEMPTS)


def solve_qvi(run: Run, options: None = None) -> None:
    _from_several_starts(run, "qvi", _ATTEMPTS)


def restarts(run: Run, attempts: int) -> None:
    """More attempts, from other random starts."""
    _from_several_starts(run, "kkt", attempts, restarting=True)


def continuation(run: Run) -> None:
    """Raise the interference from almost nothing, each solve from the last. Where the branch ends, jump ahead."""
    from qvimodels.complementarity.models import GameModel

    run.begin("kkt", "continuation")
    reference = reference_point(links_of(run.game), None)
    model = GameModel(run.game, "kkt", reference, adjustable=True, deadline=run.deadline)
    for share in _INTERFERENCE_SHARES:
        model.model.interference = share
        answer = model.solve(run.deadline, restarts=1)
        if run.timed_out:
            return
    _report(run, model, answer.gap, is_last=False)


def _from_several_starts(run: Run, kind: Literal["kkt", "qvi"], attempts: int, *, restarting: bool = False) -> None:
    """Try the given or an even start. Then, where IPOPT ends at a gap, try starts at which links avoid each other.

    Even attempts are followed by one that starts from where they ended, and odd ones by a random start.
    """
    from qvimodels.complementarity.models import GameModel

    run.begin(kind, "restarts" if restarting else None)
    run.record_start(run.initial_power())
    links = links_of(run.game)
    rng = np.random.default_rng(1 if restarting else 0)
    if restarting:
        reference = after_even_spread_rounds(run.game, random_powers(links, rng))
    else:
        reference = reference_point(links, run.start)

    for attempt in range(attempts):
        is_odd = attempt % 2 == 1
        # Without dead subchannels there are fewer ties, so they come in only once the reference uses them, or in turn.
        with_dead = is_odd or bool(reference[~links.usable].any())
        model = GameModel(run.game, kind, reference, with_dead=with_dead, deadline=run.deadline)
        answer = model.solve(run.deadline, restarts=0, warm=attempt > 0 or run.start is not None)
        found = model.powers.read()
        _report(run, model, answer.gap, is_last=attempt == attempts - 1)
        if run.solved or run.exhausted:
            break
        if attempt == 0 and run.game.has_custom and not restarting:
            reference = after_cvxpy_rounds(run, reference)
        elif is_odd:
            reference = after_even_spread_rounds(run.game, random_powers(links, rng))
        elif answer.gap < _NEAR:  # It may only have been badly scaled.
            reference = reference_point(links, found)
        else:
            reference = after_even_spread_rounds(run.game, found)
    run.advice = (
        f"IPOPT left a complementarity gap from each start, {answer.gap:.1e} from the last. That is common "
        'under strong interference. Try method="auto", or pass a start.'
    )


def _report(run: Run, model: Any, gap: float, *, is_last: bool) -> None:
    """Count the attempt. Certify it too, unless that takes CVXPY, is bound to fail, and nobody would see it."""
    may_be_the_result = is_last or run.timed_out or run.allowance(2) < 2
    if gap < _NEAR or may_be_the_result or run.observed or not run.game.has_custom:
        run.visit(model.powers.read(), model.cap_prices(), multipliers=model.multipliers(), always_certify=True)
    else:
        run.iterations += 1
