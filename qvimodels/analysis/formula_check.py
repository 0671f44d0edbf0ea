"""Test a user's best-response formula against CVXPY, or against IPOPT where the problem is not concave."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qvimodels.analysis.trial_powers import trial_powers
from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.complementarity.utilities.link_search import best_response_by_ipopt
from qvimodels.convex.best_response import best_response_in_game
from qvimodels.expressions.concavity import is_concave
from qvimodels.expressions.evaluation import excesses, utility_lost
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import links_of

Formula = Callable[[Game, int, Array], Any]

_ACTIVE = 1e-5  # A constraint is tight within this share of its limit, and a power on above this share of the largest.
_MOST_TRIES = 7  # at one trial,
_LOWERING = 0.03  # each with the powers of the last times this

_POWER_TOL_FACTOR = 100  # times ``tol``: how far the powers may be from CVXPY's, if they are worse
# A loss of utility, as a share, is put down to rounding below ``_LEAST_LOSS + _LOSS_PER_VIOLATION * violation``.
_LEAST_LOSS = 1e-12
_LOSS_PER_VIOLATION = 100
_MOST_ROUNDING_OF_TOTAL = 1e-9  # A difference in the totals, up to this share,
_TOTAL_PER_VIOLATION = 30  # counts as a violation so many times smaller.
_TINY = 1e-300  # keeps a divisor from zero

_POWERS_SHOWN = 32
_SHOWN_AS_ZERO = 1e-7  # of the largest power


class Counterexample(NamedTuple):
    """A trial in which the formula failed.

    Attributes
    ----------
    link : int
        The one that responded.
    power : (links, subchannels)
        What it responded to, in watts.
    candidate : (subchannels,) or None
        The formula's response, in watts. None if it raised an error, or returned something else.
    reference : (subchannels,)
        The solver's response, in watts.
    utility_lost : float
        As a share of the best utility. It can be negative if ``candidate`` breaks a constraint.
    violation : float
        The most by which ``candidate`` breaks a constraint, as a share of the limit.
    reason : str
        Why it failed.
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
    """The outcome of `check_best_response`. It is true if it is `ok`.

    Attributes
    ----------
    trials, failures : int
        How many were made, and in how many the formula failed.
    skipped : int
        How many left the link no feasible allocation that the solver could find, or a utility too flat to judge by.
    regimes : dict
        For each regime, such as ``"budget slack"``, how many trials reached it.
    counterexample : Counterexample or None
        The worst failure.
    solvers : tuple of str
        For each link, what it was compared with: ``"CVXPY"`` or ``"IPOPT"``.
    """

    trials: int
    failures: int
    skipped: int
    regimes: dict[str, int]
    counterexample: Counterexample | None
    solvers: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether some trial was judged, and none failed."""
        return not self.failures and self.skipped < self.trials

    @property
    def missed(self) -> list[str]:
        """The regimes that no trial reached, in which the formula is therefore untested."""
        return [name for name, reached in self.regimes.items() if not reached]

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> Table:
        tried = self.trials - self.skipped
        if not tried:
            title = "No trial was feasible, or none could be judged."
        elif self.failures:
            title = f"The formula fails in {self.failures} of {tried} trials."
        else:
            title = f"The formula passes all {tried} trials."
        notes = []
        if self.skipped:
            notes.append(f"{self.skipped} more trials had no feasible best response, or none that a solver resolved.")
        if self.missed:
            notes.append(f"Untested: {', '.join(self.missed)}.")
        worst = self.counterexample
        if worst:
            notes.append(f"Worst case, link {worst.link}: {worst.reason}")
            if worst.candidate is not None:
                notes.append(f"formula: {_brief(worst.candidate)}")
            solver = self.solvers[worst.link] if self.solvers else "CVXPY"
            notes.append(f"{solver:>7}: {_brief(worst.reference)}")
        return Table(title, ("regime", "trials"), list(self.regimes.items()), notes)


def _brief(power: Array) -> str:
    least = _SHOWN_AS_ZERO * power.max()
    shown = " ".join(f"{watts:.4g}" if abs(watts) > least else "0" for watts in power[:_POWERS_SHOWN])
    return f"{shown} ..." if len(power) > _POWERS_SHOWN else shown


def check_best_response(
    fn: Formula, game: Game, trials: int = 200, seed: int = 0, *, tol: float = 1e-6
) -> FormulaCheck:
    """Compare a formula for the best response with CVXPY's.

    Where a link's problem is not concave, the comparison is with the best that IPOPT finds from many starts. A formula
    that does better than that passes.

    The other links' powers are built to switch on one, some or all subchannels, at floors from the noise to far
    above the budget. The report names any regime that they do not reach.

    Parameters
    ----------
    fn : callable
        ``fn(game, link, power)`` takes (links, subchannels) watts, and returns the link's (subchannels,) watts.
    trials : int
        They take the links in turn.
    seed : int
        Of the trials.
    tol : float
        A response fails if it breaks a constraint or loses utility by more than this share, or if it is worse and
        ``100 * tol`` away in power.

    Returns
    -------
    FormulaCheck
    """
    require_game(game)
    if not callable(fn):
        raise InputError(f"fn is a {type(fn).__name__}, but must be a function of (game, link, power).")
    rng = np.random.default_rng(check.count("seed", seed, 0))
    tol = check.scalar("tol", tol)
    regimes: Counter[str] = Counter()
    failures: list[Counterexample] = []
    skipped = 0
    for trial in range(check.count("trials", trials)):
        turn, k = divmod(trial, game.links)
        power = trial_powers(links_of(game), k, turn + k, rng)
        for _ in range(_MOST_TRIES):  # Lower the interference until the link can meet its constraints.
            with suppress(SolveError):
                best = _reference(game, k, power)
                if best is not None:
                    reached = _regimes(game, k, power, best)
                    failure = _failure(fn, game, k, power, best=best, tol=tol)
                    regimes.update(reached)
                    if failure:
                        failures.append(failure)
                    break
            power *= _LOWERING
        else:
            skipped += 1
    worst = max(failures, key=lambda each: max(each.utility_lost, each.violation), default=None)
    return FormulaCheck(
        trials=trials,
        failures=len(failures),
        skipped=skipped,
        regimes=dict(regimes),
        counterexample=worst,
        solvers=tuple("CVXPY" if is_concave(game, k) else "IPOPT" for k in range(game.links)),
    )


def _reference(game: Game, k: int, power: Array) -> Array | None:
    """Link ``k``'s best response from a modelled route. None if that finds no feasible one."""
    if not is_concave(game, k):
        return best_response_by_ipopt(game, k, power)
    response = best_response_in_game(game, k, power)
    return response.power if response else None


