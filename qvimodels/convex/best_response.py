"""A link's best response from CVXPY, solved again until the program's scale is that of its answer.

A solver gets a variable right to a fixed number of digits of its size, and the right size is that of the unknown
answer. So the program is scaled by a guess, and then by each answer in turn. At a wrong scale the solver can also
fail, or miss what is feasible. Then the next guess is tried.
"""

from collections.abc import Iterator

import numpy as np

from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.validation import Array
from qvimodels.convex.building import build_program
from qvimodels.convex.dinkelbach import set_prices_at
from qvimodels.convex.expanded_program import expansion_holds
from qvimodels.convex.fixed_scale import solve_at_scale
from qvimodels.convex.link_problem import LinkProblem, ModelledBestResponse, link_problem_of
from qvimodels.convex.power_scale import RESOLVED_SHARE, PowerScale
from qvimodels.convex.program import LinkProgram
from qvimodels.convex.solver_error import breaks_a_rule, without_solver_error
from qvimodels.expressions.conic import Unbounded
from qvimodels.expressions.link_constraints import negligible_under
from qvimodels.game.game import Game
from qvimodels.game.links import ROUNDING
from qvimodels.game.scaling import best_even_spread

_MOST_SCALES = 12  # for each guess
_SAME_ORDER = 10  # Totals within this factor of each other share a scale.
_BUDGET_SHARES_TRIED = (1.0, 1e-4, 1e-8)  # as the last guesses
_LEAST_GUESS = 1e-6  # of the budget, or of an energy link's psi if that is less
_RESOLVED_IF_RULE_BROKEN = 1e-3  # in place of `RESOLVED_SHARE`: the square of a power is found only to 1e-9
_OUTAGE_MARGIN = 1e-8  # A highest rate within this share of the minimum counts as falling short.


def best_response_in_game(game: Game, k: int, power: Array, tol: float = 0.0) -> ModelledBestResponse | None:
    """Link ``k``'s best response to ``power`` under all the game's constraints. ``tol`` is as for `link_problem_of`."""
    return solve_best_response(link_problem_of(game, k, power, tol))


def solve_best_response(problem: LinkProblem) -> ModelledBestResponse | None:
    """The link's best response, or None if no feasible allocation is found. An infinite budget gives Eq. (23).

    Raises
    ------
    SolveError
        If the solver fails from every guess.
    InputError
        If it finds the problem unbounded from every guess.
    """
    if in_outage := best_response_in_outage(problem):
        return in_outage
    if _silence_is_best(problem):  # Silence has no scale to solve at.
        floor = problem.measured.floor
        return ModelledBestResponse(power=np.zeros_like(floor), min_rate=0.0, mask=np.zeros_like(floor), rules=[])

    failures = []
    found_infeasible = False
    for guess in _guesses(problem):
        try:
            response = _solve_and_rescale(problem, guess)
        except SolveError as error:
            failures.append(error)
            continue
        if response is not None:
            return response
        found_infeasible = True

    if found_infeasible:
        return None
    if all(isinstance(failure, Unbounded) for failure in failures):
        raise InputError(str(failures[0]))
    raise failures[0]


def best_response_in_outage(problem: LinkProblem) -> ModelledBestResponse | None:
    """The allocation of the highest rate, if even that falls short of the link's best-effort minimum. Else None."""
    link = problem.link
    if not link.best_effort:
        return None
    # A link without a budget gets one that its mask keeps slack. Without a mask either, it can reach any rate.
    budget = min(link.budget, 2 * link.mask[problem.usable()].sum())
    if budget == np.inf:
        return None
    for_rate = _maximising_rate(problem)
    response = solve_best_response(for_rate._replace(link=for_rate.link._replace(budget=budget)))
    if response is None:
        return None
    falls_short = link.rate(response.power, problem.measured.floor) < link.min_rate * (1 + _OUTAGE_MARGIN)
    return response if falls_short else None


def program_for(problem: LinkProblem) -> LinkProgram:
    """An unsolved program of the caller's own, scaled and priced as `solve_best_response` would leave it."""
    if best_response_in_outage(problem):
        problem = _maximising_rate(problem)
    response = solve_best_response(problem)
    power = _even_guess(problem) if response is None else response.power
    guess = power if power.any() else _even_guess(problem)
    program = build_program(problem, PowerScale.even(guess), exact=True)
    set_prices_at(program, problem, power)
    return program


