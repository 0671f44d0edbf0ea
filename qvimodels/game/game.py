"""The power control game."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qvimodels.closed_form.data import GameData, bits_per_nat, game_data, interference
from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.game.constraints.base import Constraint, Custom, checked_constraints

ARGUMENTS = (
    "gains",
    "noise",
    "budget",
    "circuit_power",
    "objective",
    "constraints",
    "bandwidth",
    "amplifier_efficiency",
    "snr_gap",
    "labels",
    "origin",
)


class Game:
    """K links that share N subchannels, each maximising its rate or its energy efficiency. Immutable.

    Parameters
    ----------
    gains : (K, K, N) linear power gains, ``[receiver, transmitter, subchannel]``. Complex input is a
        response H, and becomes ``|H|^2``
    noise : watts on each subchannel; a scalar, (K,) or (K, N)
    budget : the most radiated power, in watts; a scalar or (K,)
    circuit_power : watts; a scalar or (K,). Energy links need it
    objective : ``"rate"`` or ``"energy"``, for all links or for each
    constraints : `MinRate`, `SpectralMask`, `InterferenceCap` and `Custom` objects
    bandwidth : hertz per subchannel, so that rates are bit/s and efficiencies bit/J
    amplifier_efficiency : in (0, 1]; consumed power is radiated power over this, plus circuit power
    snr_gap : linear; divides every SINR
    labels : a name for each link, shown in tables and files
    origin : where the gains came from, such as a scenario and its seed; plain data, saved with results
    """

    gains: Array
    noise: Array
    budget: Array
    circuit_power: Array
    objective: tuple[str, ...]
    constraints: tuple[Constraint, ...]
    bandwidth: float
    amplifier_efficiency: Array
    snr_gap: float
    labels: tuple[str, ...] | None
    origin: dict[str, Any] | None
    links: int
    subchannels: int
    is_energy: NDArray[np.bool_]
    has_custom: bool
    _data: GameData

    def __init__(
        self,
        gains: ArrayLike,
        noise: ArrayLike = 1.0,
        budget: ArrayLike = 1.0,
        circuit_power: ArrayLike | None = None,
        objective: str | Sequence[str] = "rate",
        constraints: Iterable[Constraint] = (),
        bandwidth: float = 1.0,
        amplifier_efficiency: ArrayLike = 1.0,
        snr_gap: float = 1.0,
        labels: Sequence[str] | None = None,
        origin: Mapping[str, Any] | None = None,
    ) -> None:
        shape = (gains := check.numeric("gains", gains, "iufc")).shape
        if len(shape) != 3 or shape[0] != shape[1] or 0 in shape:
            hint = " For one subchannel, pass gains[:, :, None]." if len(shape) == 2 else ""
            raise InputError(
                f"gains has shape {shape}, but must be (K, K, N): receiver, transmitter, subchannel.{hint}"
            )
        links, _, subchannels = shape
        words = check.objectives(objective, links)
        energy = check.frozen(np.array([word == "energy" for word in words]))
        checked = checked_constraints(constraints, links, subchannels)
        vars(self).update(
            gains=check.power_gains("gains", gains),
            noise=check.noise_powers(noise, links, subchannels),
            budget=check.per_link("budget", budget, links),
            circuit_power=_circuit_power(circuit_power, energy),
            objective=words,
            constraints=checked,
            bandwidth=check.scalar("bandwidth", bandwidth),
            amplifier_efficiency=_amplifier_efficiency(amplifier_efficiency, links),
            snr_gap=check.scalar("snr_gap", snr_gap),
            labels=_labels(labels, links),
            origin=None if origin is None else dict(origin),
            links=links,
            subchannels=subchannels,
            is_energy=energy,
            has_custom=any(isinstance(constraint, Custom) for constraint in checked),
        )
        vars(self)["_data"] = game_data(self)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Game is immutable. Use game.replace({name}=...) to make a variant.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Game is immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Game, **self.arguments()), ()

    def __repr__(self) -> str:
        energy = int(self.is_energy.sum())
        extra = "".join(f", {type(constraint).__name__}" for constraint in self.constraints)
        return f"Game({energy} energy and {self.links - energy} rate links, {self.subchannels} subchannels{extra})"

    def arguments(self) -> dict[str, Any]:
        """The arguments that build this game again."""
        return {name: getattr(self, name) for name in ARGUMENTS}

    def replace(self, **changes: Any) -> Game:
        """A variant with some arguments changed. It shares the gains, unless they are among them."""
        for name in changes.keys() - set(ARGUMENTS):
            raise unknown("argument", name, ARGUMENTS)
        if "gains" in changes:
            changes.setdefault("origin", None)
        return Game(**self.arguments() | changes)

    @property
    def direct_gains(self) -> Array:
        """(K, N): each link's gain to its own receiver."""
        return np.einsum("kkn->kn", self.gains)

    def uniform_power(self) -> Array:
        """(K, N): each budget spread evenly over the link's usable subchannels, cut at its mask."""
        usable = np.isfinite(self._data.inverse)
        return np.minimum(usable * (self.budget / usable.sum(axis=1))[:, None], self._data.mask)

    def floor(self, power: ArrayLike) -> Array:
        """Noise plus interference over the direct gain: the floor that water is poured on. Eq. (7).

        Returns (K, N), in watts, with the SNR gap included. Infinite where the direct gain is zero.
        """
        heard = self.noise + interference(self.gains, self._allocation(power))
        with np.errstate(divide="ignore", over="ignore"):
            return heard * self.snr_gap / np.abs(self.direct_gains)

    def sinr(self, power: ArrayLike) -> Array:
        """(K, N) linear SINRs, divided by the SNR gap."""
        return self._allocation(power) / self.floor(power)

    def rate(self, power: ArrayLike) -> Array:
        """(K,) rates in bit/s. Eq. (3)."""
        return np.log1p(self.sinr(power)).sum(axis=1) * bits_per_nat(self)

    def consumed_power(self, power: ArrayLike) -> Array:
        """(K,) watts drawn by the amplifier and the circuits."""
        return self._allocation(power).sum(axis=1) / self.amplifier_efficiency + self.circuit_power

    def efficiency(self, power: ArrayLike) -> Array:
        """(K,) energy efficiencies in bit/J. Eq. (4)."""
        return bits_per_joule(self.rate(power), self.consumed_power(power))

    def utility(self, power: ArrayLike) -> Array:
        """(K,) what each link maximises: its efficiency or its rate. Eq. (24)."""
        return np.where(self.is_energy, self.efficiency(power), self.rate(power))

    def _allocation(self, power: ArrayLike) -> Array:
        return check.allocation("power", power, self.noise.shape)


