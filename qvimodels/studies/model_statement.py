"""What a game's objectives, constraints and rate model state, as text that is the same in every process."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import issparse

from qvimodels.expressions.link_view import leaves_read, link_view
from qvimodels.expressions.rule_set import call_user_function
from qvimodels.expressions.shared_rules import NetView
from qvimodels.expressions.written_utility import written_utility
from qvimodels.game.game import Game
from qvimodels.studies.store import digest


def describe_model(game: Game) -> str:
    """Equal for two games of one shape only if they state the same. The gains and the noise are no part of it."""
    limits = game.limits
    net = NetView(cp.Variable(game.noise.shape, nonneg=True, name="power"))
    stated: list[Any] = [limits.mask, limits.min_rate, limits.required_rate, limits.shared]
    if game.rate_formula is not None:
        stated.append(game.rate_formula.expression)
    stated.append(list(_of_constraints(game, "shared_rules", net)))
    descriptions = [_TreeDescriber({"net": net.power}).describe(stated)]
    for k in range(game.links):
        view = link_view(game, k)
        utility = written_utility(game, k)
        of_link = [utility.numerator, utility.denominator, utility.constraints, *_of_constraints(game, "rules", view)]
        descriptions.append(_TreeDescriber(leaves_read(view)).describe(of_link))
    return "\n".join(descriptions)


def _of_constraints(game: Game, method: str, view: Any) -> Iterator[Any]:
    for place, constraint in enumerate(game.constraints):
        where = f"constraints[{place}] ({type(constraint).__name__})"
        rules = call_user_function(partial(getattr(constraint, method), view), where)
        yield call_user_function(partial(list, rules), where) if isinstance(rules, Iterator) else rules


class _TreeDescriber:
    """Spells out trees with all their digits. CVXPY's own text rounds arrays, and counts variables by the process."""

    def __init__(self, leaves: dict[str, Any]) -> None:
        self._names = {id(leaf): name for name, leaf in leaves.items()}
        self._own_variables = 0

    def describe(self, node: Any) -> str:
        if id(node) in self._names:
            return self._names[id(node)]
        if isinstance(node, list | tuple):
            return f"[{', '.join(map(self.describe, node))}]"
        if isinstance(node, cp.Variable):
            self._own_variables += 1
            self._names[id(node)] = f"variable {self._own_variables}"
            return self.describe([node, node.shape, list(node.attributes.items())])
        if isinstance(node, cp.Constant | cp.Parameter):
            return self.describe(node.value)
        if isinstance(node, cp.Expression):
            return type(node).__name__ + self.describe([node.args, node.get_data()])
        if isinstance(node, cp.Constraint):
            return type(node).__name__ + self.describe([node.args, getattr(node, "axis", None)])
        if issparse(node):
            node = node.toarray()
        if isinstance(node, np.ndarray | np.number):
            return f"{np.shape(node)} {digest(np.asarray(node, dtype=np.complex128))}"
        return repr(node)
