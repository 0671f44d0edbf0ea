"""Derivatives of an equilibrium in the game's parameters, by implicit differentiation."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from qvimodels.closed_form.data import POWER, game_data, require_closed_form
from qvimodels.closed_form.linearisation import Linearisation, Shift
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.coordinator.results import Equilibrium
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.game import Game, bits_per_joule, bits_per_nat, interference
from qvimodels.game.parts.base import original

_MOST_ENTRIES = 100_000_000
_NEAR = 1e-7


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Derivatives in the public units, with the parameter's axes last.

    At a ``degenerate`` equilibrium a constraint is about to switch, so they hold on one side only; or the
    equilibrium is not isolated, and they are NaN. ``message`` says which.
    """

    power: Array  # (K, N, *shape)
    rate: Array  # (K, *shape)
    efficiency: Array  # (K, *shape)
    degenerate: bool
    message: str


def sensitivity(eq: Equilibrium, wrt: str | int | Constraint = "budget") -> Sensitivity:
    """How the equilibrium's powers, rates and efficiencies move with one of the game's parameters.

    ``wrt`` is ``"budget"`` or ``"circuit_power"``, of shape (K,); ``"noise"``, (K, N); or the limit of a
    constraint, in the shape that it was given. Name that by its index, by the object, or as ``"min_rate"``,
    ``"mask"``, ``"cap"`` or ``"shared_budget"`` where the game has one of the kind. A degenerate equilibrium
    also gives a warning.
    """
    if not isinstance(eq, Equilibrium) or not eq.solved:
        raise InputError("sensitivity needs a solved Equilibrium, as solve returns it.")
    game, data = eq.game, game_data(eq.game)
    require_closed_form(game, "sensitivity")
    shape, shift = _shift(game, wrt)
    replies = Linearisation(data, eq.power, eq._point.prices)
    kinks, power = _kinks(game, replies), _response(replies, shift)
    if np.any(shift.mask * (data.mask == 0)):
        kinks.append("a mask of zero cannot be lowered, and is held there")
    if power is None:
        kinks.append("the equilibrium is not isolated, so no derivative exists")
        power = np.full((shift.sides, *eq.power.shape), np.nan)
    inverse = np.where(np.isfinite(data.inverse), data.inverse, 0.0)
    floor = shift.floor + inverse * np.array([interference(data.gains, each) for each in power])
    rate = ((power - eq.power / replies.floors * floor) / (replies.floors + eq.power)).sum(axis=2) * bits_per_nat(game)
    consumed = power.sum(axis=2) / game.amplifier_efficiency + (np.eye(game.links) if wrt == "circuit_power" else 0.0)
    efficiency = bits_per_joule(rate - eq.efficiency * consumed, game.consumed_power(eq.power))
    message = f"The equilibrium is degenerate: {'; '.join(kinks)}." if kinks else "The equilibrium is regular."
    if kinks:
        warnings.warn(message, stacklevel=2)
    power, rate, efficiency = (
        np.moveaxis(each, 0, -1).reshape(each.shape[1:] + shape) for each in (power, rate, efficiency)
    )
    return Sensitivity(power, rate, efficiency, bool(kinks), message)


def _shift(game: Game, wrt: str | int | Constraint) -> tuple[tuple[int, ...], Shift]:
    data = game_data(game)

    def basis(shape: tuple[int, ...], full: tuple[int, ...]) -> Array:
        """A unit change of each entry of a parameter, spread to the shape that the solver holds it in."""
        size = int(np.prod(shape))
        if size * data.noise.size > _MOST_ENTRIES:
            raise InputError(
                f"these derivatives have {size * data.noise.size:,} entries, and the limit is {_MOST_ENTRIES:,}."
            )
        return np.broadcast_to(np.eye(size).reshape(size, *(1,) * (len(full) - len(shape)), *shape), (size, *full))

    links, grid = (game.links,), data.noise.shape
    if wrt == "budget":
        return links, Shift(game.links, budget=basis(links, links))
    if wrt == "circuit_power":
        return links, Shift(game.links, psi=basis(links, links) * game.amplifier_efficiency * game.is_energy)
    if wrt == "noise":
        return grid, Shift(
            data.noise.size, floor=basis(grid, grid) * np.where(np.isfinite(data.inverse), data.inverse, 0.0)
        )
    kind, value, part = game.stated[_place(game, wrt)]
    if kind == "min_rate":
        return value.shape, Shift(value.size, min_rate=basis(value.shape, links) * part / bits_per_nat(game))
    if kind == "mask":
        return value.shape, Shift(value.size, mask=basis(value.shape, grid) * part)
    room = np.zeros((value.size, data.cap_rows))
    room[:, part] = basis(value.shape, part.shape) / value
    return value.shape, Shift(value.size, room=room)