def _regimes(game: Game, k: int, power: Array, best: Array) -> dict[str, int]:
    """For each regime that link ``k`` has, 1 if its ``best`` response is in it, and otherwise 0."""
    tight = {name: excess > -_ACTIVE for name, excess in excesses(game, k, power, best, best).items()}
    budget_tight = tight.pop("budget")
    on = int((best > _ACTIVE * best.max()).sum())
    usable = int(game.usable[k].sum())
    regimes = {"budget tight": budget_tight, "budget slack": not budget_tight, "all subchannels on": on == usable}
    if not is_concave(game, k):  # Its best response can jump to silence.
        regimes["silent"] = on == 0
    if usable > 1:
        regimes["subchannels off"] = on < usable
        regimes["one subchannel on"] = on == 1
    if usable > 2:
        regimes["some subchannels on"] = 1 < on < usable
    for name, binds in tight.items():
        regimes[f"{name} active"] = binds
        regimes[f"{name} slack"] = not binds
    return {name: int(reached) for name, reached in regimes.items()}


def _failure(fn: Formula, game: Game, k: int, power: Array, *, best: Array, tol: float) -> Counterexample | None:
    """Judge the formula's response to ``power`` against the solver's ``best``.

    The error in the powers is the sum of the differences, where `Links.distance` takes the largest. This is the
    stricter test: a wrong water level moves every subchannel a little.

    Raises
    ------
    SolveError
        If the two differ, and the utility is too flat to say which is right.
    """
    try:
        own = checked.allocation("its result", fn(game, k, power.copy()), best.shape, signed=True)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        return Counterexample(
            k, power, candidate=None, reference=best, utility_lost=1.0, violation=np.inf, reason=reason
        )
    lost = utility_lost(game, k, power, own, best)
    total = max(np.abs(own).sum(), best.sum(), _TINY)
    violations = excesses(game, k, power, own, best) | {"bound of zero": -own.min() / total}
    constraint, violation = max(violations.items(), key=lambda item: item[1])
    off = np.abs(own - best).sum() / total
    if violation > max(lost, tol):
        reason = f"it breaks the {constraint} by {violation:.3%}."
    elif lost > tol:
        reason = f"it loses {lost:.4%} of the utility."
    elif off > _POWER_TOL_FACTOR * tol and lost > _explicable_loss(game, k, power, own=own, best=best, total=total):
        reason = f"its powers are off by {off:.3%} of their total, and it loses a share of {lost:.1e} of the utility."
    elif off > _POWER_TOL_FACTOR * tol and abs(utility_lost(game, k, power, 0.5 * best, best)) < tol:
        raise SolveError("halving the powers hardly moves the utility, so CVXPY's powers decide nothing.")
    else:
        return None
    return Counterexample(
        k, power, candidate=own, reference=best, utility_lost=lost, violation=max(violation, 0.0), reason=reason
    )


def _explicable_loss(game: Game, k: int, power: Array, *, own: Array, best: Array, total: float) -> float:
    """The loss of utility that CVXPY's own slight violations, or rounding in the total, could explain.

    A small error in the powers costs only its square in utility, so any greater loss counts, however small.
    Where the SINR saturates, rounding in the total moves only a share of the rate.
    """
    model = game.rate_model[k].logarithmic
    floor = game.floor(power)[k]
    share_moved = min(model.nats_moved(best, floor) / max(model.nats(best, floor).sum(), _TINY), 1.0)
    rounding = share_moved * min(abs(own.sum() - best.sum()) / total, _MOST_ROUNDING_OF_TOTAL) / _TOTAL_PER_VIOLATION
    return _LEAST_LOSS + _LOSS_PER_VIOLATION * max(0.0, rounding, *excesses(game, k, power, best).values())
