"""The user's own rules for each link."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

from qvimodels.common.errors import InputError
from qvimodels.game.constraints.base import Constraint, check_links, link_list
from qvimodels.game.formula_text.formula import LINK_NAMES, FormulaText
from qvimodels.game.parts.base import immutable
from qvimodels.game.parts.formula_fields import FORMULAS_SINCE, constructor_arguments, formula_fields


@immutable
@dataclass(frozen=True, eq=False, init=False)
class Custom(Constraint):
    """CVXPY constraints on a link's own power. For a rule that links meet together, use `Shared`.

    Parameters
    ----------
    build
        Rules as text, such as ``"max(power) <= ratio * mean(power)"``. Or a function that takes a link (``index``,
        ``power``, ``rate``, ``sinr``, ``others``, ``floor``, ``consumed_power``) and returns constraints.
    links
        The links that it applies to; all of them by default.
    parameters
        The numbers and arrays that the text names, such as ``{"ratio": 1.3}``.
    """

    build: str | Callable[[Any], Any]
    links: tuple[int, ...] | None
    _text: FormulaText = field(init=False, repr=False)  # only where `build` is text

    kind = "custom"

    def __init__(
        self,
        build: str | Callable[[Any], Any],
        links: Iterable[int] | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(build, str):
            object.__setattr__(self, "_text", FormulaText(build, parameters, LINK_NAMES, "Custom", relation=True))
        elif not callable(build):
            raise InputError(f"Custom takes a function of the link, or rules as text, but got {type(build).__name__}.")
        elif parameters is not None and parameters != {}:
            raise InputError("Custom has parameters, but no formula as text. A function holds its own numbers.")
        object.__setattr__(self, "build", build)
        object.__setattr__(self, "links", None if links is None else link_list("Custom links", links))

    def check_fits(self, links: int, subchannels: int) -> None:
        check_links("Custom links", self.links or (), links)

    def applies_to(self, link: int) -> bool:
        return self.links is None or link in self.links

    def rules(self, link: Any) -> Any:
        if not self.applies_to(link.index):
            return []
        if callable(self.build):
            return self.build(link)
        return self._text.in_cvxpy(partial(getattr, link))

    @classmethod
    def fields(cls) -> dict[str, bool]:
        return {"formula": True, "links": False, "parameters": False} if cls is Custom else super().fields()

    @classmethod
    def from_fields(cls, values: Mapping[str, Any]) -> Self:
        return cls(**constructor_arguments(values, "Custom")) if cls is Custom else super().from_fields(values)

    def entry(self) -> dict[str, Any] | None:
        if type(self) is not Custom:
            return super().entry()
        if callable(self.build):
            return None
        entry = {"type": self.kind, **formula_fields(self._text)}
        if self.links is not None:
            entry["links"] = self.links
        return entry

    def format_needed(self) -> int:
        return FORMULAS_SINCE if hasattr(self, "_text") else 1

    def record(self) -> dict[str, Any]:
        return super().record() | {"links": self.links}
