"""Each form of Pyomo's `Complementarity` as pairs of bounded variables, with slacks and equations where needed.

- Two inequalities, ``a >= 0`` and ``b >= 0``, are one pair. A side that is not a variable gets a slack ``s``, with
  the equation ``body - s = 0``.
- An equation against a free side is just that equation.
- A range ``lower <= v <= upper`` against a free side ``F`` is the mixed complementarity condition. With
  ``F = plus - minus``, it is the two pairs ``(v - lower, plus)`` and ``(upper - v, minus)``.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable

from qvimodels.common.errors import InputError
from qvimodels.variational.translation.statement import BoundedBody, StatedPair, number
from qvimodels.variational.translation.tape import TapeTerm, Translator


class Side(NamedTuple):
    """The quantity ``sign * (x[column] - bound)``, which must not be negative."""

    column: int
    sign: float
    bound: Any  # a number, or a fixed Pyomo expression


class Slack(NamedTuple):
    place: int  # on the tape
    value: TapeTerm  # what it starts from


class PairReformulation:
    """Records the ``conditions`` on the translator's tape.

    Attributes
    ----------
    sides : list of Side
        Two for each pair. Their ``column`` is a place on the tape, since the columns are not yet numbered.
    slacks : list of Slack
    equations : list of TapeTerm
        Each must be zero.
    """

    def __init__(self, translator: Translator, conditions: Sequence[StatedPair]) -> None:
        self._translator = translator
        self.sides: list[Side] = []
        self.slacks: list[Slack] = []
        self.equations: list[TapeTerm] = []
        for condition in conditions:
            self._add_condition(condition)

    def _add_condition(self, condition: StatedPair) -> None:
        source = condition.source
        first, second = (_as_bounded_body(side, source) for side in condition.sides)
        if first.bound_count == 0:
            first, second = second, first
        if first.bound_count + second.bound_count != 2:
            raise InputError(f"complementarity {source.name} must have exactly two finite bounds.")
        if first.bound_count == 1:
            self._add_inequality(first, source)
            self._add_inequality(second, source)
        elif first.lower is first.upper:
            self._add_equation(self._translator.translate(first.body - first.lower, source))
        else:
            self._add_mixed_condition(first, second.body, source)

    def _add_inequality(self, inequality: BoundedBody, source: Any) -> None:
        place = self._variable_for(inequality.body, source)
        if inequality.upper is None:
            self.sides.append(Side(place, sign=1.0, bound=inequality.lower))
        else:
            self.sides.append(Side(place, sign=-1.0, bound=inequality.upper))

    def _add_mixed_condition(self, ranged: BoundedBody, free_side: Any, source: Any) -> None:
        free_place, free_factor = self._translator.translate(free_side, source)
        place = self._variable_for(ranged.body, source)
        plus = self._add_slack((free_place, free_factor))
        minus = self._add_slack((free_place, -free_factor))
        self._add_equation((free_place, free_factor), (plus, -1.0), (minus, 1.0))
        self.sides += [Side(place, sign=1.0, bound=ranged.lower), Side(plus, sign=1.0, bound=0.0)]
        self.sides += [Side(place, sign=-1.0, bound=ranged.upper), Side(minus, sign=1.0, bound=0.0)]

    def _variable_for(self, body: Any, source: Any) -> int:
        """The place of a variable that equals ``body``: itself if it is one, else a new slack."""
        term = self._translator.translate(body, source)
        if is_potentially_variable(body) and body.is_variable_type() and not body.fixed:
            place, _ = term
            return place
        slack = self._add_slack(term)
        self._add_equation(term, (slack, -1.0))
        return slack

    def _add_slack(self, value: TapeTerm) -> int:
        place = self._translator.new_slack()
        self.slacks.append(Slack(place, value))
        return place

    def _add_equation(self, *terms: TapeTerm) -> None:
        self.equations.append(self._translator.total(*terms))


def _as_bounded_body(side: Any, source: Any) -> BoundedBody:
    """One argument of `complements`, in any form that Pyomo allows. An equation has one object as both bounds."""
    if isinstance(side, bool):
        raise InputError(f"complementarity {source.name} has a side that is the constant {side}.")
    if isinstance(side, EqualityExpression):
        left, right = side.args
        zero = 0.0
        return BoundedBody(zero, left - right, zero)
    if isinstance(side, InequalityExpression):
        return _with_finite_bounds(_from_inequality(*side.args), source)
    if isinstance(side, RangedExpression):
        return _with_finite_bounds(BoundedBody(*side.args), source)
    if not isinstance(side, tuple):
        return BoundedBody(None, side, None)
    if len(side) == 2:
        left, right = side
        return _as_bounded_body(left == right, source)
    return _with_finite_bounds(BoundedBody(*side), source)


def _from_inequality(smaller: Any, larger: Any) -> BoundedBody:
    if not is_potentially_variable(smaller):
        return BoundedBody(smaller, larger, None)
    if not is_potentially_variable(larger):
        return BoundedBody(None, smaller, larger)
    return BoundedBody(0.0, larger - smaller, None)


def _with_finite_bounds(relation: BoundedBody, source: Any) -> BoundedBody:
    """``relation`` with None for an infinite bound."""
    bounds = (relation.lower, relation.upper)
    if not all(bound is None or is_fixed(bound) for bound in bounds):
        raise InputError(f"complementarity {source.name} has a range whose bounds are not fixed.")
    lower, upper = (None if bound is None or math.isinf(number(bound)) else bound for bound in bounds)
    return BoundedBody(lower, relation.body, upper)
