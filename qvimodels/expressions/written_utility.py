"""A link's utility as its objective writes it in CVXPY. Every route starts from this one reading."""

from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression

from qvimodels.common.errors import InputError
from qvimodels.expressions.link_view import LinkView, leaves_read, link_view
from qvimodels.expressions.rule_set import call_user_function
from qvimodels.expressions.trees import value_of
from qvimodels.game.game import Game


class WrittenUtility(NamedTuple):
    """``numerator / denominator``, as CVXPY expressions of one entry over the leaves of ``view``."""

    view: LinkView
    numerator: Any
    denominator: Any  # None if it is no ratio
    constraints: list[Any]  # what came with either expression, for variables of its own
    where: str  # how a message names the objective

    @property
    def parameters(self) -> list[Any]:
        """Each `cvxpy.Parameter` of the user's own in it."""
        given = leaves_read(self.view).values()
        found = (each for side in (self.numerator, self.denominator) if side is not None for each in side.parameters())
        return [each for each in found if not any(each is leaf for leaf in given)]

    @property
    def is_concave(self) -> bool:
        """Whether CVXPY's rules show it to be concave, or a concave expression over a convex one."""
        return self.numerator.is_concave() and (self.denominator is None or self.denominator.is_convex())


def written_utility(game: Game, k: int) -> WrittenUtility:
    """Link ``k``'s utility. The user's functions run once for each link of a game."""
    known = game.derived(_none_read_yet)
    if k not in known:
        known[k] = _read(game, k)
    return known[k]


def _none_read_yet(game: Game) -> dict[int, WrittenUtility]:
    return {}


def _read(game: Game, k: int) -> WrittenUtility:
    objective = game.objectives[k]
    view = link_view(game, k)
    where = f"objective[{k}] ({type(objective).__name__})"
    constraints: list[Any] = []
    numerator = _one_expression(call_user_function(partial(objective.utility, view), where), constraints, where)
    per = call_user_function(partial(objective.per, view), where)
    if per is not None:
        return WrittenUtility(view, numerator, _one_expression(per, constraints, where), constraints, where)
    if _is_fractional_program(numerator, view):
        return WrittenUtility(view, numerator.args[0], numerator.args[1], constraints, where)
    return WrittenUtility(view, numerator, None, constraints, where)


def _one_expression(made: Any, constraints: list[Any], where: str) -> Any:
    """The expression in what a user's function returned: a number, an expression, or one with its constraints."""
    if isinstance(made, tuple | list) and len(made) == 2:
        made, its_constraints = made
        constraints.append(its_constraints)
    if isinstance(made, int | float) and not isinstance(made, bool):
        made = cp.Constant(made)
    if not isinstance(made, cp.Expression):
        raise InputError(f"{where} gave a {type(made).__name__}, but must give one scalar CVXPY expression.")
    if made.size != 1:
        raise InputError(
            f"{where} gave an expression of shape {made.shape}, but must give one scalar CVXPY expression."
        )
    return made


def _is_fractional_program(utility: Any, view: LinkView) -> bool:
    """Whether it is ``concave / convex``, and the divisor is positive in silence. That is the same as with ``per``."""
    if not isinstance(utility, DivExpression):
        return False
    dividend, divisor = utility.args
    if divisor.is_constant() or not (divisor.is_convex() and divisor.is_nonneg() and dividend.is_concave()):
        return False
    leaves = leaves_read(view)
    if any(variable is not leaves.get("power") for variable in divisor.variables()):
        return True
    silence = {"power": 0.0, "floor": 1.0, "others": 0.0}
    values = {id(leaf): np.full(leaf.shape, silence[name]) for name, leaf in leaves.items() if name in silence}
    return bool(value_of(divisor, values).item() > 0)
