"""Putting other CVXPY expressions in place of a tree's leaves, with each nonlinear atom scaled to order 1.

A cone holds the constant 1 beside its argument, so the square of a microwatt would be lost in it. With ``s`` the
typical size of ``x``, these identities keep an atom's value, and give its cone entries of order 1::

    f(x)          = s**d * f(x / s)               for f homogeneous of degree d
    log(x)        = log(x / s) + log(s)
    log1p(x)      = log((1 + x) / (1 + s)) + log1p(s)
    huber(x, M)   = s**2 * huber(x / s, M / s)
    minimum(x, z) = s * minimum(x / s, z / s)     with s the size of the result; likewise maximum

Under a logarithm, a root or an inverse, each entry has a size of its own: one link's SINRs can span many decades.
"""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from qvimodels.expressions.trees import Leaves, atom_name, evaluate, fold, value_of

_ATOMS_OF_DEGREE_1 = ("pnorm", "geomean", "abs", "max", "min", "norm1", "norm_inf", "sum_largest")
_ATOMS_OF_DEGREE_2 = ("quad_over_lin", "quadform")


def substitute(node: Any, leaves: Leaves, typical: Leaves) -> Any:
    """The tree as a new CVXPY expression over ``leaves``.

    Parameters
    ----------
    leaves
        A CVXPY expression or an array for each leaf.
    typical
        An array of about the right size for each leaf.
    """
    return cp.Expression.cast_to_const(fold(node, leaves, partial(_scaled_atom, typical=typical)))


def _scaled_atom(atom: Any, arguments: list[Any], typical: Leaves) -> Any:
    if not any(isinstance(argument, cp.Expression) for argument in arguments):
        return evaluate(atom, arguments)
    arguments = [cp.Expression.cast_to_const(argument) for argument in arguments]
    name = atom_name(atom)
    if name in ("minimum", "maximum"):  # CVXPY gives the result a variable, which must be of order 1.
        size = _typical_size(atom, typical)
        return size * atom.copy([argument / size for argument in arguments])

    degree = _degree(atom)
    if name in ("log", "log1p") or (name == "power" and degree is not None and degree < 1):
        return _scaled_by_entry(atom, arguments[0], typical)
    if name == "huber":
        size = _typical_size(atom.args[0], typical)
        return size**2 * cp.huber(arguments[0] / size, float(atom.M.value) / size)
    if degree is None:
        return atom.copy(arguments)
    size = _typical_size(atom.args[0], typical)
    return size**degree * atom.copy([arguments[0] / size, *arguments[1:]])


def _scaled_by_entry(atom: Any, argument: Any, typical: Leaves) -> Any:
    """A logarithm or a power. An entry whose typical value is not positive takes the size of the largest."""
    entries = value_of(atom.args[0], typical)
    sizes = np.where((entries > 0) & (entries < np.inf), entries, _typical_size(atom.args[0], typical))
    name = atom_name(atom)
    if name == "log":
        return cp.log(argument / sizes) + np.log(sizes)
    if name == "log1p":
        return cp.log((1 + argument) / (1 + sizes)) + np.log1p(sizes)
    return cp.multiply(sizes ** float(atom.p.value), atom.copy([argument / sizes]))


def _typical_size(node: Any, typical: Leaves) -> float:
    size = float(np.abs(value_of(node, typical)).max())
    return size if 0 < size < np.inf else 1.0


def _degree(atom: Any) -> float | None:
    """The degree to which an atom is homogeneous in its first argument, or None if it is not."""
    name = atom_name(atom)
    if name == "power":
        return float(atom.p.value)
    if name in _ATOMS_OF_DEGREE_2:
        return 2.0
    if name in _ATOMS_OF_DEGREE_1:
        return 1.0
    return None
