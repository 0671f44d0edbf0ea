"""Pyomo expressions as CasADi expressions, from which exact sparse derivatives follow.

A call into CasADi costs as much as a hundred of its operations. So expressions are first recorded on a tape, and then
all operations of one kind at one depth are made in one call. A *place* is an index into the tape.
"""

import math
from collections.abc import Callable, Container, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import casadi as ca
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pe

from qvimodels.common.errors import InputError
from qvimodels.variational.translation.expression_graph import DERIVATIVES, describe, is_operation, operands_first

# (place, factor), for ``factor * tape[place]``. It is a plain tuple because one is made for every node of a model.
TapeTerm = tuple[int, float]
_ONE = 0  # the place that holds the number 1, so that a constant c is the term (_ONE, c)
ZERO: TapeTerm = (_ONE, 0.0)


def _variable_power(base: Any, exponent: Any) -> Any:
    """``base ** exponent``. Written plainly, its derivative in the exponent at a base of 0 would be ``0 * log(0)``."""
    is_zero = ca.eq(base, 0)
    at_zero = ca.if_else(exponent < 0, math.inf, 0)
    return ca.if_else(is_zero, at_zero, ca.power(base + is_zero, exponent))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "times": ca.times,
    "over": ca.rdivide,
    "power": ca.power,
    "variable power": _variable_power,
    **{name: getattr(ca, name) for name in DERIVATIVES},
}


class TapeSymbol(NamedTuple):
    node: Any  # the Pyomo object that it stands for
    place: int


class BuiltTape(NamedTuple):
    """The tape in CasADi's symbols."""

    x: Any
    parameters: Any
    values: Any  # an expression for each place

    def read(self, terms: Sequence[TapeTerm]) -> Any:
        """The terms as a column vector."""
        if not terms:
            return ca.SX(0, 1)
        places, factors = zip(*terms, strict=True)
        return ca.vec(self.values.nz[list(places)]) * ca.DM(list(factors))


