"""Compiled rounds on a game of formulas, with acceleration and the certificate around them."""

import math
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.formulas.rounds import LOCAL, ROUGH, STILL_ROAMING, THOROUGH, FormulaRoundSettings
from qvimodels.closed_form.iteration import PROGRESS_FACTOR
from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.powers import within_budgets
from qvimodels.coordinator.dynamics.anderson import Anderson
from qvimodels.coordinator.run import Run
from qvimodels.coordinator.tolerances import settled_change

_NEARLY_SETTLED = 1e-6  # Rounds that stall below this change are held up by rounding, and worth a certificate.
_WORK_AT_ONCE = 2e7  # instructions in one compiled call, which cannot be interrupted
_WORK_OF_A_PYTHON_ROUND = 5e3  # what a round that returns to Python costs beside its instructions
_MOST_REFUSALS = 4  # of a settled point, in one stage
_PRICE_TOL_PER_CHANGE = 1e-3
_LEAST_SIZE = 1e-9  # of its budget: the size of a silent link, for acceleration


class Stage(NamedTuple):
    name: str
    most: int  # rounds
    patience: int  # the rounds in which the change must halve
    damping: float = 1.0
    anderson_memory: int = 0
    accuracy: float = ROUGH  # while the links still roam


PLAIN = Stage("best_response", most=200, patience=6)


def plain_settings(tol: float) -> FormulaRoundSettings:
    """`PLAIN` as one compiled call, for a batch."""
    goal = settled_change(tol)
    return FormulaRoundSettings(PLAIN.most, goal, PLAIN.patience, PLAIN.damping, PLAIN.accuracy, _WORK_AT_ONCE)


class FormulaRounds:
    """Plays the stages of one run, within a limit on the ``work`` in instructions.

    Attributes
    ----------
    lacks_a_proof
        Set once the certificate has refused a point for want of a proof, and not for a better response.
    """

    def __init__(self, run: Run, work: float) -> None:
        self._run = run
        self._solver = run.formula_solver
        self._last_work = self._solver.work + work
        self._goal = settled_change(run.tol)
        self.lacks_a_proof = False

    @property
    def is_over(self) -> bool:
        return bool(self._run.finished or self.lacks_a_proof or self._solver.work > self._last_work)

    def settle(self, power: Array, stage: Stage, *, certify_anyway: bool = False) -> None:
        """Play rounds on ``power`` in place, and certify where they settle. Go on if some link has a better peak."""
        run = self._run
        if stage.name != run.stage:
            run.begin("best_response", stage.name)
        for _ in range(_MOST_REFUSALS):
            has_settled = self._play(power, stage) <= max(_NEARLY_SETTLED, run.tol)
            if has_settled or certify_anyway or run.exhausted:
                run.visit(power, steps=0)
            if not has_settled or run.finished:
                return
            if run.lacks_only_a_proof:
                self.lacks_a_proof = True
            if self.is_over or stage.accuracy == LOCAL:
                return
            self._play(power, stage._replace(most=1, damping=1.0, anderson_memory=0, accuracy=THOROUGH))

    def _play(self, power: Array, stage: Stage) -> float:
        """Returns the last change."""
        run = self._run
        one_at_a_time = bool(stage.anderson_memory or run.observed or run.game.limits.rows)
        sizes = np.maximum(power.sum(axis=1), _LEAST_SIZE * run.game.budget)
        anderson = Anderson(stage.anderson_memory, sizes) if stage.anderson_memory else None
        change = math.inf
        change_to_halve = math.inf
        idle = 0
        left = run.allowance(stage.most)
        while left > 0 and idle < stage.patience and change > self._goal and not run.timed_out:
            if anderson and (extrapolated := anderson.extrapolate()) is not None:
                power[:] = self._within_limits(extrapolated)
            before = power.copy()
            work_before = self._solver.work
            rounds, change = self._compiled_rounds(power, stage, 1 if one_at_a_time else left, change)
            left -= rounds
            run.iterations += rounds
            if anderson:
                anderson.record(before, power)
            if run.observed:
                run.visit(power, steps=0)

            self._last_work -= _WORK_OF_A_PYTHON_ROUND
            has_stalled = not one_at_a_time and self._solver.work <= work_before + _WORK_AT_ONCE
            if has_stalled or self._solver.work > self._last_work:
                break
            idle += rounds
            if change < PROGRESS_FACTOR * change_to_halve:
                change_to_halve = change
                idle = 0
        return change

    def _compiled_rounds(self, power: Array, stage: Stage, most: int, last_change: float) -> tuple[int, float]:
        imbalance = 0.0
        if self._run.game.limits.rows:
            imbalance = self._solver.price_caps(power, _PRICE_TOL_PER_CHANGE * min(last_change, 1.0))
        rounds, change = self._solver.play(
            power,
            most=most,
            goal=self._goal,
            patience=stage.patience,
            damping=stage.damping,
            accuracy=stage.accuracy if last_change > STILL_ROAMING else LOCAL,
            work=_WORK_AT_ONCE,
        )
        return rounds, max(change, imbalance)

    def _within_limits(self, power: Array) -> Array:
        game = self._run.game
        return within_budgets(np.clip(np.nan_to_num(power), 0.0, game.limits.mask), game.budget)