def bits_per_joule(rate: Array, consumed: Array) -> Array:
    """Rate over consumed power; 0 for a silent link without circuit power."""
    return np.divide(rate, consumed, out=np.zeros_like(rate), where=consumed != 0)


def require_game(game: object) -> None:
    if not isinstance(game, Game):
        raise InputError(f"game is a {type(game).__name__}, but must be a Game. See Game and load_game.")


def _circuit_power(value: ArrayLike | None, energy: NDArray[np.bool_]) -> Array:
    watts = check.per_link("circuit_power", 0.0 if value is None else value, len(energy), zero=True)
    for k in np.flatnonzero(energy & (watts == 0)):
        found = "is not given" if value is None else "is 0"
        raise InputError(
            f"circuit_power[{k}] {found}, but link {k} maximises energy efficiency and needs a positive "
            "circuit power: without one it does best by not transmitting."
        )
    return watts


def _amplifier_efficiency(value: ArrayLike, links: int) -> Array:
    share = check.per_link("amplifier_efficiency", value, links)
    check.refuse_where("amplifier_efficiency", share, share > 1, "it is a share, at most 1.")
    return share


def _labels(value: Sequence[str] | None, links: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    check.require_shape("labels", np.asarray(value, dtype=object), (links,))
    return tuple(str(label) for label in value)
