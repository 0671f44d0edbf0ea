"""Rules with kinks as smooth ones. Each such atom gives way to variables and rows of its own."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import SOC, ExpCone, PowCone3D
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from qvimodels.common.errors import NoPyomoForm
from qvimodels.complementarity.atoms import ATOMS
from qvimodels.expressions.rules import RuleSet
from qvimodels.expressions.trees import atom_name, walk


class SmoothedRules(RuleSet):
    """The rules of ``source`` in their order, then the new rows; and its ``goals``, smoothed alike."""

    def __init__(self, source: RuleSet, goals: list[Any]) -> None:
        super().__init__(source.given.values(), source.given.values(), "a variable")
        self._pending: list[Any] = []
        self.extras = list(source.extras)
        self.rules = [
            rule._replace(left=self._smooth(rule.left), right=self._smooth(rule.right)) for rule in source.rules
        ]
        self.goals = [self._smooth(goal) for goal in goals]
        while self._pending:
            for row in _relations(self._pending.pop(0)):
                self.add(-1, lambda row=row: row.copy([self._smooth(side) for side in row.args]), "a smoothed rule")  # type: ignore[misc]

    def _smooth(self, node: Any) -> Any:
        if id(node) in self.given or not any(
            id(part) in self.given or isinstance(part, cp.Variable) for part in walk(node, self.given)
        ):
            return node
        if not node.args:
            return node
        arguments, name = [self._smooth(argument) for argument in node.args], atom_name(node)
        if isinstance(node, AffAtom) or name in ATOMS:
            return node.copy(arguments)
        if name == "huber":
            small = cp.Variable(node.shape)
            return self._smooth(cp.square(small) + 2 * float(node.M.value) * cp.abs(arguments[0] - small))
        if node.is_constant() or type(node) not in CANON_METHODS:
            raise NoPyomoForm(
                f"the atom {name!r} has no Pyomo form here. Use method='best_response', which needs none."
            )
        expression, rows = CANON_METHODS[type(node)](node, arguments)
        self._pending += rows
        self.inspect(expression, "a smoothed rule")
        return self._smooth(expression)


def _relations(row: Any) -> list[Any]:
    """A cone of CVXPY's as inequalities."""
    if isinstance(row, SOC):
        return [cp.norm(row.args[1], axis=row.axis if row.args[1].ndim > 1 else None) <= row.args[0]]
    if isinstance(row, ExpCone):
        return [cp.rel_entr(row.args[1], row.args[2]) <= -row.args[0]]
    if isinstance(row, PowCone3D):
        raise NoPyomoForm("a power cone has no Pyomo form here. Use method='best_response', which needs none.")
    return [row]
