"""A CVXPY expression as an array of scalar `Node` objects."""

import math
import operator
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np

from qvimodels.closed_form.formulas import tape
from qvimodels.closed_form.formulas.translation.graph import TOTALS, Graph, Node
from qvimodels.expressions.link_view import LinkView, leaves_read
from qvimodels.expressions.trees import Leaves, atom_name, evaluate, fold
from qvimodels.game.game import Game, bits_per_nat

# Affine atoms that only move and repeat entries. CVXPY computes them on numbers alone.
_REARRANGING = (
    "index",
    "promote",
    "broadcast_to",
    "reshape",
    "transpose",
    "hstack",
    "vstack",
    "concatenate",
    "special_index",
)


class NotCompiled(Exception):
    """The game has no fast path. The text says why."""


class LinkNodes:
    """The nodes for what any link of a game sees. Arrays have the shapes of `LinkView`."""

    def __init__(self, game: Game) -> None:
        self.graph = Graph()
        self._game = game
        self.total = self.graph.make(tape.VARIABLE, scope=TOTALS)
        self.nats = self.graph.make(tape.RATE, scope=TOTALS)
        subchannels = range(game.subchannels)
        self.power = np.array([self.graph.make(tape.VARIABLE, scope=n) for n in subchannels])
        self.sinr = self.power * self._inputs(tape.GAIN)
        if game.self_interference.any():
            pairs = zip(self.sinr, self._inputs(tape.PHI), strict=True)
            self.sinr = np.array([self.graph.make(tape.SATURATE, snr, phi) for snr, phi in pairs])
        self.graph.sinrs.update(self.sinr)
        self.subchannel_nats = np.array([self._nats_at(sinr) for sinr in self.sinr])
        self.rate = np.array(self.subchannel_nats.sum() * bits_per_nat(game))

    @cached_property
    def floor(self) -> Any:
        return self._inputs(tape.FLOOR)

    @cached_property
    def others(self) -> Any:
        return np.array([self._inputs(tape.OTHER, link) for link in range(self._game.links)])

    def flattened(self, expression: Any, view: LinkView, *, is_concave: bool) -> Node:
        """An expression of one entry, written over ``view``."""
        given = leaves_read(view)
        given.pop("consumed_power", None)  # It differs between links, and is only a sum of the powers.
        if any(variable is not given.get("power") for variable in expression.variables()):
            raise NotCompiled("has a variable of its own")
        leaves = {id(leaf): getattr(self, name) for name, leaf in given.items()}
        return _flattened(self.graph, expression, leaves, is_concave=is_concave)

    def _inputs(self, operation: int, link: int = 0) -> Any:
        return np.array([self.graph.make(operation, place=(n, link)) for n in range(self._game.subchannels)])

    def _nats_at(self, sinr: Node) -> Node:
        formula = self._game.rate_formula
        if formula is None:
            return self.graph.log1p(sinr)
        leaves = {id(formula.sinr): np.array([sinr])}
        try:
            bits = _flattened(self.graph, formula.expression, leaves, is_concave=formula.is_concave)
        except NotCompiled as obstacle:
            raise NotCompiled(f"rate_model {obstacle}") from obstacle
        return self.graph.make(tape.SAME, bits * math.log(2))


def _flattened(graph: Graph, expression: Any, leaves: Leaves, *, is_concave: bool) -> Node:
    """A concave expression keeps CVXPY's domains, so that both routes solve the same problem. Others have NumPy's."""
    atoms = _Atoms(graph, has_cvxpy_domains=is_concave)
    return graph.node(np.asarray(fold(expression, leaves, atoms.translate)).item())


def _rearranged(atom: Any, arguments: list[Any]) -> Any:
    """The atom is applied to the entries' places, and the entries follow."""
    entries = np.concatenate([argument.astype(object).ravel() for argument in arguments])
    ends = np.cumsum([argument.size for argument in arguments])
    places = [
        np.arange(end - argument.size, end, dtype=float).reshape(argument.shape)
        for argument, end in zip(arguments, ends, strict=True)
    ]
    return entries[evaluate(atom, places).astype(int)]