def _place(game: Game, wrt: str | int | Constraint) -> int:
    if isinstance(wrt, str):
        names = list(dict.fromkeys(each.short_name for each in Constraint.kinds().values() if each.short_name))
        if wrt not in names:
            raise unknown("parameter", wrt, ["budget", "circuit_power", "noise", *names])
        places = [place for place, each in enumerate(game.constraints) if each.short_name == wrt]
    elif isinstance(wrt, Constraint):
        places = [place for place, each in enumerate(game.constraints) if wrt is each]
        places = places or [place for place, each in enumerate(game.constraints) if original(wrt) is original(each)]
    else:
        places = [place for place in range(len(game.constraints)) if wrt == place]
    if len(places) != 1:
        raise InputError(f"wrt={wrt!r} matches {len(places)} of the game's constraints. Give the index of one.")
    return places[0]


def _response(replies: Linearisation, shift: Shift) -> Array | None:
    """The solution of the linearised system, or None if that is singular.

    One subchannel's block can be singular while the whole system is not. A tiny ridge tells the two
    apart: only in a singular system does the answer depend on the ridge's size.
    """
    unit = replies.power.sum(axis=1, keepdims=True)
    probe = Shift(1, floor=np.random.default_rng(0).uniform(0.5, 1.5, (1, *replies.power.shape)) * unit)
    exact, fine, coarse = (replies.response(probe, ridge) for ridge in (0.0, 1e-8, 1e-7))
    if fine is None or coarse is None:
        return None
    scale = np.abs(fine).max(axis=2, keepdims=True) + unit
    if (np.abs(fine - coarse) > 1e-2 * scale).any():
        return None
    sound = exact is not None and (np.abs(exact - fine) <= np.abs(fine - coarse) + 1e-7 * scale).all()
    held = np.where(replies.data.mask > 0, shift.mask, 0.0)
    return replies.response(replace(shift, mask=held), 0.0 if sound else 1e-8)


def _kinks(game: Game, replies: Linearisation) -> list[str]:
    """The constraints that are tight while their multiplier is zero."""
    data, power, state = game_data(game), replies.power, replies.state
    total, nats = power.sum(axis=1), np.log1p(power / replies.floors).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        water = 1 / replies.marginal_price - replies.floors
        edge = np.minimum(np.abs(water), np.abs(water - data.mask)) <= _NEAR * total[:, None]
    own = state["theta"] / state["weight"].clip(1e-300)
    unpriced = own - np.where(game.is_energy, nats / (data.psi + total).clip(1e-300), data.watt * (data.form == POWER))
    movable = ((power > 0) & (power < data.mask)).any(axis=1)
    spent = total >= data.budget * (1 - _NEAR)
    budget = spent & ((unpriced <= _NEAR * (1 / (replies.floors + power)).max(axis=1)) | ~movable)
    minimum = (
        (nats <= data.min_rate * (1 + _NEAR))
        & (data.min_rate > 0)
        & (data.form != POWER)
        & (state["weight"] >= 1 - _NEAR)
    )
    caps = (data.cap_load(power) >= 1 - _NEAR) & (replies.prices <= _NEAR * nats.sum())
    return [
        *(f"the water level of link {k} touches the floor or mask of subchannel {n}" for k, n in np.argwhere(edge)[:5]),
        *(f"the budget of link {k} only just binds" for k in np.flatnonzero(budget)),
        *(f"the minimum rate of link {k} only just binds" for k in np.flatnonzero(minimum)),
        *(["a cap only just binds"] if caps.any() else []),
    ]
