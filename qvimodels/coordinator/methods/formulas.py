"""The stages of "auto" for a game of compiled formulas: rounds, acceleration, pivoting, damping and other starts.

Best responses can jump, so there may be no equilibrium. The search ends when its work is spent.
"""

from collections.abc import Iterator

import numpy as np

from qvimodels.closed_form.formulas.rounds import LOCAL, ROUGH
from qvimodels.common.validation import Array
from qvimodels.coordinator.dynamics.formula_rounds import PLAIN, FormulaRounds, Stage
from qvimodels.coordinator.formula_route import is_concave
from qvimodels.coordinator.infeasibility import prove_infeasible
from qvimodels.coordinator.methods import stand_ins
from qvimodels.coordinator.methods.best_response import NO_PROOF
from qvimodels.coordinator.run import Run
from qvimodels.game.links import links_of
from qvimodels.game.scaling import on_one_subchannel, random_powers

_ACCELERATED = Stage("accelerated", most=400, patience=40, anderson_memory=10)
_DAMPED = (
    Stage("damped 0.4", most=600, patience=60, damping=0.4),
    Stage("damped 0.1", most=1500, patience=150, damping=0.1),
)
# From another start, links first keep to the peaks that it puts them on. Free to jump, they may cycle past them.
_ON_THEIR_PEAKS = Stage("other starts", most=100, patience=12, accuracy=LOCAL)
_FROM_ANOTHER_START = Stage("other starts", most=60, patience=8, accuracy=ROUGH)
_DAMPED_FROM_ANOTHER_START = Stage("other starts", most=300, patience=40, damping=0.25)
_STARTS_PER_DAMPED = 4

# At an effort of 1.
_STARTS = 128
_MOST_WORK = 1e9  # instructions; about a quarter of a minute

_MAY_HAVE_NONE = (
    "The best responses cycle from every start that was tried. Where a utility is not concave they can jump, so the "
    "game may have no equilibrium."
)
_NOT_FOUND = "The best responses did not settle from any start that was tried."


def solve(run: Run) -> None:
    rounds = FormulaRounds(run, work=run.effort * _MOST_WORK)
    power = run.initial_power()
    run.begin("best_response")
    run.record_start(power)
    rounds.settle(power, PLAIN)
    if not run.solved and run.closest is None:
        run.proof = prove_infeasible(run.game)
    if not rounds.is_over:
        rounds.settle(power.copy(), _ACCELERATED)
    if not rounds.is_over and stand_ins.cover(run):
        stand_ins.pivot(run, rounds, power.copy())
    for stage in _DAMPED:
        _then_accelerated(rounds, power, stage, certify_anyway=True)
    for number, start in enumerate(_other_starts(run)):
        if rounds.is_over or run.near_enough:
            break
        _from_another_start(run, rounds, start, is_damped=number % _STARTS_PER_DAMPED == 0)
    if rounds.lacks_a_proof:
        run.advice = NO_PROOF
    else:
        run.advice = _NOT_FOUND if is_concave(run.game) else _MAY_HAVE_NONE


def _then_accelerated(rounds: FormulaRounds, power: Array, stage: Stage, *, certify_anyway: bool = False) -> None:
    """Damping brings ``power`` near an equilibrium that plain rounds leave, and acceleration can converge to it."""
    if not rounds.is_over:
        rounds.settle(power, stage, certify_anyway=certify_anyway)
    if not rounds.is_over:
        rounds.settle(power.copy(), _ACCELERATED._replace(name=stage.name))


def _from_another_start(run: Run, rounds: FormulaRounds, power: Array, *, is_damped: bool) -> None:
    if not is_concave(run.game):
        rounds.settle(power, _ON_THEIR_PEAKS)
    if is_damped:
        _then_accelerated(rounds, power, _DAMPED_FROM_ANOTHER_START)
    elif not rounds.is_over:
        rounds.settle(power, _FROM_ANOTHER_START)


def _other_starts(run: Run) -> Iterator[Array]:
    rng = np.random.default_rng(0)
    for number in range(max(int(_STARTS * run.effort), 1)):
        power = random_powers(links_of(run.game), rng)
        yield on_one_subchannel(run.game.usable, power, rng) if number % 2 else power
