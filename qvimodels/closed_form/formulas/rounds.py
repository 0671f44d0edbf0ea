"""Sequential rounds of best responses on formulas, at fixed cap prices; and single responses for other loops."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.distance import distance
from qvimodels.closed_form.formulas.certificate import PROOF_WORK, CapTerms, judge_all
from qvimodels.closed_form.formulas.evaluation.interpreter import form, take_up
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.best_response import respond_globally, respond_locally
from qvimodels.closed_form.formulas.search.multipliers import copy
from qvimodels.closed_form.formulas.search.utility import utility_of
from qvimodels.closed_form.iteration import PROGRESS_FACTOR, move
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.tuple_pointers import refer

# How far a best response looks for other peaks: a share of the utility's scale, below which they are not told apart.
LOCAL = math.inf  # It does not look.
ROUGH = 1e-2
THOROUGH = 1e-10
_ROUGH_WORK = 0.01 * PROOF_WORK
STILL_ROAMING = 1e-2  # After a round with a smaller change, links only follow their peaks. The certificate looks again.
_SWITCHED_OFF = 1e-7  # of a link's total: a damped power below this goes to 0, if the best response wants that


class FormulaRoundSettings(NamedTuple):
    """Give each field exactly its type, or Numba compiles again."""

    most: int  # rounds
    goal: float  # for the change, which is the largest distance of a link from its best response
    patience: int  # the rounds in which the change must halve
    damping: float
    accuracy: float  # of the first rounds: LOCAL, ROUGH or THOROUGH
    work: float  # instructions, after which no round is begun


@routine
def _respond(link: ActiveLink, start: Array, accuracy: float, out: Array) -> None:
    state = link.state[0]
    local = respond_locally(link, start, out)
    if local.is_short:
        return
    if form(link)["is_concave"] or accuracy == LOCAL:
        if utility_of(link, out) > -math.inf:
            return
        accuracy = ROUGH  # The climb has not found the formula's domain.
    state["work_limit"] = state["work"] + (_ROUGH_WORK if accuracy >= ROUGH else PROOF_WORK)
    respond_globally(link, local, accuracy, 0.0, out)


@routine
def respond(
    link: ActiveLink,
    data: GameData,
    first: int,
    end: int,
    power: Array,
    watt_price: Array,
    accuracy: float,
    best: Array,
) -> None:
    """Write rows ``first`` up to ``end`` of ``best``: those links' responses to ``power``, at the caps' ``watt_price``.

    All three are (K, N). Each search begins at the link's row of ``power``.
    """
    active = refer(link)
    for k in range(first, end):
        take_up(active, refer(data), k, power)
        copy(link.watt_price, watt_price[k])
        _respond(active, power[k], accuracy, best[k])


@routine
def play(
    link: ActiveLink, data: GameData, caps: CapTerms, power: Array, settings: FormulaRoundSettings
) -> tuple[int, float]:
    """Play rounds on ``power`` (K, N), in place. Returns their number, and the change of the last."""
    return _play(refer(link), refer(data), caps, power, settings)


@routine
def _play(
    link: ActiveLink, data: GameData, caps: CapTerms, power: Array, settings: FormulaRoundSettings
) -> tuple[int, float]:
    best = link.memory.best
    last_work = link.state[0]["work"] + settings.work
    accuracy = settings.accuracy
    change_to_halve = math.inf
    idle = 0
    rounds = 0
    while True:
        change = 0.0
        for k in range(len(power)):
            take_up(link, data, k, power)
            copy(link.watt_price, caps.watt_price[k])
            _respond(link, power[k], accuracy, best)
            change = max(change, distance(power[k], best, 0.0))
            move(power[k], best, settings.damping, _SWITCHED_OFF)
        rounds += 1
        idle += 1
        if change < PROGRESS_FACTOR * change_to_halve:
            change_to_halve = change
            idle = 0
        is_over = rounds >= settings.most or idle >= settings.patience or link.state[0]["work"] > last_work
        if change <= settings.goal or is_over:
            return rounds, change
        accuracy = max(settings.accuracy, ROUGH) if change > STILL_ROAMING else LOCAL


@routine
def play_and_judge(
    link: ActiveLink,
    data: GameData,
    caps: CapTerms,
    power: Array,
    settings: FormulaRoundSettings,
    tol: float,
    verdicts: NDArray[Any],
) -> int:
    """`play` from fresh guesses, and `judge` the point if the rounds settle. Returns their number; negative if not."""
    active = refer(link)
    _forget(active)
    rounds, change = _play(active, refer(data), caps, power, settings)
    if change > settings.goal:
        return -rounds
    judge_all(active, refer(data), caps, power, tol, PROOF_WORK, verdicts)
    return rounds


@inner
def _forget(link: ActiveLink) -> None:
    """No draw of a batch may depend on the one before it."""
    link.memory.waterfilling.fill(0.0)
    for k in range(len(link.multipliers)):
        remembered = link.multipliers[k]
        remembered["level"] = remembered["rate_slope"] = remembered["watt"] = remembered["nat"] = 0.0
