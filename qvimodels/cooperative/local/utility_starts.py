"""Local runs from many starts for a goal of any utilities, which may prefer powers far below the budgets."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.validation import Array
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.local.ipopt_runs import run_ipopt
from qvimodels.coordinator.solve import solve

_RUNS = 16  # at an effort of 1, beside those from the equilibrium and the user's start
_FIRST_SNRS = (10.0, 1e3)  # A packet success rate peaks near the first, and the usual caps on the bits lie between.
_LOWEST_SNR = 1.0  # of a link that a random start switches on, or that of its budget if less
_ACTIVE_SHARES = (0.2, 1.0)  # the range of the share of the powers that a random start switches on


def search_utilities(best: Incumbent, *, gap: float, effort: float, start: Array | None) -> None:
    """Raise the incumbent. It ends no lower than silence and the game's equilibrium, where those are feasible."""
    best.offer(np.zeros_like(best.x))
    equilibrium = _equilibrium(best)
    known = [x for x in (equilibrium, start) if x is not None]
    for x in known:
        best.offer(x)
    if best.gap <= gap or best.out_of_time:
        return
    others = [best.within_limits(x) for x in islice(_starts(best, equilibrium), math.ceil(_RUNS * effort))]
    for x in others:
        best.offer(x)
    # The first start is changed so that no link is silent in it, so a copy of it comes first.
    starts = [x for x in (*known, *others) if x.any()]
    run_ipopt(best, np.array([starts[0], *starts]))


def _equilibrium(best: Incumbent) -> Array | None:
    """The best point that `solve` finds, if it takes the game."""
    with suppress(InputError, SolveError):
        power = solve(best.goal.game, strict=False, time_limit=best.time_left).power
        if np.isfinite(power).all():
            x = best.scaled_game.from_watts(power)
            return x if best.is_feasible(x) else best.within_limits(x)
    return None


def _starts(best: Incumbent, equilibrium: Array | None) -> Iterator[Array]:
    """Without end: uniform power; fixed SNRs; each subchannel to its best link; then random links at random powers."""
    direct = best.network.direct
    with np.errstate(divide="ignore"):
        noise_floor = np.minimum(1 / direct, 1.0)
    uniform = best.network.uniform()
    yield uniform
    for snr in _FIRST_SNRS:
        yield snr * noise_floor
    is_best_link = direct == direct.max(axis=1, keepdims=True)
    yield uniform * is_best_link
    yield _FIRST_SNRS[0] * noise_floor * is_best_link

    random = best.random
    while True:
        active = random.random(direct.shape) < random.uniform(*_ACTIVE_SHARES)
        if equilibrium is not None and random.random() < 0.5:
            # Cooperating links usually send less than selfish ones, or not at all.
            yield equilibrium * active * 10 ** random.uniform(-1, 0)
        else:
            yield active * (_LOWEST_SNR * noise_floor) ** random.random(best.links)
