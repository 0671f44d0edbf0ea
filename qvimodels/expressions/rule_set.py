"""Collecting the rules that a user wrote in CVXPY, and refusing those that the modelled routes cannot honour."""

from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, Zero
from cvxpy.expressions.expression import Expression

from qvimodels.common.errors import InputError
from qvimodels.expressions.rule import Rule
from qvimodels.expressions.rule_sizes import RuleSizes, auxiliary_sizes, size_for_solver, stated_limit
from qvimodels.expressions.trees import Leaves, atom_name, constant_value, walk

_MATRIX_ATOMS = {
    "lambda_max",
    "lambda_sum_largest",
    "log_det",
    "matrixfrac",
    "normnuc",
    "quantum_rel_entr",
    "sigma_max",
    "tr_inv",
    "von_neumann_entr",
}
_LONGEST_RULE_SHOWN = 80  # characters in a message. A longer text is CVXPY's own expansion, which helps nobody.
_SIGN_ATTRIBUTES = ("nonneg", "nonpos", "pos", "neg")  # all that an auxiliary variable may be declared


class RuleSet:
    """Convex rules over some leaves, and over auxiliary variables.

    Parameters
    ----------
    given
        The leaves that the user's functions are handed.
    chosen
        Those of them that the link, or the network, decides.
    what
        How an error message names the ``chosen`` leaves.

    Attributes
    ----------
    rules
        In the order in which they were added.
    auxiliaries
        The auxiliary variables.
    used
        The ids of the given leaves that occur.
    kept_in_silence
        The ids of the given leaves that are not zero when no link sends.
    """

    def __init__(self, given: Iterable[Any], chosen: Iterable[Any], what: str) -> None:
        self.given: Leaves = {id(leaf): leaf for leaf in given}
        self.rules: list[Rule] = []
        self.auxiliaries: list[Any] = []
        self.used: set[int] = set()
        self.kept_in_silence: set[int] = set()
        self._chosen = {id(leaf) for leaf in chosen}
        self._chosen_names = what

    def add(self, place: int, build: Callable[[], Any], where: str, *, convex: bool = True) -> None:
        """Add the CVXPY constraint, or constraints, that ``build`` returns. ``where`` begins each error message.

        Rules that will only be evaluated need not be ``convex``.
        """
        made = call_user_function(build, where)
        is_several = isinstance(made, Iterable) and not isinstance(made, Expression)
        for constraint in list(made) if is_several else [made]:
            self.rules.append(self._checked_rule(place, _as_relation(constraint, where), where, convex=convex))

    def inspect(self, expression: Any, where: str) -> bool:
        """Refuse what cannot be honoured, and note the leaves and auxiliary variables that occur.

        Returns whether the expression holds a chosen leaf or an auxiliary variable.
        """
        holds_decision = False
        for node in walk(expression, self.given):
            if id(node) in self.given:
                self.used.add(id(node))
                holds_decision |= id(node) in self._chosen
            elif isinstance(node, cp.Variable):
                self._note_auxiliary(node, where)
                holds_decision = True
            elif not node.args:
                _require_finite_value(node, where)
            elif atom_name(node) in _MATRIX_ATOMS and not node.is_constant():
                raise InputError(f"{where} uses the atom {atom_name(node)!r}, which needs a matrix cone.")
        return holds_decision

    def sizes(self, samples: list[Leaves], *, by_limit: bool = True) -> RuleSizes:
        """What a solver divides each rule and auxiliary variable by. `rule_sizes` has the definitions.

        Parameters
        ----------
        samples
            A few samples of the given leaves, of the size that the solution is expected to have.
        by_limit
            Whether an upper limit that the first sample exceeds sets its rule's size.
        """
        auxiliaries = auxiliary_sizes(self.rules, self.auxiliaries, samples[0])
        samples = [sample | auxiliaries for sample in samples]
        sizes = []
        for rule in self.rules:
            limit = stated_limit(rule, samples[0], self.kept_in_silence) if by_limit else None
            sizes.append(size_for_solver(rule, samples, limit))
        return RuleSizes(rules=sizes, typical=samples[0])

    def _checked_rule(self, place: int, relation: Any, where: str, *, convex: bool) -> Rule:
        holds_decision = [self.inspect(side, where) for side in relation.args]
        if not any(holds_decision):
            raise InputError(f"{where}: {_in_brief(relation)} does not involve {self._chosen_names}.")
        if convex and not relation.is_dcp():
            raise InputError(f"{where}: {_in_brief(relation)} is not convex in {self._chosen_names}, by CVXPY's rules.")
        equality = isinstance(relation, Equality | Zero)
        if len(relation.args) == 1:  # NonNeg or Zero
            return Rule(place, left=cp.Constant(0.0), right=relation.args[0], equality=equality)
        return Rule(place, left=relation.args[0], right=relation.args[1], equality=equality)

    def _note_auxiliary(self, variable: Any, where: str) -> None:
        for name, setting in variable.attributes.items():
            if name not in _SIGN_ATTRIBUTES and setting not in (False, None):
                raise InputError(
                    f"{where} uses the variable {variable.name()}, which is declared {name}. "
                    "Write that as a constraint, if it is convex."
                )
        if not any(variable is known for known in self.auxiliaries):
            self.auxiliaries.append(variable)


def call_user_function(build: Callable[[], Any], where: str) -> Any:
    """``build()``, with any exception turned into an `InputError` that says whose function raised it."""
    try:
        return build()
    except Exception as error:
        raise InputError(f"{where} raised {type(error).__name__}: {error}") from error


def _in_brief(relation: Any) -> str:
    text = str(relation)
    return text if len(text) <= _LONGEST_RULE_SHOWN else "a rule"


def _as_relation(constraint: Any, where: str) -> Any:
    """The constraint as an inequality or an equation. A second-order cone becomes a bound on a norm."""
    if isinstance(constraint, SOC):
        bound, vectors = constraint.args
        return cp.norm(vectors, axis=constraint.axis if vectors.ndim > 1 else None) <= bound
    if isinstance(constraint, Inequality | Equality | NonNeg | Zero):
        return constraint
    kind = type(constraint).__name__
    remark = ", but matrix cones are not supported" if kind == "PSD" else ""
    raise InputError(f"{where} gave a {kind}{remark}; use CVXPY's <=, >= or ==.")


def _require_finite_value(constant: Any, where: str) -> None:
    if constant.value is None:
        raise InputError(f"{where} uses the parameter {constant.name()}, which has no value.")
    if not np.isfinite(constant_value(constant)).all():
        raise InputError(f"{where} holds a NaN or an infinity.")
