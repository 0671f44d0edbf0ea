"""Pyomo expressions as CasADi expressions, from which exact sparse derivatives follow.

A call into CasADi costs as much as a hundred of its operations. So expressions are first recorded on a
tape, and then all operations of one kind at one depth are made in one call.
"""

import math
from collections.abc import Callable, Container, Sequence
from itertools import accumulate
from typing import Any

import casadi as ca
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pe

from qvimodels.common.errors import InputError
from qvimodels.variational.translation.expression_graph import SLOPES, describe, is_branch, operands_first

TapeTerm = tuple[int, float]  # a place on the tape, and a factor. Place 0 holds the number 1.


def _variable_power(base: Any, power: Any) -> Any:
    """At a base of 0 the slope in the power would be 0 times the logarithm of 0."""
    zero = ca.eq(base, 0)
    return ca.if_else(zero, ca.if_else(power < 0, math.inf, 0), ca.power(base + zero, power))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "times": ca.times,
    "over": ca.rdivide,
    "power": ca.power,
    "variable power": _variable_power,
    **{name: getattr(ca, name) for name in SLOPES},
}


class Translator:
    """Translates expressions that share their symbols.

    Whatever holds no free variable, such as a mutable parameter or a fixed variable, stays a symbol
    whose value is read at each solve. So a translation outlives changes to those values. With ``chosen``,
    the ids of some variables, all the others count as fixed. ``interrupts`` is the list of
    `held_interrupts`, which is watched between two expressions.
    """

    def __init__(self, interrupts: Sequence[BaseException], chosen: Container[int] | None = None) -> None:
        self._interrupts, self._chosen = interrupts, chosen
        self.variables: list[tuple[Any, int]] = []  # (Pyomo object, place); None for a slack
        self.constants: list[tuple[Any, int]] = []
        self.named: list[tuple[Any, Any]] = []  # (Expression component, what it held)
        self._seen: dict[int, Any] = {}
        self._terms: dict[int, TapeTerm] = {}
        self._depth, self._moves = [0], [False]
        self._steps: dict[tuple[int, str], list[tuple[int, Sequence[TapeTerm]]]] = {}

    def translate(self, expression: Any, where: Any) -> TapeTerm:
        """``where`` is the component to name in an error."""
        if self._interrupts:
            raise self._interrupts[0]
        terms = self._terms
        for node in operands_first([expression], self._seen):
            if not is_branch(node):
                terms[id(node)] = self._leaf(node)
            elif node.is_named_expression_type() and node.expr is None:
                raise InputError(f"{where} uses an Expression that is empty.")
            else:
                operands = [(0, float(each)) if type(each) in native_types else terms[id(each)] for each in node.args]
                terms[id(node)] = self._combine(node, operands, where)
        return (0, float(expression)) if type(expression) in native_types else terms[id(expression)]

    def slack(self) -> int:
        return self._symbol(None, self.variables)[0]

    def total(self, *terms: TapeTerm) -> TapeTerm:
        kept = [term for term in terms if term[1] and term[0]]
        offset = sum(factor for place, factor in terms if not place)
        kept += [(0, offset)] if offset or not kept else []
        return kept[0] if len(kept) == 1 else (self._record("sum", kept), 1.0)

    def without_constants(self, term: TapeTerm) -> TapeTerm:
        """``term`` less all that it adds and no free variable moves. A large constant would drown the rest."""
        steps = {place: (name, operands) for (_, name), group in self._steps.items() for place, operands in group}
        shorter: dict[int, TapeTerm] = {}

        def moving_part(term: TapeTerm) -> TapeTerm:
            place, factor = shorter.get(term[0], (term[0], 1.0))
            return (place, factor * term[1]) if self._moves[place] else (0, 0.0)

        for place, (name, operands) in sorted(steps.items()):
            moves = [self._moves[each] for each, _ in operands]
            shortened = any(each in shorter for each, _ in operands)
            by_a_constant = (name, moves) in (
                ("times", [True, False]),
                ("times", [False, True]),
                ("over", [True, False]),
            )
            if name == "sum" and any(moves) and (shortened or not all(moves)):
                shorter[place] = self.total(*map(moving_part, operands))
            elif by_a_constant and shortened:
                kept = [moving_part(each) if self._moves[each[0]] else each for each in operands]
                shorter[place] = self._record(name, kept), 1.0
        return moving_part(term)

    def build(self, columns: list[int], *groups: list[TapeTerm]) -> tuple[Any, ...]:
        """The symbols of the variables at ``columns``, those of the constants, and a vector for each group."""
        tape = ca.SX.ones(len(self._depth))
        x, constants = ca.SX.sym("x", len(columns)), ca.SX.sym("c", len(self.constants))

        def read(terms: Sequence[TapeTerm]) -> Any:
            if not terms:
                return ca.SX(0, 1)
            places, factors = zip(*terms, strict=True)
            return ca.vec(tape.nz[list(places)]) * ca.DM(list(factors))

        for places, symbols in (columns, x), ([place for _, place in self.constants], constants):
            if places:
                tape.nz[places] = symbols
        for (_, name), steps in sorted(self._steps.items()):
            if self._interrupts:
                raise self._interrupts[0]
            if name == "sum":
                terms = [term for _, operands in steps for term in operands]
                starts = [0, *accumulate(len(operands) for _, operands in steps)]
                adder = ca.DM(ca.Sparsity(len(terms), len(steps), starts, list(range(len(terms)))), 1.0)
                values = ca.mtimes(ca.SX(adder.T), read(terms))
            else:
                values = _OPERATIONS[name](*map(read, zip(*(operands for _, operands in steps), strict=True)))
            tape.nz[[place for place, _ in steps]] = values
        return x, constants, *map(read, groups)

    def _leaf(self, node: Any) -> TapeTerm:
        if not node.is_variable_type() or node.fixed or (self._chosen is not None and id(node) not in self._chosen):
            return self._symbol(node, self.constants)
        if not node.is_continuous():
            raise InputError(f"variable {node.name} is discrete, but IPOPT handles continuous variables only.")
        return self._symbol(node, self.variables)

    def _symbol(self, node: Any, group: list[tuple[Any, int]]) -> TapeTerm:
        group.append((node, len(self._depth)))
        self._depth.append(0)
        self._moves.append(group is self.variables)
        return group[-1][1], 1.0

    def _record(self, name: str, operands: Sequence[TapeTerm]) -> int:
        place, depth = len(self._depth), 1 + max([self._depth[each] for each, _ in operands])
        self._depth.append(depth)
        self._moves.append(any([self._moves[each] for each, _ in operands]))  # noqa: C419 (a list is faster)
        self._steps.setdefault((depth, name), []).append((place, operands))
        return place

    def _combine(self, node: Any, operands: list[TapeTerm], where: Any) -> TapeTerm:
        if isinstance(node, pe.ProductExpression):
            (a, of_a), (b, of_b) = operands
            return (self._record("times", [(a, 1.0), (b, 1.0)]) if a and b else a + b), of_a * of_b
        if isinstance(node, pe.SumExpression):
            return self.total(*operands)
        if isinstance(node, pe.NegationExpression):
            return operands[0][0], -operands[0][1]
        if isinstance(node, pe.DivisionExpression):
            return self._record("over", operands), 1.0
        if isinstance(node, pe.PowExpression):
            return self._record("variable power" if self._moves[operands[1][0]] else "power", operands), 1.0
        if node.is_named_expression_type():
            self.named.append((node, node.expr))
            return operands[0]
        if isinstance(node, pe.UnaryFunctionExpression) and node.getname() in SLOPES:
            return self._record(node.getname(), operands), 1.0
        if not any(self._moves[place] for place, _ in operands):
            return self._symbol(node, self.constants)
        raise InputError(
            f"{where} uses {describe(node)}, which is not supported: IPOPT needs smooth algebraic expressions."
        )
