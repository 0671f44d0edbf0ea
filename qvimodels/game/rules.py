"""`Custom` constraints as checked CVXPY expression trees, which both modelled backends translate."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero
from scipy.sparse import issparse

from qvimodels.closed_form.data import bits_per_nat
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.constraints.base import Custom
from qvimodels.game.game import Game

SMOOTH_ATOMS = (
    "entr", "exp", "geomean", "kl_div", "log", "log1p", "log_sum_exp", "logistic", "pnorm", "power",
    "quad_over_lin", "quadform", "rel_entr",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class LinkView:
    """What a `Custom` function is given. Only ``power`` is the link's to choose."""

    index: int
    power: Any  # (N,) watts
    rate: Any  # bit/s; concave in the power
    others: Any  # (K, N) watts; the link's own row is zero
    floor: Any  # (N,) watts

    def leaves(self, power: Any, rate: Any, others: Any, floor: Any) -> dict[int, Any]:
        """What to put in place of each of the four, for `fold`."""
        return {id(self.power): power, id(self.rate): rate, id(self.others): others, id(self.floor): floor}


class Rule(NamedTuple):
    """``left <= right``, or ``==``, entry by entry."""

    place: int  # of its `Custom` among the game's constraints
    left: Any
    right: Any
    equality: bool


def atom_name(node: Any) -> str:
    return type(node).__name__.lower().removesuffix("approx")


def fold(node: Any, leaves: dict[int, Any], combine: Callable[[Any, list[Any]], Any]) -> Any:
    """Rebuild a tree from the bottom: ``leaves`` replace nodes, and ``combine`` gets each other atom."""
    if id(node) in leaves:
        return leaves[id(node)]
    if not any(id(part) in leaves for part in _walk(node, {})):
        value = node.value
        return np.asarray(value.toarray() if issparse(value) else value, dtype=np.float64)
    return combine(node, [fold(argument, leaves, combine) for argument in node.args])


def evaluate(node: Any, arguments: list[Any]) -> Array:
    with np.errstate(all="ignore"):
        return np.reshape(np.asarray(node.numeric(arguments), dtype=np.float64), node.shape)


def finite_floor(floor: Array, budget: float) -> Array:
    """``floor`` with a very large number for each dead subchannel: the modelling layers take no infinity."""
    live = np.isfinite(floor)
    return np.where(live, floor, 1e9 * (floor[live].max() + budget))


class LinkRules:
    """The `Custom` constraints of one link."""

    def __init__(self, game: Game, k: int) -> None:
        self.budget, self.bits = game.budget[k], bits_per_nat(game)
        power = cp.Variable(game.subchannels, nonneg=True, name="power")
        floor = cp.Parameter(game.subchannels, pos=True, name="floor")
        others = cp.Parameter(game.noise.shape, nonneg=True, name="others")
        self.view = LinkView(k, power, self.bits * cp.sum(cp.log1p(power / floor)), others, floor)
        self.rules: list[Rule] = []
        self.coupled = False  # whether any reads the other links, other than through the rate
        for place, custom in enumerate(game.constraints):
            if isinstance(custom, Custom) and custom.applies_to(k):
                where = f"constraints[{place}] (Custom) on link {k}"
                self.rules += [self._rule(place, each, where) for each in _call(custom, self.view, where)]

    def values(self, power: Array, others: Array, floor: Array) -> dict[int, Any]:
        rate = np.asarray(self.bits * np.log1p(power / floor).sum())
        return self.view.leaves(power, rate, others, finite_floor(floor, self.budget))

    def sizes(self, total: float, others: Array, floor: Array) -> list[Array]:
        """The size of each rule's entries where the link sends about ``total``, to scale them by."""
        shares = np.random.default_rng(0).uniform(0.2, 1.8, (3, len(floor)))
        probes = [self.values(share * total / len(floor), others, floor) for share in shares]
        sizes = []
        for rule in self.rules:
            sides = [np.abs(fold(side, probe, evaluate)) for probe in probes for side in (rule.left, rule.right)]
            size = np.nan_to_num(np.broadcast_arrays(*sides), posinf=0.0).max(axis=0)
            sizes.append(np.where(size > 0, size, 1.0))
        return sizes

    def excess(self, power: Array, others: Array, floor: Array) -> float:
        """The worst breach, as a share of the size of that rule's sides. Negative where all have slack."""
        worst, values = -np.inf, self.values(power, others, floor)
        for rule, size in zip(self.rules, self.sizes(power.sum() or self.budget, others, floor), strict=True):
            excess = (fold(rule.left, values, evaluate) - fold(rule.right, values, evaluate)) / size
            worst = max(worst, np.nan_to_num(np.abs(excess) if rule.equality else excess, nan=np.inf).max())
        return float(worst)

    def _rule(self, place: int, constraint: Any, where: str) -> Rule:
        if not isinstance(constraint, Inequality | Equality | NonNeg | Zero):
            raise InputError(f"{where} gave a {type(constraint).__name__}; use CVXPY's <=, >= or ==.")
        known = self.view.leaves(None, None, None, None)
        nodes = [node for side in constraint.args for node in _walk(side, known)]
        if not any(node is self.view.power or node is self.view.rate for node in nodes):
            raise InputError(f"{where}: {constraint} does not involve link.power or link.rate.")
        for node in nodes:
            if id(node) not in known:
                _check_node(node, known, where)
        if not constraint.is_dcp():
            raise InputError(f"{where}: {constraint} is not convex in the link's own power, by CVXPY's rules.")
        self.coupled |= any(node is self.view.others or node is self.view.floor for node in nodes)
        left, right = constraint.args if len(constraint.args) == 2 else (cp.Constant(0.0), constraint.args[0])
        return Rule(place, left, right, isinstance(constraint, Equality | Zero))


_RULES: WeakKeyDictionary[Game, list[LinkRules]] = WeakKeyDictionary()


def link_rules(game: Game, k: int) -> LinkRules | None:
    """Link ``k``'s checked rules, if it has any. Each `Custom` function runs once for each link of a game."""
    if not game.has_custom:
        return None
    if game not in _RULES:
        _RULES[game] = [LinkRules(game, link) for link in range(game.links)]
    return _RULES[game][k] if _RULES[game][k].rules else None


def _call(custom: Custom, view: LinkView, where: str) -> list[Any]:
    try:
        made = custom.build(view)
        return list(made) if isinstance(made, Iterable) and not isinstance(made, cp.Expression) else [made]
    except Exception as error:
        raise InputError(f"{where} raised {type(error).__name__}: {error}") from error


def _walk(node: Any, stop: dict[int, Any]) -> Iterator[Any]:
    yield node
    if id(node) not in stop:
        for argument in node.args:
            yield from _walk(argument, stop)


def _check_node(node: Any, known: dict[int, Any], where: str) -> None:
    if isinstance(node, cp.Variable):
        raise InputError(f"{where} uses the variable {node.name()}; link.power is the only one allowed.")
    if not any(id(part) in known for part in _walk(node, known)):
        if not node.args and node.value is None:
            raise InputError(f"{where} uses the parameter {node.name()}, which has no value.")
        if not node.args and not np.isfinite(fold(node, known, evaluate)).all():
            raise InputError(f"{where} holds a NaN or an infinity.")
    elif not isinstance(node, AffAtom) and atom_name(node) not in SMOOTH_ATOMS:
        raise InputError(
            f"{where} uses the atom {atom_name(node)!r}, which has no smooth Pyomo form. Use affine "
            f"expressions and these atoms: {', '.join(SMOOTH_ATOMS)}."
        )
