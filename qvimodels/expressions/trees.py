"""Walking and rebuilding CVXPY expression trees."""

from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from scipy.sparse import issparse

from qvimodels.common.validation import Array

Leaves = dict[int, Any]  # by the id of a node, what to put in its place
_LINEAR = "sum", "negexpression", "multiply", "mulexpression", "divexpression"


def atom_name(node: Any) -> str:
    return type(node).__name__.lower().removesuffix("approx")


def walk(node: Any, stop: Leaves) -> Iterator[Any]:
    yield node
    if id(node) not in stop:
        for argument in node.args:
            yield from walk(argument, stop)


def fold(node: Any, leaves: Leaves, combine: Callable[[Any, list[Any]], Any]) -> Any:
    """Rebuild a tree from the bottom: ``leaves`` replace nodes, and ``combine`` gets each other atom."""
    if id(node) in leaves:
        return leaves[id(node)]
    if not any(id(part) in leaves for part in walk(node, {})):
        value = node.value
        return np.asarray(value.toarray() if issparse(value) else value, dtype=np.float64)
    return combine(node, [fold(argument, leaves, combine) for argument in node.args])


def evaluate(node: Any, arguments: list[Any]) -> Array:
    with np.errstate(all="ignore"):
        return np.reshape(np.asarray(node.numeric(arguments), dtype=np.float64), node.shape)


def value_of(node: Any, leaves: Leaves) -> Array:
    return np.asarray(fold(node, leaves, evaluate))


def rebuilt(node: Any, leaves: Leaves, typical: Leaves) -> Any:
    """The tree with other CVXPY expressions or numbers as its leaves, which are of about the ``typical`` sizes."""

    def combine(atom: Any, arguments: list[Any]) -> Any:
        if not any(isinstance(argument, cp.Expression) for argument in arguments):
            return evaluate(atom, arguments)
        arguments, name = [cp.Expression.cast_to_const(argument) for argument in arguments], atom_name(atom)
        if name in ("minimum", "maximum"):  # Each gets a variable of its own, which must be of order 1.
            size = _size(atom, typical)
            return size * atom.copy([argument / size for argument in arguments])
        if (degree := _degree(atom)) is None and name not in ("log", "huber"):
            return atom.copy(arguments)
        # A cone holds the constant 1 beside its argument, so the square of a microwatt would be lost in it.
        size = _size(atom.args[0], typical)
        if name == "huber":
            return size**2 * cp.huber(arguments[0] / size, float(atom.M.value) / size)
        scaled = atom.copy([arguments[0] / size, *arguments[1:]])
        return scaled + np.log(size) if degree is None else size**degree * scaled

    return cp.Expression.cast_to_const(fold(node, leaves, combine))


def without_constants(node: Any, moving: Leaves) -> Any:
    """A scalar less the terms that hold no variable and none of ``moving``. A large one would drown the rest."""

    def moves(part: Any) -> bool:
        return any(id(each) in moving or isinstance(each, cp.Variable) for each in walk(part, moving))

    if id(node) in moving:
        return node
    kept = [each for each in node.args if moves(each)]
    if isinstance(node, AddExpression) and all(each.shape == node.shape for each in kept):
        return AddExpression([without_constants(each, moving) for each in kept])
    if atom_name(node) in _LINEAR and len(kept) == 1:
        return node.copy([without_constants(each, moving) if each is kept[0] else each for each in node.args])
    return node


def _size(node: Any, typical: Leaves) -> float:
    size = float(np.abs(value_of(node, typical)).max())
    return size if 0 < size < np.inf else 1.0


def _degree(node: Any) -> float | None:
    """The degree to which an atom is homogeneous in its first argument, if it is."""
    name = atom_name(node)
    if name == "power":
        return float(node.p.value)
    ones = "pnorm", "geomean", "abs", "max", "min", "norm1", "norm_inf", "sum_largest"
    return 2.0 if name in ("quad_over_lin", "quadform") else 1.0 if name in ones else None
