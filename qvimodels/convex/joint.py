"""The links' best responses at common prices for the shared constraints, each to the solver's full accuracy.

One solve of `joint_program` resolves only the links that dominate its objective and are solved at their own scale.
Three steps serve the others:

1. A link that is minor in the objective, or far below its scale, is solved again alone, at the prices found.
2. The program is solved again until each link's scale is that of its answer.
3. If the minor links' answers from step 1 do not suit the shared constraints, the other links are held fixed, and the
   minor ones share the room that is left.
"""

from contextlib import suppress

import numpy as np

from qvimodels.common.errors import SolveError
from qvimodels.common.validation import Array
from qvimodels.convex.best_response import best_response_in_outage, solve_best_response
from qvimodels.convex.expanded_program import expansion_holds
from qvimodels.convex.joint_program import PRICED_SLACK, JointBestResponse, solve_joint_program
from qvimodels.convex.link_problem import LinkProblem, ModelledBestResponse
from qvimodels.convex.power_scale import RESOLVED_SHARE, PowerScale
from qvimodels.expressions.concavity import require_concave
from qvimodels.expressions.link_rules import link_rules
from qvimodels.expressions.shared_rules import shared_rules
from qvimodels.game.game import Game
from qvimodels.game.links import links_of

_ACCURATE_SHARE = 3e-2  # Below this share of the joint objective, or of its own scale, a link's answer lacks digits.
_LOAD_TOL = 1e-6  # the share by which a shared constraint's load may change, or exceed its limit, and not count
_MOST_SCALES = 5


def has_shared_constraints(game: Game) -> bool:
    """Whether any constraint has one price for several links."""
    return bool(game.limits.rows or shared_rules(game))


def joint_best_response(game: Game, power: Array, *, minimums: bool = True) -> JointBestResponse | None:
    """The best responses to ``power`` and the prices, or None if no responses meet all the constraints.

    Each link with a ratio pays that ratio's present value, as in one step of Dinkelbach's method. So ``power`` is its
    own joint best response exactly when it is a variational equilibrium.

    Parameters
    ----------
    power : (links, subchannels)
        In watts.
    minimums
        False sets the links' minimum rates aside.
    """
    problems = [_problem_at_fixed_prices(game, k, power, minimums) for k in range(game.links)]
    in_outage = {}  # No price deters these links from their highest rate.
    for k, problem in enumerate(problems):
        if response := best_response_in_outage(problem):
            in_outage[k] = response
    if len(in_outage) == game.links:
        joint = JointBestResponse(
            list(in_outage.values()), prices=np.zeros(links_of(game).rows), shared=(), watt_price=0 * power
        )
        return joint if _meets_shared_constraints(game, joint.power) else None

    with suppress(SolveError):
        if found := _respond_together(game, problems, fixed=in_outage, totals=_likely_totals(game, power)):
            return found
    # At a wrong scale the solver can fail, or miss what is feasible.
    return _respond_together(game, problems, fixed=in_outage, totals=game.budget)


def fills_priced_constraints(game: Game, joint: JointBestResponse, power: Array) -> bool:
    """Complementary slackness: whether ``power`` fills every shared constraint that has a price in ``joint``."""
    prices = [joint.prices, *joint.shared]
    return all(
        np.all((excess > -PRICED_SLACK) | (price <= 0))
        for excess, price in zip(_shared_excesses(game, power), prices, strict=False)
    )


def _problem_at_fixed_prices(game: Game, k: int, power: Array, minimums: bool) -> LinkProblem:
    require_concave(game, k)
    links = links_of(game)
    link = links[k] if minimums else links[k]._replace(min_rate=0.0, required_rate=0.0)
    return LinkProblem(link, links.measure(k, power), link_rules(game, k), current_power=power[k], at_fixed_prices=True)


def _likely_totals(game: Game, power: Array) -> Array:
    """(links,) watts: each link's present total. A silent link gets the median of the others, within its budget."""
    totals = power.sum(axis=1)
    median = np.median(totals[totals > 0]) if totals.any() else np.inf
    return np.where(totals > 0, totals, np.minimum(median, game.budget))


