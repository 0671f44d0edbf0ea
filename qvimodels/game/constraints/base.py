"""What every constraint is."""

from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.limits import Limits
from qvimodels.game.parts.base import Part


class Duals(NamedTuple):
    """One constraint's multipliers: the utility gained from one unit more of each limit."""

    own: dict[int, list[Array]]  # for each link, of each of its `rules`
    shared: list[Array]  # of each of the `shared_rules`
    stated: Any  # of the limit that its `state` added: (K,), (K, N), or one for each shared row


class Constraint(Part):
    """Subclass this and write `rules` or `shared_rules`. Every modelled route, `certify` and `verify` then honour it.

    Attributes
    ----------
    label
        Its name in messages.
    short_name
        Its name in a sweep's grid and in `sensitivity`.
    """

    label: ClassVar[str] = "custom constraint"
    short_name: ClassVar[str | None] = None

    def check_fits(self, links: int, subchannels: int) -> None:
        """Raise `InputError` if it does not suit a game of this shape."""

    def rules(self, link: Any) -> Any:
        """CVXPY constraints that bind this link alone. ``link`` is as for `Custom`."""
        return []

    def shared_rules(self, net: Any) -> Any:
        """CVXPY constraints on ``net.power`` (K, N), which all links meet at one price."""
        return []

    def state(self, limits: Limits) -> None:
        """Optional: say the same as one of the simple `Limits`, for which there are compiled closed forms."""

    def price(self, duals: Duals) -> Any:
        """Its entry of ``eq.prices``."""
        if duals.stated is not None:
            return duals.stated
        if not duals.shared:
            return duals.own
        if not duals.own:
            return duals.shared
        return duals.own | {"shared": duals.shared}


def link_list(name: str, links: Any) -> tuple[int, ...]:
    if not isinstance(links, Iterable) or isinstance(links, str) or getattr(links, "ndim", 1) != 1:
        raise InputError(f"{name} is {links!r}, but must be a list of link numbers.")
    return tuple(links.tolist() if isinstance(links, np.ndarray) else links)


def check_links(name: str, chosen: tuple[int, ...], links: int) -> None:
    for place, link in enumerate(chosen):
        check.link_index(f"{name}[{place}]", link, links)
