"""What objectives and constraints say in CVXPY, as checked expression trees that both modelled routes translate."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, Zero
from cvxpy.expressions.expression import Expression

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.expressions.conic import OWN_VARIABLE, solve_problem
from qvimodels.expressions.trees import Leaves, atom_name, rebuilt, value_of, walk
from qvimodels.game.links import ROUNDING

_MATRIX_ATOMS = {
    "lambda_max", "lambda_sum_largest", "log_det", "matrixfrac", "normnuc", "sigma_max", "tr_inv",
    "von_neumann_entr", "quantum_rel_entr",
}  # fmt: skip
_MAGNITUDES = np.logspace(-18, 18, 37)
_ROUNDING_PASSES = 1e-9  # Against this share of a size, its `ROUNDING` reads as 1e-6, below CVXPY's tolerance.
_STEEPEST = 1e-9  # A row that is divided by a smaller share of its sides stalls a solver.
_FINEST = 1e-6  # The share of a variable's size that a solve still gets to several digits.


class Rule(NamedTuple):
    """``left <= right``, or ``==``, entry by entry."""

    place: int  # of its constraint among the game's; -1 if it has no price to report
    left: Any
    right: Any
    equality: bool


class Sizes(NamedTuple):
    """What to divide by, near one allocation."""

    rules: list[Array]
    typical: Leaves  # a value of about the right size for each leaf, the rules' own variables included


class RuleSet:
    """Rules over some ``given`` leaves, of which the ``chosen`` ones are decided, and over variables of their own."""

    def __init__(self, given: Iterable[Any], chosen: Iterable[Any], what: str) -> None:
        self.given, self._chosen, self._what = {id(leaf): leaf for leaf in given}, set(map(id, chosen)), what
        self.rules: list[Rule] = []
        self.extras: list[Any] = []  # the user's own variables
        self.used: set[int] = set()  # the given leaves that occur
        self.kept_in_silence: set[int] = set()  # the given leaves that are not zero when no link sends

    def add(self, place: int, build: Callable[[], Any], where: str) -> None:
        made = call(build, where)
        for constraint in list(made) if isinstance(made, Iterable) and not isinstance(made, Expression) else [made]:
            if isinstance(constraint, SOC):
                bound, vectors = constraint.args
                constraint = cp.norm(vectors, axis=constraint.axis if vectors.ndim > 1 else None) <= bound
            if not isinstance(constraint, Inequality | Equality | NonNeg | Zero):
                cone = ", but matrix cones are not supported" if type(constraint).__name__ == "PSD" else ""
                raise InputError(f"{where} gave a {type(constraint).__name__}{cone}; use CVXPY's <=, >= or ==.")
            if not sum(self.inspect(side, where) for side in constraint.args):
                raise InputError(f"{where}: {constraint} does not involve {self._what}.")
            if not constraint.is_dcp():
                raise InputError(f"{where}: {constraint} is not convex in {self._what}, by CVXPY's rules.")
            left, right = constraint.args if len(constraint.args) == 2 else (cp.Constant(0.0), constraint.args[0])
            self.rules.append(Rule(place, left, right, isinstance(constraint, Equality | Zero)))

    def inspect(self, expression: Any, where: str) -> bool:
        """Refuse what cannot be honoured, and note the variables. Says whether anything in it is decided."""
        decided = False
        for node in walk(expression, self.given):
            if id(node) in self.given:
                self.used.add(id(node))
                decided |= id(node) in self._chosen
            elif isinstance(node, cp.Variable):
                decided = True
                self._note_variable(node, where)
            elif not node.args and node.value is None:
                raise InputError(f"{where} uses the parameter {node.name()}, which has no value.")
            elif not node.args and not np.isfinite(value_of(node, {})).all():
                raise InputError(f"{where} holds a NaN or an infinity.")
            elif atom_name(node) in _MATRIX_ATOMS and not node.is_constant():
                raise InputError(f"{where} uses the atom {atom_name(node)!r}, which needs a matrix cone.")
        return decided

    def _note_variable(self, variable: Any, where: str) -> None:
        special = [
            name
            for name, on in variable.attributes.items()
            if on not in (False, None) and name not in ("nonneg", "nonpos", "pos", "neg")
        ]
        if special:
            raise InputError(
                f"{where} uses the variable {variable.name()}, which is declared {special[0]}. "
                "Write that as a constraint, if it is convex."
            )
        if not any(variable is each for each in self.extras):
            self.extras.append(variable)

    def sizes(self, probes: list[Leaves], *, by_limit: bool = True) -> Sizes:
        """For a solver, from a few values of the leaves: each rule's sides; ``by_limit``, a limit far below them.

        A variable of the rules' own has the size at which it starts to count.
        """
        extras = self._extra_sizes(probes[0])
        probes = [probe | extras for probe in probes]
        sizes = []
        for rule in self.rules:
            sides = _spread(rule, probes)
            size = np.where(sides > 0, sides, 1.0)
            if by_limit:
                limit = self._limit(rule, probes[0])
                upper = (limit < 0) & (_excess(rule, probes[0]) > 0)
                size = np.where(upper, np.clip(-limit, _STEEPEST * sides, sides), size)
            sizes.append(size)
        return Sizes(sizes, probes[0])

    def _extra_sizes(self, probe: Leaves) -> Leaves:
        extras = {id(each): np.zeros(each.shape) for each in self.extras}
        for variable in self.extras * 2:  # The second round serves those that meet only other such variables.
            extras[id(variable)] = np.full(variable.shape, self._size_of(variable, probe | extras))
        return {key: np.where(value > 0, value, 1.0) for key, value in extras.items()}

    def _limit(self, rule: Rule, values: Leaves) -> Array:
        """What the rule states: its excess where no link sends. It is 0 if that is rounding, or is not finite."""
        silence = {key: value if key in self.kept_in_silence else 0 * value for key, value in values.items()}
        left, right = value_of(rule.left, silence), value_of(rule.right, silence)
        with np.errstate(invalid="ignore"):
            return np.where(np.abs(left - right) > ROUNDING * (np.abs(left) + np.abs(right)), left - right, 0.0)

    def _size_of(self, variable: Any, values: Leaves) -> float:
        found = []
        for rule in self.rules:
            if any(node is variable for side in (rule.left, rule.right) for node in walk(side, self.given)):

                def excess(size: float, rule: Rule = rule) -> Array:
                    return _excess(rule, values | {id(variable): np.full(variable.shape, size)})

                base = np.nan_to_num(excess(1e-30), posinf=0.0, neginf=0.0)
                if (scale := np.abs(base).mean()) > 1e-28:
                    low, high = 0, len(_MAGNITUDES) - 1
                    while low < high:
                        middle = (low + high) // 2
                        counts = not np.abs(excess(_MAGNITUDES[middle]) - base).mean() < 0.3 * scale
                        low, high = (low, middle) if counts else (middle + 1, high)
                    found.append(_MAGNITUDES[low])
        # Many rules are likely one for each entry, and then the weakest subchannel must not set the size.
        return sorted(found)[len(found) // 2] if len(found) > 2 else min(found, default=0.0)

    def in_cvxpy(self, leaves: Leaves, sizes: Sizes, allowed: Any = None) -> tuple[list[Any], Leaves]:
        """The rules over other leaves, each divided by its size and ``allowed`` that much excess, if given.
        Also returns the leaves, with fresh and scaled variables for the rules' own."""
        leaves = dict(leaves)
        for each in self.extras:
            scaled = cp.Variable(each.shape, OWN_VARIABLE, nonneg=each.is_nonneg(), nonpos=each.is_nonpos())
            leaves[id(each)] = cp.multiply(sizes.typical[id(each)], scaled)
        constraints = []
        for number, (rule, size) in enumerate(zip(self.rules, sizes.rules, strict=True)):
            excess = cp.multiply(
                1 / size, rebuilt(rule.left, leaves, sizes.typical) - rebuilt(rule.right, leaves, sizes.typical)
            )
            if allowed is None:
                constraints.append(excess == 0 if rule.equality else excess <= 0)
            else:
                constraints.append((cp.abs(excess) if rule.equality else excess) <= allowed[number])
        return constraints, leaves

    def excesses(self, values: Leaves, sizes: Sizes) -> list[Array]:
        """How far each rule is broken, as a share of its size; negative where it has slack."""
        return self._shares(self._completed(values, sizes), sizes.rules)

    def breaches(self, values: Leaves, nearby: list[Leaves], even: list[Leaves]) -> list[Array]:
        """As `excesses`, for a check: as a share of the limit that the rule states, or of its own terms if less.

        Those are measured on allocations ``nearby``, whose entries are of the same sizes. Where no limit is stated,
        the rounding of ``even`` allocations with the same totals is allowed.
        """
        coarse = self.sizes(even)
        extras = {id(each): coarse.typical[id(each)] for each in self.extras}
        sizes = self._strict_sizes(nearby, extras, coarse)
        completed = self._completed(values, sizes)
        for _ in range(2 if self.extras else 0):  # Single entries of such a variable can be far below its size.
            bare = [probe | {key: 0 * size for key, size in extras.items()} for probe in nearby]
            shares = (_spread(rule, bare) / size for rule, size in zip(self.rules, sizes.rules, strict=True))
            if completed is None or not any(((share > 0) & (share < 0.1)).any() for share in shares):
                break
            extras = {key: np.clip(np.abs(completed[key]), _FINEST * size, size) for key, size in extras.items()}
            sizes = self._strict_sizes(nearby, extras, coarse)
            completed = self._completed(values, sizes)
        return self._shares(completed, sizes.rules)

    def _strict_sizes(self, nearby: list[Leaves], extras: Leaves, coarse: Sizes) -> Sizes:
        probes, sizes = [probe | extras for probe in nearby], []
        for rule, even in zip(self.rules, coarse.rules, strict=True):
            limit, own = np.abs(self._limit(rule, probes[0])), _spread(rule, probes)
            stated = np.where(own > 0, np.minimum(limit, own), limit)
            sizes.append(np.where(limit > 0, stated, np.maximum(own, _ROUNDING_PASSES * even)))
        return Sizes(sizes, coarse.typical | extras)

    def _completed(self, values: Leaves, sizes: Sizes) -> Leaves | None:
        """``values``, and for the rules' own variables those that make the worst excess least, if there are any."""
        if not self.extras:
            return values
        worst = cp.Variable()
        constraints, leaves = self.in_cvxpy(values, sizes, [worst] * len(self.rules))
        if not solve_problem(cp.Problem(cp.Minimize(worst), [*constraints, worst >= -1]), once=True):
            return None
        return values | {id(each): np.nan_to_num(np.array(leaves[id(each)].value, float)) for each in self.extras}

    def _shares(self, values: Leaves | None, sizes: list[Array]) -> list[Array]:
        found = []
        for rule, size in zip(self.rules, sizes, strict=True):
            excess = np.full(size.shape, np.inf) if values is None else _excess(rule, values) / size
            found.append(np.nan_to_num(np.abs(excess) if rule.equality else excess, nan=np.inf, posinf=np.inf))
        return found


def _excess(rule: Rule, values: Leaves) -> Array:
    with np.errstate(invalid="ignore"):
        return value_of(rule.left, values) - value_of(rule.right, values)


def _spread(rule: Rule, probes: list[Leaves]) -> Array:
    """The largest that either side gets, entry by entry."""
    sides = [np.abs(value_of(side, probe)) for probe in probes for side in (rule.left, rule.right)]
    return np.nan_to_num(np.broadcast_arrays(*sides), posinf=0.0).max(axis=0)


def scattered(power: Array) -> list[Array]:
    """Three allocations whose entries are each of about the size of those of ``power``."""
    return list(power * np.random.default_rng(0).uniform(0.2, 1.8, (3, *power.shape)))


def call(build: Callable[[], Any], where: str) -> Any:
    try:
        return build()
    except Exception as error:
        raise InputError(f"{where} raised {type(error).__name__}: {error}") from error
