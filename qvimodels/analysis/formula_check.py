"""Test a user's best-response formula against CVXPY."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qvimodels.analysis.trial_powers import pattern
from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.convex.best_response import best_response_in_game
from qvimodels.expressions.evaluation import excesses, utility_lost
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import links_of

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
    ``skipped`` trials left the link no feasible allocation that CVXPY could find."""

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
        notes = [f"{self.skipped} more trials had no feasible reply, or none that CVXPY found."] if self.skipped else []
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

    The other links' powers are built to switch on one, some or all subchannels, at floors from the noise to far
    above the budget. The report names any regime that they do not reach. A reply fails if it breaks a
    constraint or loses utility by a share of more than ``tol``, or is worse and ``100 * tol`` away in power.
    """
    require_game(game)
    if not callable(fn):
        raise InputError(f"fn is a {type(fn).__name__}, but must be a function of (game, link, power).")
    rng, tol = np.random.default_rng(check.count("seed", seed, 0)), check.scalar("tol", tol)
    regimes, failures, skipped = Counter[str](), list[Counterexample](), 0
    for trial in range(check.count("trials", trials)):
        k = trial % game.links
        power = pattern(links_of(game), k, trial // game.links + k, rng)
        for _ in range(7):  # Lower the interference until the link can meet its constraints, and CVXPY can solve it.
            with suppress(SolveError):
                if reply := best_response_in_game(game, k, power):
                    reached = _regimes(game, k, power, reply.power)
                    failures += filter(None, [_judge(fn, game, k, power, reply.power, tol)])
                    regimes.update(reached)
                    break
            power *= 0.03
        else:
            skipped += 1
    worst = max(failures, key=lambda each: max(each.utility_lost, each.violation), default=None)
    return FormulaCheck(trials, len(failures), skipped, dict(regimes), worst)


def _brief(power: Array) -> str:
    shown = " ".join(f"{watts:.4g}" if abs(watts) > 1e-7 * power.max() else "0" for watts in power[:32])
    return shown + (" ..." if len(power) > 32 else "")


def _regimes(game: Game, k: int, power: Array, best: Array) -> dict[str, int]:
    tight = {name: excess > -_ACTIVE for name, excess in excesses(game, k, power, best, best).items()}
    on, usable, budget = int((best > _ACTIVE * best.max()).sum()), int(game.usable[k].sum()), tight.pop("budget")
    found = {"budget tight": budget, "budget slack": not budget, "all subchannels on": on == usable}
    found |= {"subchannels off": on < usable, "one subchannel on": on == 1} if usable > 1 else {}
    found |= {"some subchannels on": 1 < on < usable} if usable > 2 else {}
    for name, binds in tight.items():
        found |= {f"{name} active": binds, f"{name} slack": not binds}
    return {name: int(reached) for name, reached in found.items()}


def _judge(fn: Formula, game: Game, k: int, power: Array, best: Array, tol: float) -> Counterexample | None:
    try:
        own = checked.allocation("its result", fn(game, k, power.copy()), best.shape, signed=True)
    except Exception as error:
        return Counterexample(k, power, None, best, 1.0, np.inf, f"{type(error).__name__}: {error}")
    lost, size = utility_lost(game, k, power, own, best), max(np.abs(own).sum(), best.sum(), 1e-300)
    breaches = excesses(game, k, power, own, best) | {"bound of zero": -own.min() / size}
    name = max(breaches, key=breaches.__getitem__)
    # A small error in the powers costs only its square in utility. It shows as a loss, however small, that
    # neither CVXPY's own slight breaches nor rounding in the total explain.
    apart = np.abs(own - best).sum() / size
    rounding = max(0.0, min(abs(own.sum() - best.sum()) / size, 1e-9) / 30, *excesses(game, k, power, best).values())
    if breaches[name] > max(lost, tol):
        reason = f"it breaks the {name} by {breaches[name]:.3%}."
    elif lost > tol:
        reason = f"it loses {lost:.4%} of the utility."
    elif apart > 100 * tol and lost > 1e-12 + 100 * rounding:
        reason = f"its powers are off by {apart:.3%} of their total, and it loses a share of {lost:.1e} of the utility."
    else:
        return None
    return Counterexample(k, power, own, best, lost, max(breaches[name], 0.0), reason)
