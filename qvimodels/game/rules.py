"""What objectives and constraints say in CVXPY, as checked expression trees that both modelled routes translate."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, Zero
from cvxpy.expressions.expression import Expression

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.conic import solve_problem
from qvimodels.game.trees import Leaves, atom_name, rebuilt, value_of, walk

_MATRIX_ATOMS = {
    "lambda_max", "lambda_sum_largest", "log_det", "matrixfrac", "normnuc", "sigma_max", "tr_inv",
    "von_neumann_entr", "quantum_rel_entr",
}  # fmt: skip
_MAGNITUDES = np.logspace(-18, 18, 37)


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

    def sizes(self, probes: list[Leaves]) -> Sizes:
        """From a few values of the leaves. A variable of the rules' own has the size at which it starts to count."""
        extras = {id(each): np.zeros(each.shape) for each in self.extras}
        for variable in self.extras * 2:  # The second round serves those that meet only other such variables.
            extras[id(variable)] = np.full(variable.shape, self._size_of(variable, probes[0] | extras))
        extras = {key: np.where(value > 0, value, 1.0) for key, value in extras.items()}
        sizes = []
        for rule in self.rules:
            sides = [np.abs(value_of(side, probe | extras)) for probe in probes for side in (rule.left, rule.right)]
            size = np.nan_to_num(np.broadcast_arrays(*sides), posinf=0.0).max(axis=0)
            sizes.append(np.where(size > 0, size, 1.0))
        return Sizes(sizes, probes[0] | extras)

    def _size_of(self, variable: Any, values: Leaves) -> float:
        found = []
        for _, left, right, _ in self.rules:
            if any(node is variable for side in (left, right) for node in walk(side, self.given)):

                def excess(size: float, left: Any = left, right: Any = right) -> Array:
                    at = values | {id(variable): np.full(variable.shape, size)}
                    return value_of(left, at) - value_of(right, at)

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
        leaves = leaves | {
            id(each): cp.multiply(
                sizes.typical[id(each)], cp.Variable(each.shape, nonneg=each.is_nonneg(), nonpos=each.is_nonpos())
            )
            for each in self.extras
        }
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
        """How far each rule is broken, as a share of its size; negative where it has slack. The rules' own
        variables take the values that make the worst of them least."""
        if self.extras:
            worst = cp.Variable()
            constraints, leaves = self.in_cvxpy(values, sizes, [worst] * len(self.rules))
            if not solve_problem(cp.Problem(cp.Minimize(worst), [*constraints, worst >= -1]), once=True):
                return [np.full(size.shape, np.inf) for size in sizes.rules]
            values = values | {id(each): np.nan_to_num(np.array(leaves[id(each)].value, float)) for each in self.extras}
        found = []
        for rule, size in zip(self.rules, sizes.rules, strict=True):
            excess = (value_of(rule.left, values) - value_of(rule.right, values)) / size
            found.append(np.nan_to_num(np.abs(excess) if rule.equality else excess, nan=np.inf))
        return found


def call(build: Callable[[], Any], where: str) -> Any:
    try:
        return build()
    except Exception as error:
        raise InputError(f"{where} raised {type(error).__name__}: {error}") from error