def _respond_together(
    game: Game, problems: list[LinkProblem], *, fixed: dict[int, ModelledBestResponse], totals: Array
) -> JointBestResponse | None:
    """The three steps, for the links that are not ``fixed``. Their first scales have these (links,) ``totals``."""
    scales = {
        k: PowerScale.even(problem.current_power, totals[k]) for k, problem in enumerate(problems) if k not in fixed
    }
    for _ in range(_MOST_SCALES):
        solution = solve_joint_program(game, problems, fixed=fixed, scales=scales)
        if solution is None:
            return None
        coarse = solution.joint.power
        minor = [k for k in scales if solution.objective_shares[k] < _ACCURATE_SHARE]
        below_scale = [k for k in scales if coarse[k].sum() < _ACCURATE_SHARE * scales[k].total]
        joint = _with_links_solved_alone(solution.joint, problems, {*minor, *below_scale})

        # A minor link's powers in the joint program say nothing about its scale.
        sending = [k for k in scales if k not in minor and joint.responses[k].power.any()]
        unsuited = [k for k in sending if not _scale_suits(scales[k], coarse[k], problems[k])]
        if unsuited:
            scales |= {k: PowerScale.for_answer(coarse[k], solved_at=scales[k]) for k in unsuited}
        elif below_scale and not fills_priced_constraints(
            game, joint, joint.power
        ):  # A tiny limit, which silence does not fill.
            scales |= {k: PowerScale.even(coarse[k], RESOLVED_SHARE * scales[k].total) for k in below_scale}
        else:
            break

    if 0 < len(minor) < len(scales) and not _prices_place_all_links(game, joint, coarse):
        latest_totals = np.array([scales[k].total if k in scales else total for k, total in enumerate(totals)])
        return _with_minor_links_in_room_left(game, problems, joint, minor=minor, totals=latest_totals)
    return joint


def _with_links_solved_alone(
    joint: JointBestResponse, problems: list[LinkProblem], links: set[int]
) -> JointBestResponse:
    """``joint``, with each of these links solved alone at its prices, where it gets all the solver's digits."""
    responses = list(joint.responses)
    for k in links:
        responses[k] = solve_best_response(problems[k].with_watt_price(joint.watt_price[k])) or responses[k]
    return joint._replace(responses=responses)


def _scale_suits(scale: PowerScale, power: Array, problem: LinkProblem) -> bool:
    total_suits = _ACCURATE_SHARE < power.sum() / scale.total < 1 / _ACCURATE_SHARE
    return total_suits and expansion_holds(scale, power, problem)


def _prices_place_all_links(game: Game, joint: JointBestResponse, coarse: Array) -> bool:
    """Whether solving links alone left the shared constraints as they were at the joint program's ``coarse`` powers."""
    payment = abs((joint.watt_price * coarse).sum())
    change = abs((joint.watt_price * (joint.power - coarse)).sum())
    if change > _LOAD_TOL * payment:
        return False
    return _meets_shared_constraints(game, joint.power) and fills_priced_constraints(game, joint, joint.power)


def _with_minor_links_in_room_left(
    game: Game, problems: list[LinkProblem], joint: JointBestResponse, *, minor: list[int], totals: Array
) -> JointBestResponse:
    """Hold the other links fixed, and let the ``minor`` ones respond together. The prices stay if the others pay."""
    others = {k: response for k, response in enumerate(joint.responses) if k not in minor}
    refined = _respond_together(game, problems, fixed=others, totals=totals)
    if refined is None:
        return joint
    if joint.watt_price[list(others)].any():
        return joint._replace(responses=refined.responses)
    return refined


def _shared_excesses(game: Game, power: Array) -> list[Array]:
    """The relative excesses of the cap rows, and then of each general shared rule. Negative is slack."""
    excesses = [links_of(game).cap_load(power) - 1]
    if rules := shared_rules(game):
        excesses += rules.excesses_at(power)
    return excesses


def _meets_shared_constraints(game: Game, power: Array) -> bool:
    return all((excess <= _LOAD_TOL).all() for excess in _shared_excesses(game, power))
