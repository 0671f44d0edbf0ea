"""Scalar arithmetic that records itself. The same operation on the same operands is always the same `Node`."""

from __future__ import annotations

from typing import Any

import numpy as np

from qvimodels.closed_form.formulas import tape

# A node's scope is the one subchannel whose power it depends on, or one of these:
NO_POWER = -1
TOTALS = -2  # the link's total power and its rate, and nothing else of its own
MANY = -3


class Node:
    """One scalar. Its operators take numbers too, so that NumPy can compute with arrays of nodes."""

    __slots__ = ("first", "graph", "number", "operation", "place", "scope", "second", "serial")

    graph: Graph
    operation: int
    first: Any  # the operands, which are nodes or None
    second: Any
    number: float
    place: tuple[int, int]  # of an input: its subchannel and its link
    scope: int
    serial: int  # higher than that of its operands

    def is_number(self, number: float | None = None) -> bool:
        return self.operation == tape.NUMBER and number in (None, self.number)

    def __add__(self, other: Any) -> Node:
        return NotImplemented if isinstance(other, np.ndarray) else self.graph.add(self, other)

    def __mul__(self, other: Any) -> Node:
        return NotImplemented if isinstance(other, np.ndarray) else self.graph.multiply(self, other)

    def __truediv__(self, other: Any) -> Node:
        return NotImplemented if isinstance(other, np.ndarray) else self.graph.divide(self, other)

    def __rtruediv__(self, other: Any) -> Node:
        return self.graph.divide(other, self)

    def __neg__(self) -> Node:
        return self * -1.0

    def __sub__(self, other: Any) -> Node:
        return self + -other

    def __rsub__(self, other: Any) -> Node:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


class Graph:
    """Makes nodes. It rewrites ``log(1 + x)``, ``1 - exp(x)`` and ``1 - (1 + sinr)**a``, which cancel at a low SINR."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self.sinrs: set[Node] = set()

    def make(
        self,
        operation: int,
        first: Node | None = None,
        second: Node | None = None,
        *,
        number: float = 0.0,
        place: tuple[int, int] = (0, 0),
        scope: int = NO_POWER,
    ) -> Node:
        """That very operation, without rewriting. Only a leaf is given its ``scope``."""
        key = (operation, first, second, number, place, scope)
        node = self._nodes.get(key)
        if node is None:
            node = Node()
            node.graph = self
            node.operation = operation
            node.first = first
            node.second = second
            node.number = number
            node.place = place
            node.scope = scope if first is None else _joint_scope(first, second or first)
            node.serial = len(self._nodes)
            self._nodes[key] = node
        return node

    def node(self, value: Any) -> Node:
        return value if isinstance(value, Node) else self.make(tape.NUMBER, number=float(value))

    def add(self, x: Any, y: Any) -> Node:
        x, y = self._fixed_last(x, y)
        if x.is_number() and y.is_number():
            return self.node(x.number + y.number)
        if y.is_number(0):
            return x
        if y.is_number(-1) and (exponent := self._logarithm_of(x)):
            return self.make(tape.EXPM1, exponent)
        is_negated = x.operation == tape.SCALE and x.second.is_number(-1)
        if y.is_number(1) and is_negated and (exponent := self._logarithm_of(x.first)):
            return -self.make(tape.EXPM1, exponent)
        return self.make(tape.ADD, x, y)

    def multiply(self, x: Any, y: Any) -> Node:
        x, y = self._fixed_last(x, y)
        if x.is_number() and y.is_number():
            return self.node(x.number * y.number)
        if y.is_number(0):
            return y
        if y.is_number(1):
            return x
        if y.is_number() and x.operation == tape.SCALE and x.second.is_number():
            return self.multiply(x.first, x.second.number * y.number)
        if y.scope == NO_POWER and (x.scope != NO_POWER or y.is_number()):
            return self.make(tape.SCALE, x, y)
        for factor, quotient in (x, y), (y, x):  # So that a ratio shows, however it was written.
            if quotient.operation == tape.DIVIDE and quotient.first.scope == NO_POWER != quotient.scope:
                return self.divide(factor * quotient.first, quotient.second)
        return self.make(tape.MULTIPLY, x, y)

    def divide(self, x: Any, y: Any) -> Node:
        x = self.node(x)
        y = self.node(y)
        if y.is_number() and y.number:
            return x * (1 / y.number)
        if y.operation == tape.FLOOR:
            return x * self.make(tape.GAIN, place=y.place)
        if y.scope == NO_POWER != x.scope:
            return x * self.divide(1.0, y)
        return self.make(tape.DIVIDE, x, y)

    def maximum(self, x: Any, y: Any) -> Node:
        return self.make(tape.MAXIMUM, *self._fixed_last(x, y))

    def exp(self, x: Any) -> Node:
        return self.make(tape.EXP, self.node(x))

    def log(self, x: Any) -> Node:
        x = self.node(x)
        if x.operation == tape.ADD and x.second.is_number(1):
            return self.log1p(x.first)
        return self.make(tape.LOG, x)

    def log1p(self, x: Any) -> Node:
        return self.make(tape.LOG1P, self.node(x))

    def power(self, x: Any, exponent: float, *, any_sign: bool) -> Node:
        """With ``any_sign``, a whole exponent takes a negative ``x``. Otherwise that is outside the domain."""
        x = self.node(x)
        if exponent == 0:
            return self.node(1.0)
        if exponent == 1:
            return x
        if not (any_sign and exponent.is_integer()):
            return self.make(tape.POWER, x, number=exponent)
        if exponent < 0:
            return 1.0 / self.power(x, -exponent, any_sign=True)
        return self.make(tape.WHOLE_POWER, x, number=exponent)

    def _fixed_last(self, x: Any, y: Any) -> tuple[Node, Node]:
        """The operands of a symmetric operation: a number comes last, and else what the own power does not change."""
        x = self.node(x)
        y = self.node(y)
        comes_last = x.is_number() or (x.scope == NO_POWER != y.scope)
        return (y, x) if comes_last else (x, y)

    def _logarithm_of(self, x: Node) -> Node | None:
        """``ln x``, if ``x`` is an exponential or a power of ``1 + sinr``."""
        if x.operation == tape.EXP:
            return x.first
        if x.operation == tape.ADD and x.second.is_number(1) and x.first in self.sinrs:
            return self.log1p(x.first)
        if x.operation in (tape.POWER, tape.WHOLE_POWER) and (of_base := self._logarithm_of(x.first)):
            return of_base * x.number
        if x.operation == tape.DIVIDE and x.first.is_number(1) and (of_divisor := self._logarithm_of(x.second)):
            return -of_divisor
        return None


def _joint_scope(x: Node, y: Node) -> int:
    if x.scope == NO_POWER:
        return y.scope
    return x.scope if y.scope in (NO_POWER, x.scope) else MANY


def ancestors(*nodes: Node) -> list[Node]:
    """The nodes and all that they are computed from, each after its operands."""
    found = set(nodes)
    unread = list(found)
    while unread:
        node = unread.pop()
        for operand in node.first, node.second:
            if operand is not None and operand not in found:
                found.add(operand)
                unread.append(operand)
    return sorted(found, key=lambda node: node.serial)
