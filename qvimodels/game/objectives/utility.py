"""The user's own utility."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, Self

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.formula_text.formula import LINK_NAMES, FormulaText
from qvimodels.game.objectives.base import Objective
from qvimodels.game.parts.formula_fields import FORMULAS_SINCE, constructor_arguments, formula_fields

Written = str | Callable[[Any], Any]


class Utility(Objective):
    """Maximise a formula or a CVXPY expression, or the ratio of two.

    Parameters
    ----------
    build
        A formula as text, such as ``"log(rate) - cost * sum(power)"``. Or a function that takes a link, as for
        `Custom`, and returns the expression. If that has variables of its own, it returns
        ``expression, [constraints]``.
    per
        The denominator, in either form.
    reply
        The best response in closed form, ``reply(game, link, power)``, which returns (N,) watts. The
        solve runs on it, but the certificate does not.
    parameters
        The numbers and arrays that the text names, such as ``{"cost": 2.0}``.
    """

    kind = "utility"

    def __init__(
        self,
        build: Written,
        per: Written | None = None,
        reply: Callable[[Any, int, Array], Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._build = _checked("build", build, parameters, beside=per)
        self._per = None if per is None else _checked("per", per, parameters, beside=build)
        if parameters is not None and not self._texts() and parameters != {}:
            raise InputError("Utility has parameters, but no formula as text. A function holds its own numbers.")
        if reply is not None and not callable(reply):
            raise InputError(f"Utility reply is a {type(reply).__name__}, but must be a function.")
        self.reply = reply

    def utility(self, link: Any) -> Any:
        return _in_cvxpy(self._build, link)

    def per(self, link: Any) -> Any:
        return None if self._per is None else _in_cvxpy(self._per, link)

    def shared_key(self) -> Hashable | None:
        """Equal for utilities that are the same formula on every link. None if that is not known."""
        if not self.is_text() or any("index" in text.names_used for text in self._texts()):
            return None
        return tuple(text.key() for text in self._texts())

    @classmethod
    def fields(cls) -> dict[str, bool]:
        return {"formula": True, "per": False, "parameters": False} if cls is Utility else super().fields()

    @classmethod
    def from_fields(cls, values: Mapping[str, Any]) -> Self:
        return cls(**constructor_arguments(values, "Utility")) if cls is Utility else super().from_fields(values)

    def entry(self) -> dict[str, Any] | None:
        if type(self) is not Utility:
            return super().entry()
        return self.record() if self.is_text() and self.reply is None else None

    def record(self) -> dict[str, Any]:
        if type(self) is not Utility:
            return super().record()
        record: dict[str, Any] = {"type": self.kind}
        if self.is_text():
            numerator, *denominator = self._texts()
            record |= formula_fields(numerator)
            if denominator:
                record["per"] = denominator[0].text
        return record

    def format_needed(self) -> int:
        return FORMULAS_SINCE if self._texts() else self.since

    def _texts(self) -> list[FormulaText]:
        written = (getattr(self, name, None) for name in ("_build", "_per"))  # A subclass need not have set them.
        return [each for each in written if isinstance(each, FormulaText)]

    def is_text(self) -> bool:
        """Whether its texts say all that it maximises. A subclass may have overridden them."""
        methods = (getattr(method, "__func__", None) for method in (self.utility, self.per))
        return (
            tuple(methods) == (Utility.utility, Utility.per) and not callable(self._build) and not callable(self._per)
        )

    def __str__(self) -> str:
        return "utility"


def _checked(name: str, written: Any, parameters: Any, beside: Any) -> FormulaText | Callable[[Any], Any]:
    if isinstance(written, str):
        what = "Utility per" if name == "per" else "Utility"
        return FormulaText(written, parameters, LINK_NAMES, what, beside=beside if isinstance(beside, str) else "")
    if not callable(written):
        raise InputError(f"Utility {name} is a {type(written).__name__}, but must be a function, or a formula as text.")
    return written


def _in_cvxpy(written: FormulaText | Callable[[Any], Any], link: Any) -> Any:
    return written.in_cvxpy(partial(getattr, link)) if isinstance(written, FormulaText) else written(link)
