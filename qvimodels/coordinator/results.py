"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.status import Status
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.coordinator.constraint_prices import constraint_prices, describe_caps
from qvimodels.coordinator.point import Certificate, Point
from qvimodels.game.game import Game, bits_per_joule, bits_per_nat

_IN_USE = 1e-7  # A subchannel with less than this share of the link's power holds only a solver's error.


def has_own_utility(game: Game) -> bool:
    """Whether some link maximises something other than its rate or its efficiency, so that results show it."""
    all_terms = (objective.terms() for objective in game.objectives)
    return any(terms is None or terms.form == "power" or np.any(terms.price) for terms in all_terms)


class Step(NamedTuple):
    """One step of a method, as a callback gets it. Step 0 is the start."""

    iteration: int
    power: Array  #: (K, N) watts
    rate: Array  #: (K,) bit/s
    efficiency: Array  #: (K,) bit/J
    multipliers: Array  #: (K,) nats per watt: gamma in ``"ncp"``, lambda in ``"spa"``, else each energy link's nu
    cap_prices: Array  #: one for each row of the caps, in nats for the whole limit
    residual: float


class Trace(tuple[Step, ...]):
    """The steps of a solve. Each attribute stacks that field of all the steps, so ``power`` is (steps, K, N)."""

    def __getattr__(self, name: str) -> Any:
        if name not in Step._fields:
            raise AttributeError(name)
        return np.array([getattr(step, name) for step in self])

    def __repr__(self) -> str:
        return f"Trace({len(self)} steps of {', '.join(Step._fields)})"


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Printable):
    """The outcome of `solve`. Unless ``solved``, it is only the best point found.

    Attributes
    ----------
    status, message
        The verdict of the certificate, and a sentence or two on it.
    method, backend
        What produced the point.
    route
        The stages that were tried, in order.
    iterations
        Rounds of best responses, outer steps or Newton steps, summed over the stages.
    trace
        Each step, if ``trace=True`` was passed.
    options
        The method's options, defaults included.
    stable
        Whether sequential best response returns to it. Set by `find_equilibria`.
    """

    game: Game
    _point: Point
    status: Status
    message: str
    method: str
    backend: str
    route: tuple[str, ...]
    iterations: int
    trace: Trace | None = None
    options: Any = None
    stable: bool | None = None

    @property
    def power(self) -> Array:
        """(K, N) watts."""
        return self._point.power

    @property
    def certificate(self) -> Certificate:
        return self._point.certificate

    @property
    def tol(self) -> float:
        return self.certificate.tol

    @property
    def solved(self) -> bool:
        return self.status is Status.SOLVED

    @property
    def rate(self) -> Array:
        """(K,) bit/s."""
        return self._point.nats * bits_per_nat(self.game)

    @property
    def efficiency(self) -> Array:
        """(K,) bit/J."""
        return bits_per_joule(self.rate, self.game.consumed_power(self.power))

    @cached_property
    def utility(self) -> Array:
        """(K,) what each link maximises, in its objective's own units."""
        known = self._point.utility
        return self.game.utility(self.power) if known is None else known

    @property
    def outage(self) -> NDArray[np.bool_]:
        """(K,): the links that are below their minimum rate."""
        return self._point.outage(self.game)

    @property
    def sinr(self) -> Array:
        """(K, N) linear, divided by the SNR gap."""
        return self.game.sinr(self.power)

    @cached_property
    def prices(self) -> list[Any]:
        """The multipliers of the game's constraints, one entry for each, in order.

        Each is the utility that a link would gain from one unit more of the limit. For a ratio it is multiplied by
        the denominator, so that an energy link's is in bit/s. The entries are:

        - for `MinRate`, (K,), per bit/s;
        - for `SpectralMask`, (K, N), per watt;
        - for `InterferenceCap`, a scalar or (N,), per watt received;
        - for `SharedBudget`, a scalar, per watt;
        - for `Custom`, ``{link: [array, ...]}``, and for `Shared`, ``[array, ...]``.
        """
        return constraint_prices(self.game, self._point)

    def save(self, path: str | PathLike[str]) -> None:
        """Write to ``.json``, ``.csv``, ``.npz`` or ``.mat``. See `save_result`."""
        resolve_name("qvimodels:save_result")(self, path)  # Files are the work of a higher layer, found by name.

    def _table(self) -> Table:
        game = self.game
        total = self.power.sum(axis=1)
        used = self.power > _IN_USE * total[:, None]
        columns = {
            "link": range(game.links),
            "label": game.labels,
            "objective": list(map(str, game.objectives)),
            "power (W)": total.tolist(),
            "of budget": [f"{share:6.1%}" for share in total / game.budget],
            "subchannels": used.sum(axis=1).tolist(),
            f"rate (bit/s{game.per_hertz})": self.rate.tolist(),
            f"efficiency (bit/J{game.per_hertz})": self.efficiency.tolist(),
            "utility": self.utility.tolist() if has_own_utility(game) else None,
            "outage": ["yes" if out else "" for out in self.outage] if self.outage.any() else None,
        }
        shown = {name: values for name, values in columns.items() if values is not None}
        notes = [str(self.certificate)]
        if game.limits.rows:
            notes += describe_caps(game, self.power, self.prices)
        if self.stable is not None:
            notes.append(f"It is {'stable' if self.stable else 'unstable'} under best response.")
        return Table(self.message, list(shown), list(zip(*shown.values(), strict=True)), notes)
