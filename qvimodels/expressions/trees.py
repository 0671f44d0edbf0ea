"""Walking and evaluating CVXPY expression trees."""

from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from scipy.sparse import issparse

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array

Leaves = dict[int, Any]  # by the id of a node, what to put in its place

_LINEAR_ATOMS = ("sum", "negexpression", "multiply", "mulexpression", "divexpression")


def atom_name(node: Any) -> str:
    """The node's class name in lower case. CVXPY's variants such as ``PowerApprox`` count as the atom itself."""
    return type(node).__name__.lower().removesuffix("approx")


def walk(node: Any, stop: Leaves) -> Iterator[Any]:
    """``node`` and all below it, depth first. A node in ``stop`` is given, but not entered."""
    yield node
    if id(node) not in stop:
        for argument in node.args:
            yield from walk(argument, stop)


def contains(tree: Any, wanted: Any) -> bool:
    """Whether the very node ``wanted`` occurs in ``tree``."""
    return any(node is wanted for node in walk(tree, {}))


def constant_value(node: Any) -> Any:
    """Of a tree without variables, as a dense array or a number."""
    value = node.value
    return value.toarray() if issparse(value) else value


def fold(node: Any, leaves: Leaves, combine: Callable[[Any, list[Any]], Any]) -> Any:
    """Translate a tree from the bottom up.

    A node in ``leaves`` is replaced by its entry, and a subtree without any becomes an array of its value. Every
    other atom becomes ``combine(atom, its translated arguments)``.
    """
    if id(node) in leaves:
        return leaves[id(node)]
    if not any(id(part) in leaves for part in walk(node, {})):
        value = constant_value(node)
        if np.iscomplexobj(value):
            raise InputError("a utility or a rule computes with a complex number. Give its magnitude, such as abs(h).")
        return np.asarray(value, dtype=np.float64)
    return combine(node, [fold(argument, leaves, combine) for argument in node.args])


def evaluate(node: Any, arguments: list[Any]) -> Array:
    """One atom at numeric ``arguments``. Outside its domain it is NaN or infinite, without a warning."""
    with np.errstate(all="ignore"):
        return np.reshape(np.asarray(node.numeric(arguments), dtype=np.float64), node.shape)


def value_of(node: Any, leaves: Leaves) -> Array:
    """A whole tree at numeric ``leaves``. No variable's ``value`` is set, so threads can share the tree."""
    return np.asarray(fold(node, leaves, evaluate))


def without_constant_terms(node: Any, varying: Leaves) -> Any:
    """A scalar less its additive terms that hold no variable and no node of ``varying``.

    The rounding of a large constant would hide the other terms. Constants are found in sums, also below linear
    atoms, as in ``2 * (rate + 1e13)``.
    """

    def varies(tree: Any) -> bool:
        return any(id(part) in varying or isinstance(part, cp.Variable) for part in walk(tree, varying))

    if id(node) in varying:
        return node
    kept = [argument for argument in node.args if varies(argument)]
    if isinstance(node, AddExpression) and all(term.shape == node.shape for term in kept):
        return AddExpression([without_constant_terms(term, varying) for term in kept])
    if atom_name(node) in _LINEAR_ATOMS and len(kept) == 1:
        stripped = without_constant_terms(kept[0], varying)
        return node.copy([stripped if argument is kept[0] else argument for argument in node.args])
    return node