class Translator:
    """Records expressions that share their symbols on one tape.

    Parameters
    ----------
    interrupts
        The list of `held_interrupts`, which is watched between two expressions.
    unknowns
        The ids of the variables to solve for. All others then count as fixed.

    Attributes
    ----------
    variables : list of TapeSymbol
    parameters : list of TapeSymbol
        Whatever holds no free variable, such as a mutable parameter or a fixed variable. It stays a symbol whose value
        is read at each solve, so that a translation outlives changes to those values.
    named_expressions : list of (component, content)
        Each `Expression` that was met, with what it held then.
    """

    def __init__(self, interrupts: Sequence[BaseException], unknowns: Container[int] | None = None) -> None:
        self._interrupts = interrupts
        self._unknowns = unknowns
        self.variables: list[TapeSymbol] = []
        self.parameters: list[TapeSymbol] = []
        self.named_expressions: list[tuple[Any, Any]] = []
        self._seen: dict[int, Any] = {}
        self._term_of: dict[int, TapeTerm] = {}  # by the id of a Pyomo node
        # For each place: the longest chain of operations below it, and whether it depends on a variable.
        self._depth = [0]
        self._varies = [False]
        # For each depth and name of an operation: the operands, by the place of the result.
        self._batches: dict[tuple[int, str], dict[int, Sequence[TapeTerm]]] = {}

    def translate(self, expression: Any, source: Any) -> TapeTerm:
        """``source`` is the component to name in an error."""
        self._raise_any_interrupt()
        if type(expression) in native_types:
            return _ONE, float(expression)
        term_of = self._term_of
        for node in operands_first([expression], self._seen):
            if not is_operation(node):
                term_of[id(node)] = self._leaf(node)
            elif node.is_named_expression_type() and node.expr is None:
                raise InputError(f"{source} uses an Expression that is empty.")
            else:
                operands = [(_ONE, float(arg)) if type(arg) in native_types else term_of[id(arg)] for arg in node.args]
                term_of[id(node)] = self._combine(node, operands, source)
        return term_of[id(expression)]

    def new_slack(self) -> int:
        """The place of a variable that the Pyomo model does not have."""
        return self._new_symbol(varies=True)

    def total(self, *terms: TapeTerm) -> TapeTerm:
        """The sum of the terms, with the numbers among them added up at once."""
        kept = [(place, factor) for place, factor in terms if factor and place != _ONE]
        offset = sum(factor for place, factor in terms if place == _ONE)
        if offset or not kept:
            kept.append((_ONE, offset))
        return kept[0] if len(kept) == 1 else (self._record("sum", kept), 1.0)

    def without_constants(self, term: TapeTerm) -> TapeTerm:
        """``term`` less every constant that it adds, as 7 in ``3 * (x + 7)``. A large one would drown the rest."""
        recorded = [
            (place, name, operands) for (_, name), batch in self._batches.items() for place, operands in batch.items()
        ]
        replacements: dict[int, TapeTerm] = {}

        def varying_part(term: TapeTerm) -> TapeTerm:
            place, factor = term
            new_place, new_factor = replacements.get(place, (place, 1.0))
            return (new_place, new_factor * factor) if self._varies[new_place] else ZERO

        for place, name, operands in sorted(recorded):
            varies = [self._varies[operand] for operand, _ in operands]
            has_replaced_operand = any(operand in replacements for operand, _ in operands)
            if name == "sum" and any(varies) and (has_replaced_operand or not all(varies)):
                replacements[place] = self.total(*map(varying_part, operands))
            elif has_replaced_operand and _scales_by_a_constant(name, varies):
                kept = [varying_part(each) if flag else each for each, flag in zip(operands, varies, strict=True)]
                replacements[place] = (self._record(name, kept), 1.0)
        return varying_part(term)

    def build(self, variable_places: list[int]) -> BuiltTape:
        """Make the recorded operations in CasADi. The entries of x follow the order of ``variable_places``."""
        tape = BuiltTape(
            x=ca.SX.sym("x", len(variable_places)),
            parameters=ca.SX.sym("c", len(self.parameters)),
            values=ca.SX.ones(len(self._depth)),
        )
        if variable_places:
            tape.values.nz[variable_places] = tape.x
        if self.parameters:
            tape.values.nz[[symbol.place for symbol in self.parameters]] = tape.parameters
        for (_, name), batch in sorted(self._batches.items()):
            self._raise_any_interrupt()
            operand_lists = list(batch.values())
            if name == "sum":
                results = _sums(tape, operand_lists)
            else:
                arguments = [tape.read(terms) for terms in zip(*operand_lists, strict=True)]
                results = _OPERATIONS[name](*arguments)
            tape.values.nz[list(batch)] = results
        return tape

    def _raise_any_interrupt(self) -> None:
        if self._interrupts:
            raise self._interrupts[0]

    def _leaf(self, node: Any) -> TapeTerm:
        is_free = node.is_variable_type() and not node.fixed
        if not is_free or (self._unknowns is not None and id(node) not in self._unknowns):
            return self._parameter(node)
        if not node.is_continuous():
            raise InputError(f"variable {node.name} is discrete, but IPOPT handles continuous variables only.")
        place = self._new_symbol(varies=True)
        self.variables.append(TapeSymbol(node, place))
        return place, 1.0

    def _parameter(self, node: Any) -> TapeTerm:
        place = self._new_symbol(varies=False)
        self.parameters.append(TapeSymbol(node, place))
        return place, 1.0

    def _new_symbol(self, *, varies: bool) -> int:
        self._depth.append(0)
        self._varies.append(varies)
        return len(self._depth) - 1

    def _record(self, name: str, operands: Sequence[TapeTerm]) -> int:
        """Put one operation on the tape, and return the place of its result."""
        place = len(self._depth)
        depth = 1 + max([self._depth[operand] for operand, _ in operands])
        self._depth.append(depth)
        self._varies.append(any([self._varies[operand] for operand, _ in operands]))  # noqa: C419 (a list is faster)
        self._batches.setdefault((depth, name), {})[place] = operands
        return place

    def _combine(self, node: Any, operands: list[TapeTerm], source: Any) -> TapeTerm:
        """The term of a Pyomo operation, from those of its operands."""
        if isinstance(node, pe.ProductExpression):
            return self._product(*operands)
        if isinstance(node, pe.SumExpression):
            return self.total(*operands)
        if isinstance(node, pe.NegationExpression):
            place, factor = operands[0]
            return place, -factor
        if isinstance(node, pe.DivisionExpression):
            return self._record("over", operands), 1.0
        if isinstance(node, pe.PowExpression):
            exponent_place, _ = operands[1]
            return self._record("variable power" if self._varies[exponent_place] else "power", operands), 1.0
        if node.is_named_expression_type():
            self.named_expressions.append((node, node.expr))
            return operands[0]
        if isinstance(node, pe.UnaryFunctionExpression) and node.getname() in DERIVATIVES:
            return self._record(node.getname(), operands), 1.0
        if not any(self._varies[place] for place, _ in operands):
            return self._parameter(node)  # Pyomo evaluates it, so it need not be smooth.
        raise InputError(
            f"{source} uses {describe(node)}, which is not supported: IPOPT needs smooth algebraic expressions."
        )

    def _product(self, left: TapeTerm, right: TapeTerm) -> TapeTerm:
        left_place, left_factor = left
        right_place, right_factor = right
        factor = left_factor * right_factor
        if left_place == _ONE:
            return right_place, factor
        if right_place == _ONE:
            return left_place, factor
        return self._record("times", [(left_place, 1.0), (right_place, 1.0)]), factor


def _scales_by_a_constant(name: str, varies: list[bool]) -> bool:
    if name == "times":
        return varies.count(True) == 1
    return name == "over" and varies == [True, False]


def _sums(tape: BuiltTape, operand_lists: list[Sequence[TapeTerm]]) -> Any:
    """The sum of each list, all in one product with a sparse matrix of ones."""
    terms = [term for operands in operand_lists for term in operands]
    starts = [0, *accumulate(len(operands) for operands in operand_lists)]
    pattern = ca.Sparsity(len(terms), len(operand_lists), starts, list(range(len(terms))))
    return ca.mtimes(ca.SX(ca.DM(pattern, 1.0).T), tape.read(terms))
