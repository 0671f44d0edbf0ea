"""Reading a general objective: its CVXPY expressions, and whether they make a best response a convex problem."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.expressions.conic import solve_problem
from qvimodels.expressions.link_constraints import LinkConstraints, finite_floor
from qvimodels.expressions.rule import NO_CONSTRAINT
from qvimodels.expressions.scaled_rules import scaled_rules
from qvimodels.expressions.substitution import substitute
from qvimodels.expressions.trees import contains, value_of, walk, without_constant_terms
from qvimodels.expressions.written_utility import written_utility
from qvimodels.game.game import Game
from qvimodels.game.links import links_of

# Both are shares of a denominator's typical value, and the two accuracies that `solve_problem` accepts.
_SURELY_POSITIVE = 1e-7
_SURELY_NEGATIVE = -1e-9


class GeneralObjective(NamedTuple):
    """``numerator / denominator``, as scalar CVXPY expressions over a link's leaves."""

    numerator: Any  # Without a denominator, it lacks the terms that the link cannot change.
    denominator: Any  # or None
    written_numerator: Any  # with all its terms
    has_auxiliaries: bool
    is_concave: bool  # as for `WrittenUtility`


def read_objective(rules: LinkConstraints, game: Game, k: int) -> GeneralObjective:
    """Link ``k``'s objective over the leaves of ``rules``. Constraints that come with it are added to ``rules``.

    Raises
    ------
    InputError
        If it has variables of its own and is not concave, since even its value is then out of reach.
    """
    written = written_utility(game, k)
    where = written.where
    for constraints in written.constraints:
        rules.add(NO_CONSTRAINT, lambda given=constraints: given, where)  # type: ignore[misc]
    numerator = _scalar_expression(rules, written.numerator, where)
    if written.denominator is None:
        denominator = None
        has_auxiliaries = _check_variables(rules, [numerator], where)
        varying = without_constant_terms(numerator, {id(leaf): leaf for leaf in (rules.view.rate, rules.view.sinr)})
    else:
        denominator = _scalar_expression(rules, written.denominator, where)
        has_auxiliaries = _check_variables(rules, [numerator, denominator], where)
        varying = numerator

    objective = GeneralObjective(
        varying,
        denominator,
        written_numerator=numerator,
        has_auxiliaries=has_auxiliaries,
        is_concave=written.is_concave,
    )
    if has_auxiliaries and (reason := why_not_concave(objective, rules, game)):
        raise InputError(f"{reason}. A utility with variables of its own must make a convex problem.")
    return objective


def why_not_concave(objective: GeneralObjective, rules: LinkConstraints, game: Game) -> str | None:
    """A sentence without its full stop. None for a concave utility, or a concave over a positive convex expression."""
    k = rules.view.index
    where = written_utility(game, k).where
    if not objective.written_numerator.is_concave():
        return f"{where} is not concave in the link's own power, by CVXPY's rules"
    if objective.denominator is None:
        return None
    if not objective.denominator.is_convex():
        has_rate = contains(objective.denominator, rules.view.rate)
        remedy = " (for a cost that grows with the rate, use a variable r with r <= link.rate)" if has_rate else ""
        return f"{where}: the denominator is not convex, by CVXPY's rules{remedy}"
    if not _denominator_is_positive(objective, rules, game, k):
        return f"{where}: the denominator can reach zero or less (a circuit power would keep it positive)"
    return None


def _scalar_expression(rules: LinkConstraints, made: Any, where: str) -> Any:
    rules.inspect(made, where)
    return cp.sum(made)


def _check_variables(rules: LinkConstraints, expressions: list[Any], where: str) -> bool:
    """Refuse an objective that the link cannot change or that nothing bounds. Returns whether it has auxiliaries."""
    nodes = [node for expression in expressions for node in walk(expression, rules.given)]
    variables = [node for node in nodes if isinstance(node, cp.Variable)]
    if not variables and not any(node is rules.view.rate or node is rules.view.sinr for node in nodes):
        raise InputError(f"{where} does not involve link.power or link.rate.")
    has_auxiliaries = any(variable is not rules.view.power for variable in variables)
    if has_auxiliaries and not rules.rules:
        raise InputError(f"{where} has a variable that nothing constrains. Return: expression, [constraints].")
    return has_auxiliaries


def _denominator_is_positive(ratio: GeneralObjective, rules: LinkConstraints, game: Game, k: int) -> bool:
    """Minimise it over the link's budget, mask, required rate and rules, while the other links are silent."""
    link = links_of(game)[k]
    measured = links_of(game).measure(k, np.zeros(game.noise.shape))
    sizes = rules.sizes_near(link.budget, measured)
    typical_value = abs(value_of(ratio.denominator, sizes.typical).item())
    size = np.nan_to_num(typical_value, posinf=0.0) or 1.0

    share = cp.Variable(game.subchannels, nonneg=True)  # of the budget
    nats, cones = link.rate_model.scaled_in_cvxpy(link.budget / finite_floor(measured.floor, link.budget), share)
    power = link.budget * share
    sinr, sinr_cones = rules.scaled_sinr(power, np.full(game.subchannels, link.budget), measured.floor)
    scaled = scaled_rules(rules, rules.leaves_under(measured, power=power, nats=nats, sinr=sinr), sizes)
    largest_share = np.where(np.isfinite(measured.floor), np.minimum(link.mask / link.budget, 1), 0.0)
    constraints = [*scaled.constraints, *sinr_cones, cp.sum(share) <= 1, share <= largest_share]
    if link.required_rate > 0:
        constraints.append(nats >= link.required_rate)
    if link.required_rate > 0 or any(rule.involves(rules.view.rate) for rule in rules.rules):
        constraints += cones  # Otherwise their variables would be free to run off.
    lowest = cp.Problem(cp.Minimize(substitute(ratio.denominator, scaled.leaves, sizes.typical) / size), constraints)

    if not solve_problem(lowest, single_use=True) or lowest.value > _SURELY_POSITIVE:
        return True
    if lowest.value <= _SURELY_NEGATIVE:
        return False

    # The least value is within the solver's error of zero. The exact value at silence may explain that.
    at_silence = 0.0
    if not ratio.has_auxiliaries:
        at_silence = value_of(ratio.denominator, rules.values(np.zeros(game.subchannels), measured)).item()
    if at_silence == 0:
        return link.required_rate > 0  # A required rate rules silence out.
    return bool(0 < at_silence <= _SURELY_POSITIVE * size)
