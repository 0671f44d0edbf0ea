"""A checked formula, as plain data."""

from typing import Any, Literal, NamedTuple

Kind = Literal["number", "name", "negative", "operator", "call", "subscript", "slice", "relation", "relations"]


class FormulaNode(NamedTuple):
    """One step of a formula.

    ========= ============================== ================================================
    kind      value                          operands
    ========= ============================== ================================================
    number    a float, or None if left out
    name      the name
    negative                                 one
    operator  its symbol                     two
    call      the function's name            its arguments, and last its option if it has one
    subscript                                the array, and an index or a slice for each axis
    slice                                    start, stop and step
    relation  the symbols between its sides  the sides
    relations                                the relations
    ========= ============================== ================================================
    """

    kind: Kind
    place: int  # in the text, from 0
    value: Any = None
    operands: tuple["FormulaNode", ...] = ()


def names_in(node: FormulaNode) -> frozenset[str]:
    if node.kind == "name":
        return frozenset([node.value])
    return frozenset().union(*map(names_in, node.operands))


def constant_parts(node: FormulaNode, variables: frozenset[str]) -> list[FormulaNode]:
    """The largest calculations in ``node`` that read none of the ``variables``."""
    if not node.operands:
        return []
    if not names_in(node) & variables:
        return [node]
    parts = [part for operand in node.operands for part in constant_parts(operand, variables)]
    if node.kind == "operator" and node.value in ("**", "/") and not names_in(node.operands[1]) & variables:
        # With 1 in place of what varies, a huge exponent or a divisor of zero shows too.
        one = FormulaNode("number", node.place, 1.0)
        parts.append(node._replace(operands=(one, node.operands[1])))
    return parts
