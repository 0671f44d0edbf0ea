"""The user's own rules for each link."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.game.constraints.base import Constraint, check_links, link_list
from qvimodels.game.parts.base import immutable


@immutable
@dataclass(frozen=True, eq=False, init=False)
class Custom(Constraint):
    """CVXPY constraints on a link's own power. For a rule that links meet together, use `Shared`.

    Parameters
    ----------
    build
        Takes a link (``index``, ``power``, ``rate``, ``others``, ``floor``) and returns constraints.
    links
        The links that it applies to; all of them by default.
    """

    build: Callable[[Any], Any]
    links: tuple[int, ...] | None

    def __init__(self, build: Callable[[Any], Any], links: Iterable[int] | None = None) -> None:
        if not callable(build):
            raise InputError(f"Custom takes a function of the link, but got {type(build).__name__}.")
        object.__setattr__(self, "build", build)
        object.__setattr__(self, "links", None if links is None else link_list("Custom links", links))

    def check_fits(self, links: int, subchannels: int) -> None:
        check_links("Custom links", self.links or (), links)

    def applies_to(self, link: int) -> bool:
        return self.links is None or link in self.links

    def rules(self, link: Any) -> Any:
        return self.build(link) if self.applies_to(link.index) else []

    def format_needed(self) -> int:
        return 1

    def record(self) -> dict[str, Any]:
        return super().record() | {"links": self.links}
