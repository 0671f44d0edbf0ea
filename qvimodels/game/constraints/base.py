"""The constraints that a game can carry beside each link's budget."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array


@dataclass(frozen=True, eq=False, init=False)
class MinRate:
    """The minimum rate of each link: a scalar or ``(K,)``, in bit/s. Zero is no minimum.

    With ``best_effort``, a link that cannot meet it sends at the highest rate that it can, and is in outage.
    """

    bits: Array
    best_effort: bool

    def __init__(self, bits: ArrayLike, best_effort: bool = False) -> None:
        object.__setattr__(self, "best_effort", check.switch("MinRate best_effort", best_effort))
        object.__setattr__(self, "bits", check.amounts("MinRate bits", bits, zero=True))

    def check_fits(self, links: int, subchannels: int) -> None:
        check.require_shape("MinRate bits", self.bits, (), (links,))


@dataclass(frozen=True, eq=False, init=False)
class SpectralMask:
    """A most power on each subchannel: a scalar, ``(N,)`` or ``(K, N)``, in watts. Infinity is no limit."""

    limit: Array

    def __init__(self, limit: ArrayLike) -> None:
        checked = check.amounts("SpectralMask limit", limit, zero=True, infinite=True)
        object.__setattr__(self, "limit", checked)

    def check_fits(self, links: int, subchannels: int) -> None:
        check.require_shape("SpectralMask limit", self.limit, (), (subchannels,), (links, subchannels))


@dataclass(frozen=True, eq=False, init=False)
class InterferenceCap:
    """A most interference at one protected receiver, shared by all links at one price.

    Parameters
    ----------
    gains : (K, N) power gains (or complex responses) from each transmitter to that receiver
    limit : watts; a scalar, or (N,) with ``per_subchannel``. Infinity is no limit
    per_subchannel : cap each subchannel, rather than the sum over all of them
    """

    gains: Array
    limit: Array
    per_subchannel: bool

    def __init__(self, gains: ArrayLike, limit: ArrayLike, per_subchannel: bool = False) -> None:
        object.__setattr__(self, "gains", check.power_gains("InterferenceCap gains", gains))
        object.__setattr__(self, "limit", check.amounts("InterferenceCap limit", limit, infinite=True))
        object.__setattr__(self, "per_subchannel", bool(per_subchannel))
        if self.limit.ndim and not per_subchannel:
            raise InputError(
                f"InterferenceCap limit has shape {self.limit.shape}, but a cap on the total takes a scalar. "
                "Pass per_subchannel=True to cap each subchannel."
            )

    def check_fits(self, links: int, subchannels: int) -> None:
        check.require_shape("InterferenceCap gains", self.gains, (links, subchannels))
        check.require_shape("InterferenceCap limit", self.limit, (), (subchannels,))


@dataclass(frozen=True, eq=False, init=False)
class Custom:
    """CVXPY constraints on a link's own power.

    Parameters
    ----------
    build : takes a link (``index``, ``power``, ``rate``, ``others``, ``floor``) and returns constraints
    links : the links that it applies to; all of them by default
    """

    build: Callable[[Any], Any]
    links: tuple[int, ...] | None

    def __init__(self, build: Callable[[Any], Any], links: Iterable[int] | None = None) -> None:
        if not callable(build):
            raise InputError(f"Custom takes a function of the link, but got {type(build).__name__}.")
        if links is not None and not isinstance(links, Iterable):
            raise InputError(f"Custom links is {links!r}, but must be a list of link numbers.")
        object.__setattr__(self, "build", build)
        object.__setattr__(self, "links", None if links is None else tuple(links))

    def check_fits(self, links: int, subchannels: int) -> None:
        for place, link in enumerate(self.links or ()):
            check.link_index(f"Custom links[{place}]", link, links)

    def applies_to(self, link: int) -> bool:
        return self.links is None or link in self.links


Constraint = MinRate | SpectralMask | InterferenceCap | Custom


def checked_constraints(value: Any, links: int, subchannels: int) -> tuple[Constraint, ...]:
    if value is None:
        return ()
    constraints = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    for place, constraint in enumerate(constraints):
        if not isinstance(constraint, Constraint):
            raise InputError(
                f"constraints[{place}] is a {type(constraint).__name__}, but must be a MinRate, "
                "SpectralMask, InterferenceCap or Custom."
            )
        constraint.check_fits(links, subchannels)
    return constraints
