"""From the tree of a formula to numbers, a CVXPY expression, or CVXPY constraints."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from qvimodels.game.formula_text.arithmetic import OPERATORS, RELATIONS, broadcast, is_numbers, shape_of
from qvimodels.game.formula_text.functions import FUNCTIONS, whole_number
from qvimodels.game.formula_text.places import FormulaFault
from qvimodels.game.formula_text.tree import FormulaNode


def translate(node: FormulaNode, lookup: Callable[[str], Any]) -> Any:
    """What ``node`` stands for, where ``lookup`` gives each name's value. Raises `FormulaFault`."""
    if node.kind == "number":
        return node.value
    if node.kind == "name":
        return lookup(node.value)
    operands = [translate(operand, lookup) for operand in node.operands]
    try:
        with np.errstate(all="ignore"):
            return _finite(_apply(node, operands))
    except FormulaFault as fault:
        raise FormulaFault(fault.reason, node.place) from None


def _apply(node: FormulaNode, operands: list[Any]) -> Any:
    match node.kind:
        case "negative":
            return -operands[0]
        case "operator":
            return OPERATORS[node.value](*operands)
        case "call":
            return FUNCTIONS[node.value].apply(*operands)
        case "slice":
            return _slice(operands)
        case "subscript":
            return _entries(operands[0], operands[1:])
        case "relation":
            return [_rule(symbol, *sides) for symbol, sides in zip(node.value, pairwise(operands), strict=True)]
    return [rule for relation in operands for rule in relation]


def _finite(value: Any) -> Any:
    if not is_numbers(value):
        return value
    if not np.isfinite(value).all():
        raise FormulaFault("this has no finite, real value.")
    return value if shape_of(value) else float(value)


def _slice(ends: list[Any]) -> slice:
    start, stop, step = (None if end is None else whole_number("each part of a slice", end) for end in ends)
    if step == 0:
        raise FormulaFault("the step of a slice cannot be 0.")
    return slice(start, stop, step)


def _entries(array: Any, indices: list[Any]) -> Any:
    shape = shape_of(array)
    if len(indices) > len(shape):
        found = f"an array of shape {shape}" if shape else "a single number"
        raise FormulaFault(f"there are too many indices for {found}.")
    checked = tuple(_index(index, length) for index, length in zip(indices, shape, strict=False))
    return array[checked if len(checked) > 1 else checked[0]]


def _index(index: Any, length: int) -> int | slice:
    if isinstance(index, slice):
        if not range(length)[index]:
            raise FormulaFault(f"this slice takes none of the {length} entries.")
        return index
    place = whole_number("the index", index)
    if not -length <= place < length:
        raise FormulaFault(f"the index is {place:g}, but the entries are numbered 0 to {length - 1}.")
    return place


def _rule(symbol: str, left: Any, right: Any) -> Any:
    if is_numbers(left) and is_numbers(right):
        raise FormulaFault("this compares numbers alone, and so limits no power.")
    return RELATIONS[symbol](*broadcast(left, right))
