"""Rules with kinks as smooth ones.

An atom such as ``max`` or ``abs`` gives way to its epigraph form: new variables, and smooth constraints on them. That
changes nothing, because the rules are convex by CVXPY's composition rules.
"""

from functools import partial
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import SOC, ExpCone, PowCone3D
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from qvimodels.common.errors import NoPyomoForm
from qvimodels.complementarity.atoms import SMOOTH_ATOMS
from qvimodels.expressions.rule_set import RuleSet
from qvimodels.expressions.trees import atom_name, walk

_NO_PRICE = -1  # the `Rule.place` of a rule that belongs to none of the game's constraints
_DESCRIPTION = "a smoothed rule"  # in errors


class SmoothedRules(RuleSet):
    """The rules of ``source`` in their order, and then the new ones. A utility and its denominator are smoothed too."""

    def __init__(self, source: RuleSet, *, utility: Any = None, denominator: Any = None) -> None:
        super().__init__(source.given.values(), source.given.values(), "a variable")
        self._pending: list[Any] = []  # constraints of epigraph forms, which may have kinks of their own
        self.auxiliaries = list(source.auxiliaries)
        self.rules = [
            rule._replace(left=self._smooth(rule.left), right=self._smooth(rule.right)) for rule in source.rules
        ]
        self.utility = None if utility is None else self._smooth(utility)
        self.denominator = None if denominator is None else self._smooth(denominator)
        while self._pending:
            constraint = _as_inequality(self._pending.pop(0))
            self.add(_NO_PRICE, partial(self._smooth_constraint, constraint), _DESCRIPTION)

    def _smooth_constraint(self, constraint: Any) -> Any:
        return constraint.copy([self._smooth(side) for side in constraint.args])

    def _smooth(self, node: Any) -> Any:
        if id(node) in self.given or not node.args or not self._varies(node):
            return node
        arguments = [self._smooth(argument) for argument in node.args]
        name = atom_name(node)
        if isinstance(node, AffAtom) or name in SMOOTH_ATOMS:
            return node.copy(arguments)
        if name == "huber":  # huber(x, M) is the least value of s^2 + 2 M |x - s|.
            quadratic_part = cp.Variable(node.shape)
            linear_part = cp.abs(arguments[0] - quadratic_part)
            return self._smooth(cp.square(quadratic_part) + 2 * float(node.M.value) * linear_part)
        if node.is_constant() or type(node) not in CANON_METHODS:
            raise NoPyomoForm(
                f"the atom {name!r} has no Pyomo form here. Use method='best_response', which needs none."
            )
        expression, constraints = CANON_METHODS[type(node)](node, arguments)
        self._pending += constraints
        self.inspect(expression, _DESCRIPTION)
        return self._smooth(expression)

    def _varies(self, node: Any) -> bool:
        return any(id(part) in self.given or isinstance(part, cp.Variable) for part in walk(node, self.given))


def _as_inequality(constraint: Any) -> Any:
    """A cone of CVXPY's as an inequality between smooth atoms. Any other constraint stays as it is."""
    if isinstance(constraint, SOC):
        bound, vectors = constraint.args
        return cp.norm(vectors, axis=constraint.axis if vectors.ndim > 1 else None) <= bound
    if isinstance(constraint, ExpCone):  # y exp(x / y) <= z
        x, y, z = constraint.args
        return cp.rel_entr(y, z) <= -x
    if isinstance(constraint, PowCone3D):
        raise NoPyomoForm("a power cone has no Pyomo form here. Use method='best_response', which needs none.")
    return constraint
