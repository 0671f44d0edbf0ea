"""Pyomo expressions as CasADi expressions, from which exact sparse derivatives follow."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as pe

from qvimodels.common.errors import InputError

_FUNCTIONS = {
    "exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
    "asinh", "acosh", "atanh",
}  # fmt: skip
_OPERATORS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (pe.SumExpression, lambda *terms: sum(terms[1:], terms[0]) if terms else ca.SX(0)),
    (pe.ProductExpression, operator.mul),
    (pe.DivisionExpression, operator.truediv),
    (pe.PowExpression, operator.pow),
    (pe.NegationExpression, operator.neg),
)


class Translator(pe.StreamBasedExpressionVisitor):
    """Translates expressions that share their symbols.

    Whatever holds no free variable, such as a mutable parameter or a fixed variable, stays a symbol
    whose value is read at each solve. So a translation outlives changes to those values.
    ``interrupts`` is the list of `held_interrupts`, which is watched between two expressions.
    """

    def __init__(self, interrupts: Sequence[BaseException]) -> None:
        super().__init__()
        self._interrupts = interrupts
        self.variables: list[tuple[Any, Any]] = []  # (Pyomo object, symbol)
        self.constants: list[tuple[Any, Any]] = []
        self.named: list[tuple[Any, Any]] = []  # (Expression component, what it held)
        self._done: dict[int, tuple[Any, Any]] = {}
        self._where = ""

    def translate(self, expression: Any, where: Any) -> Any:
        """``where`` is the component to name in an error."""
        if self._interrupts:
            raise self._interrupts[0]
        self._where = where
        return ca.SX(self.walk_expression(expression))

    def initializeWalker(self, node: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, node, 0)

    def beforeChild(self, parent: Any, node: Any, position: int) -> tuple[bool, Any]:
        if type(node) in native_numeric_types:
            return False, float(node)
        if id(node) in self._done:
            return False, self._done[id(node)][1]
        if node is None:
            raise InputError(f"{self._where} uses an Expression that is empty.")
        if node.is_expression_type() and node.is_potentially_variable():
            return True, None
        if node.is_variable_type() and not node.fixed:
            if not node.is_continuous():
                raise InputError(f"variable {node.name} is discrete, but IPOPT handles continuous variables only.")
            return False, self._symbol(node, self.variables)
        return False, self._symbol(node, self.constants)

    def exitNode(self, node: Any, arguments: list[Any]) -> Any:
        result = self._combine(node, arguments)
        self._done[id(node)] = node, result  # Holding the node keeps its id from being reused.
        return result

    def _symbol(self, node: Any, group: list[tuple[Any, Any]]) -> Any:
        group.append((node, ca.SX.sym("s")))
        self._done[id(node)] = group[-1]
        return group[-1][1]

    def _combine(self, node: Any, arguments: list[Any]) -> Any:
        if node.is_named_expression_type():
            self.named.append((node, node.expr))
            return arguments[0]
        for kind, function in _OPERATORS:
            if isinstance(node, kind):
                return function(*arguments)
        if isinstance(node, pe.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
            return getattr(ca, node.getname())(ca.SX(arguments[0]))
        if node.is_fixed():
            return self._symbol(node, self.constants)
        name = "a condition" if isinstance(node, pe.RelationalExpression) else repr(node.getname())
        raise InputError(
            f"{self._where} uses {name} ({type(node).__name__}), which is not supported: "
            "IPOPT needs smooth algebraic expressions."
        )
