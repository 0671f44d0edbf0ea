"""A formula with its parameters."""

from collections.abc import Callable, Hashable, Mapping
from functools import lru_cache, partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.formula_text.arithmetic import is_numbers
from qvimodels.game.formula_text.parameters import CONSTANTS, checked_parameters, possible_parameters
from qvimodels.game.formula_text.places import FormulaFault, located
from qvimodels.game.formula_text.syntax import parse
from qvimodels.game.formula_text.translation import translate
from qvimodels.game.formula_text.tree import FormulaNode, constant_parts, names_in

# What a utility or a rule may read of its link.
LINK_NAMES = ("power", "rate", "sinr", "floor", "others", "consumed_power", "index")
_TEXTS_KEPT = 256  # A study builds the same few formulas for every block of draws.


class FormulaText:
    """A formula that is checked at once, and written in CVXPY on demand. It cannot change.

    Parameters
    ----------
    parameters
        Numbers or arrays, by the names that ``text`` uses. Each must be used.
    names
        The other names that it may use, whose values come with `in_cvxpy`.
    what
        How a message names it.
    relation
        Whether it is rules, such as ``a <= b <= c, d == e``, rather than a value.
    beside
        The text of another formula that shares the parameters, and may be the one to use some.

    Raises
    ------
    InputError
        With the place of the fault.
    """

    def __init__(
        self,
        text: str,
        parameters: Mapping[str, Any] | None,
        names: tuple[str, ...],
        what: str,
        *,
        relation: bool = False,
        beside: str = "",
    ) -> None:
        if not isinstance(text, str):
            raise InputError(f"{what} is a {type(text).__name__}, but must be the text of a formula.")
        self._text = str(text)
        self._parameters = checked_parameters(parameters, names, what)
        self._names = tuple(names)
        self._what = what
        self._relation = relation
        self._beside = beside
        try:
            self._parsed = _parsed(self._text, self._names, tuple(self._parameters), relation)
            for part in self._parsed.constant_parts:
                translate(part, self._number)
        except FormulaFault as fault:
            raise located(fault, self._text, what) from None
        self._refuse_unused_parameters()

    @property
    def text(self) -> str:
        return self._text

    @property
    def parameters(self) -> Mapping[str, float | Array]:
        """Floats and read-only arrays."""
        return MappingProxyType(self._parameters)

    @property
    def names_used(self) -> frozenset[str]:
        """Those of the given ``names`` that occur."""
        return self._parsed.names.intersection(self._names)

    def in_cvxpy(self, lookup: Callable[[str], Any]) -> Any:
        """The expression, or for a relation the list of constraints. ``lookup`` is asked once for each name used."""
        import cvxpy as cp

        values = {name: lookup(name) for name in self._names if name in self._parsed.names}
        try:
            made = translate(self._parsed.tree, lambda name: values[name] if name in values else self._number(name))
        except FormulaFault as fault:
            raise located(fault, self._text, self._what) from None
        return cp.Constant(made) if is_numbers(made) else made

    def key(self) -> Hashable:
        """Equal for equal text and parameters."""
        numbers = ((name, np.shape(value), np.asarray(value).tobytes()) for name, value in self._parameters.items())
        return self._text, self._names, frozenset(numbers)

    def _number(self, name: str) -> float | Array:
        return self._parameters[name] if name in self._parameters else CONSTANTS[name]

    def _refuse_unused_parameters(self) -> None:
        for name in self._parameters:
            if name not in self._parsed.names and name not in possible_parameters(self._beside, self._names):
                raise InputError(f"{self._what}: the parameter {name} does not occur in {self._text!r}.")

    def __eq__(self, other: object) -> bool:
        return self.key() == other.key() if isinstance(other, FormulaText) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.key())

    def __repr__(self) -> str:
        return f"FormulaText({self._text!r}, {self._parameters!r})"

    def __deepcopy__(self, copies: dict[int, Any]) -> "FormulaText":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """It is checked again, which also makes its arrays read-only again."""
        again = partial(FormulaText, relation=self._relation, beside=self._beside)
        return again, (self._text, self._parameters, self._names, self._what)


class _ParsedText(NamedTuple):
    tree: FormulaNode
    names: frozenset[str]  # all that occur: the link's, parameters and constants
    constant_parts: list[FormulaNode]  # what can be worked out, and so checked, before there is a game


@lru_cache(maxsize=_TEXTS_KEPT)
def _parsed(text: str, names: tuple[str, ...], parameters: tuple[str, ...], relation: bool) -> _ParsedText:
    known = tuple(dict.fromkeys((*names, *parameters, *CONSTANTS)))
    tree = parse(text, known, relation=relation)
    return _ParsedText(tree, names_in(tree), constant_parts(tree, frozenset(names)))