def _maximising_rate(problem: LinkProblem) -> LinkProblem:
    """The same link, wanting only the highest rate, whatever the prices."""
    without_prices = problem.with_watt_price(0 * problem.measured.watt_price)
    return without_prices._replace(link=problem.link.maximising_rate())


def _silence_is_best(problem: LinkProblem) -> bool:
    """Whether nothing requires power, and the first watt earns no more than its price on any subchannel."""
    if problem.link.min_rate or problem.rules or problem.shared:
        return False
    model = problem.link.rate_model
    if problem.link.is_energy and model.nats_in_silence < 0:  # A negative efficiency rises with the power consumed.
        return False
    floor = problem.measured.floor
    price = problem.measured.watt_price + problem.link.price
    return bool((price >= model.slope(np.zeros_like(floor), floor)).all())


def _guesses(problem: LinkProblem) -> Iterator[Array]:
    """The allocations by which to scale a first solve, the likeliest first."""
    if not problem.is_built_in and problem.current_power.any():
        yield problem.current_power
    even_guess = _even_guess(problem)
    yield even_guess
    if problem.is_built_in or not np.isfinite(problem.link.budget):
        return
    whole_budget = np.full(len(even_guess), problem.link.budget / len(even_guess))
    for share in _BUDGET_SHARES_TRIED:
        if not _same_order(share * whole_budget.sum(), even_guess.sum()):
            yield share * whole_budget


def _even_guess(problem: LinkProblem) -> Array:
    """The `best_even_spread`, raised to a least total for an energy link, or where it is silence."""
    link = problem.link
    guess = best_even_spread(link, problem.measured.floor, problem.measured.watt_price)
    if link.is_energy:
        least_total = _LEAST_GUESS * min(link.budget, link.psi)
    elif not guess.any():
        least_total = _LEAST_GUESS * link.budget
    else:
        return guess
    return guess + max(least_total - guess.sum(), 0.0) / len(guess)


def _same_order(total: float, other: float) -> bool:
    return bool(1 / _SAME_ORDER < total / other < _SAME_ORDER)


def _solve_and_rescale(problem: LinkProblem, guess: Array) -> ModelledBestResponse | None:
    """The last answer that had the total of its scale, or None if none had."""
    negligible = _negligible_power(problem)
    scale = PowerScale.even(guess)
    accepted = None
    for _ in range(_MOST_SCALES):
        answer = solve_at_scale(problem, scale)
        if answer is None:
            break
        power = answer.power
        would_show_any_power = RESOLVED_SHARE * scale.total <= negligible
        if power.sum() <= negligible and would_show_any_power:
            return answer._replace(power=0 * power)
        if not _same_order(power.sum(), scale.total):
            scale = PowerScale.for_answer(power, solved_at=scale)
            continue
        if problem.is_built_in:
            return answer

        accepted = answer._replace(power=without_solver_error(problem, power, scale.sizes))
        finer = _finer_scale(problem, scale, solved=power, cleaned=accepted.power)
        if finer is None:
            break
        scale = finer
    return accepted


def _negligible_power(problem: LinkProblem) -> float:
    """The total, in watts, up to which an answer counts as silence."""
    negligible = negligible_under(problem.measured.floor, problem.link.budget)
    if problem.shared and problem.shared.is_full and not problem.current_power.any():
        return max(negligible, problem.shared.unresolved_power)
    return negligible


def _finer_scale(problem: LinkProblem, scale: PowerScale, *, solved: Array, cleaned: Array) -> PowerScale | None:
    """A scale about the answer, with a smaller size for each power that lacks digits. None if ``scale`` suits it."""
    resolved_share = _RESOLVED_IF_RULE_BROKEN if breaks_a_rule(problem, cleaned) else RESOLVED_SHARE
    counts = (cleaned > 0) & (solved > ROUNDING * solved.sum())
    lacks_digits = counts & (solved < resolved_share * scale.sizes)
    if expansion_holds(scale, solved, problem) and not lacks_digits.any():
        return None
    smaller_sizes = np.maximum(_SAME_ORDER * solved, RESOLVED_SHARE * scale.sizes)
    return PowerScale(guess=solved, sizes=np.where(lacks_digits, smaller_sizes, scale.sizes))
