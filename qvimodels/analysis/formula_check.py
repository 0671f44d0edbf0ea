"""Test a user's best-response formula against CVXPY."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qvimodels.analysis.judging import excesses, utility
from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.convex.replies import reply_in_game
from qvimodels.game.game import Game, require_game
from qvimodels.game.rough import random_profile

Formula = Callable[[Game, int, Array], Any]
_ACTIVE = 1e-5


class Counterexample(NamedTuple):
    """``power`` (K, N) went in for ``link``; the formula gave ``candidate`` and CVXPY ``reference``.

    ``utility_lost`` is a share of the best utility, and can be negative if ``candidate`` breaks a
    constraint. ``violation`` is its worst breach, as a share of the limit.
    """

    link: int
    power: Array
    candidate: Array | None
    reference: Array
    utility_lost: float
    violation: float
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class FormulaCheck(Printable):
    """``regimes`` counts the trials that reached each regime. ``counterexample`` is the worst failure.
    ``skipped`` trials left the link no feasible allocation."""

    trials: int
    failures: int
    skipped: int
    regimes: dict[str, int]
    counterexample: Counterexample | None

    @property
    def ok(self) -> bool:
        return not self.failures and self.skipped < self.trials

    @property
    def missed(self) -> list[str]:
        """The regimes that no trial reached, in which the formula is therefore untested."""
        return [name for name, reached in self.regimes.items() if not reached]

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> Table:
        tried = self.trials - self.skipped
        title = (
            f"The formula {'fails in ' + str(self.failures) + ' of' if self.failures else 'passes all'} {tried} trials."
        )
        notes = [f"{self.skipped} more trials had no feasible reply."] if self.skipped else []
        notes += [f"Untested: {', '.join(self.missed)}."] if self.missed else []
        if worst := self.counterexample:
            notes.append(f"Worst case, link {worst.link}: {worst.reason}")
            for name, power in ("formula", worst.candidate), ("CVXPY", worst.reference):
                if power is not None:
                    notes.append(f"{name:>7}: {_brief(power)}")
        return Table(
            title if tried else "No trial was feasible.", ("regime", "trials"), list(self.regimes.items()), notes
        )


def check_best_response(
    fn: Formula, game: Game, trials: int = 200, seed: int = 0, *, tol: float = 1e-6
) -> FormulaCheck:
    """Compare ``fn(game, link, power)``, which returns (N,) watts, with CVXPY's best response.

    The interference patterns run from silence to far beyond the other links' budgets, so that every
    regime that the game allows is reached. A reply fails if it breaks a constraint, or loses utility,
    by a share of more than ``tol``.
    """
    require_game(game)
    if not callable(fn):
        raise InputError(f"fn is a {type(fn).__name__}, but must be a function of (game, link, power).")
    rng, tol = np.random.default_rng(check.count("seed", seed, 0)), check.scalar("tol", tol)
    regimes, failures, skipped = Counter[str](), [], 0
    for trial in range(check.count("trials", trials)):
        k = trial % game.links
        power = _pattern(game, k, rng)
        reply = reply_in_game(game, k, power)
        for _ in range(6):  # Lower the interference until the link can meet its constraints.
            if reply is None:
                power *= 0.03
                reply = reply_in_game(game, k, power)
        if reply is None:
            skipped += 1
            continue
        regimes.update(_regimes(game, k, power, reply.power))
        failure = _judge(fn, game, k, power, reply.power)
        if max(failure.utility_lost, failure.violation) > tol:
            failures.append(failure)
    worst = max(failures, key=lambda each: max(each.utility_lost, each.violation), default=None)
    return FormulaCheck(trials, len(failures), skipped, dict(regimes), worst)


def _brief(power: Array) -> str:
    shown = " ".join(f"{watts:.4g}" if abs(watts) > 1e-7 * power.max() else "0" for watts in power[:32])
    return shown + (" ..." if len(power) > 32 else "")


def _pattern(game: Game, k: int, rng: np.random.Generator) -> Array:
    data = game._data
    power = random_profile(data, rng)
    quiet, live, kind = data.noise[k] * data.inverse[k], np.isfinite(data.inverse[k]), rng.random()
    if kind < 0.1:
        # Level the floors, so that every subchannel is worth using.
        slope = (data.gains[k].sum(axis=0) - data.gains[k, k])[live] * data.inverse[k, live]
        power[:, live] = (quiet[live].max() - quiet[live]) / np.where(slope > 0, slope, np.inf)
    elif kind < 0.65:
        # Aim the floors anywhere from the noise to far above the link's own budget.
        power = (power + 0.1 * power.mean(axis=1, keepdims=True)) * np.isfinite(data.inverse)
        raised = np.mean(data.measure(k, power).floor[live] - quiet[live])
        highest = 1e3 * max(data.budget[k], data.budget[k] ** 2 / (data.psi[k] or np.inf), quiet.min())
        if raised > 0:
            power[np.arange(game.links) != k] *= (
                np.exp(rng.uniform(np.log(0.01 * quiet.min()), np.log(highest))) / raised
            )
    if data.cap_rows:
        taken = data.cap_load(data.measure(k, power).others).max()
        if taken > 1 or (taken and rng.random() < 0.3):
            power *= (1 - 10 ** rng.uniform(-2.5, -0.05)) / taken
    return power


def _regimes(game: Game, k: int, power: Array, best: Array) -> dict[str, int]:
    tight = {name: excess > -_ACTIVE for name, excess in excesses(game, k, power, best, best).items()}
    off = bool((best[np.isfinite(game._data.inverse[k])] < _ACTIVE * best.max()).any())
    budget = tight.pop("budget")
    found = {"budget tight": budget, "budget slack": not budget, "subchannels off": off, "all subchannels on": not off}
    return {
        name: int(reached) for name, reached in (found | {f"{name} active": on for name, on in tight.items()}).items()
    }


def _judge(fn: Formula, game: Game, k: int, power: Array, best: Array) -> Counterexample:
    try:
        own = check.allocation("its result", fn(game, k, power.copy()), best.shape, signed=True)
    except Exception as error:
        return Counterexample(k, power, None, best, 1.0, np.inf, f"{type(error).__name__}: {error}")
    reachable = utility(game, k, power, best)
    lost = (reachable - utility(game, k, power, own)) / max(reachable, 1e-300)
    breaches = excesses(game, k, power, own, best) | {"bound of zero": -own.min() / max(np.abs(own).sum(), 1e-300)}
    name = max(breaches, key=breaches.__getitem__)
    reason = (
        f"it breaks the {name} by {breaches[name]:.3%}."
        if breaches[name] > lost
        else f"it loses {lost:.4%} of the utility."
    )
    return Counterexample(k, power, own, best, lost, max(breaches[name], 0.0), reason)