class _Atoms:
    """Each method is named after a CVXPY atom. It takes the atom, and its arguments as arrays of nodes or numbers."""

    def __init__(self, graph: Graph, *, has_cvxpy_domains: bool) -> None:
        self._graph = graph
        self._has_cvxpy_domains = has_cvxpy_domains
        self._exp = np.frompyfunc(graph.exp, 1, 1)
        self._log = np.frompyfunc(graph.log, 1, 1)
        self._log1p = np.frompyfunc(graph.log1p, 1, 1)
        self._maximum = np.frompyfunc(graph.maximum, 2, 1)

    def translate(self, atom: Any, arguments: list[Any]) -> Any:
        name = atom_name(atom)
        method: Callable[..., Any] | None = getattr(self, name, None)
        if method:
            result = method(atom, *arguments)
        elif name in _REARRANGING:
            result = _rearranged(atom, arguments)
        else:
            raise NotCompiled(f"uses the atom {name!r}")
        return np.asarray(result, dtype=object).reshape(atom.shape)

    def sum(self, atom: Any, x: Any) -> Any:
        return np.sum(x, axis=atom.axis)

    def cumsum(self, atom: Any, x: Any) -> Any:
        return np.cumsum(x, axis=atom.axis)

    def mulexpression(self, atom: Any, x: Any, y: Any) -> Any:
        return x @ y if x.ndim and y.ndim else x * y

    def multiply(self, atom: Any, x: Any, y: Any) -> Any:
        return x * y

    def divexpression(self, atom: Any, x: Any, y: Any) -> Any:
        return x / y

    def addexpression(self, atom: Any, *terms: Any) -> Any:
        return reduce(operator.add, terms)

    def negexpression(self, atom: Any, x: Any) -> Any:
        return -x

    def exp(self, atom: Any, x: Any) -> Any:
        return self._exp(x)

    def log(self, atom: Any, x: Any) -> Any:
        return self._log(x)

    def log1p(self, atom: Any, x: Any) -> Any:
        return self._log1p(x)

    def power(self, atom: Any, x: Any) -> Any:
        exponent = float(atom.p.value)
        is_power_of_two = exponent > 1 and math.log2(exponent).is_integer()
        is_inv_pos = exponent == -1
        return self._raised(x, exponent, any_sign=is_power_of_two or not (self._has_cvxpy_domains or is_inv_pos))

    def maximum(self, atom: Any, *arguments: Any) -> Any:
        return reduce(self._maximum, arguments)

    def minimum(self, atom: Any, *arguments: Any) -> Any:
        return -self.maximum(atom, *(-each for each in arguments))

    def max(self, atom: Any, x: Any) -> Any:
        return self._maximum.reduce(x.ravel()) if atom.axis is None else self._maximum.reduce(x, axis=atom.axis)

    def min(self, atom: Any, x: Any) -> Any:
        return -self.max(atom, np.asarray(-x))

    def abs(self, atom: Any, x: Any) -> Any:
        return self._maximum(x, -x)

    def norm1(self, atom: Any, x: Any) -> Any:
        return np.sum(self.abs(atom, x), axis=atom.axis)

    def pnorm(self, atom: Any, x: Any) -> Any:
        order = float(atom.p)
        sizes = self.abs(atom, x) if order > 1 and not atom.args[0].is_nonneg() else x
        return self._raised(np.sum(self._raised(sizes, order), axis=atom.axis), 1 / order)

    def quad_over_lin(self, atom: Any, x: Any, y: Any) -> Any:
        squares = np.sum(self._raised(x, 2.0, any_sign=True), axis=getattr(atom, "axis", None))
        return squares * self._raised(y, -1.0) if y.dtype == object else squares / y

    def entr(self, atom: Any, x: Any) -> Any:
        return -x * self._log(x)

    def rel_entr(self, atom: Any, x: Any, y: Any) -> Any:
        return x * (self._log(x) - self._log(y))

    def logistic(self, atom: Any, x: Any) -> Any:
        """``log(1 + exp(x))``, in a form that does not overflow."""
        return self._maximum(x, 0.0) + self._log1p(self._exp(-self.abs(atom, x)))

    def huber(self, atom: Any, x: Any) -> Any:
        beyond = self._maximum(self.abs(atom, x) - float(atom.M.value), 0.0)
        return self._raised(x, 2.0, any_sign=True) - self._raised(beyond, 2.0)

    def _raised(self, x: Any, exponent: float, *, any_sign: bool = False) -> Any:
        return np.frompyfunc(lambda entry: self._graph.power(entry, exponent, any_sign=any_sign), 1, 1)(x)
