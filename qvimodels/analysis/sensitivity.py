"""Derivatives of an equilibrium in the game's parameters, by implicit differentiation.

Inside this file, the axis of the parameter's entries comes first.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from qvimodels.analysis.degeneracy import weakly_active_constraints
from qvimodels.closed_form.data import GameData, game_data, require_closed_form
from qvimodels.closed_form.linearisation import Linearisation, Shift
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.coordinator.results import Equilibrium
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.game import Game, bits_per_joule, bits_per_nat, interference
from qvimodels.game.parts.base import original

_MOST_ENTRIES = 100_000_000  # of the derivatives of the powers: 800 MB

# What is added to the diagonal of the linearised system, to learn whether it is singular:
_SMALL_RIDGE = 1e-8
_LARGE_RIDGE = 1e-7
_SINGULAR_CHANGE = 1e-2  # It is, if the answers with the two differ by more than this share.


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The outcome of `sensitivity`: derivatives in the public units, with the parameter's axes last.

    Attributes
    ----------
    power : (links, subchannels, ...)
        Of the powers, which are in watts.
    rate, efficiency : (links, ...)
        Of the rates and efficiencies, which are in bit/s and bit/J.
    degenerate : bool
        Either a constraint is about to switch, so that the derivatives hold on one side only; or the equilibrium is
        not isolated, and they are NaN.
    message : str
        Says which.
    """

    power: Array
    rate: Array
    efficiency: Array
    degenerate: bool
    message: str


def sensitivity(eq: Equilibrium, wrt: str | int | Constraint = "budget") -> Sensitivity:
    r"""How the equilibrium's powers, rates and efficiencies move with one of the game's parameters.

    An equilibrium solves :math:`p = B(p, \theta)`, where :math:`B` gives all the best responses. So

    .. math::

        \frac{dp}{d\theta} = \left(I - \frac{\partial B}{\partial p}\right)^{-1} \frac{\partial B}{\partial \theta}

    A degenerate equilibrium also gives a warning.

    Parameters
    ----------
    eq : Equilibrium
        Solved, and of a game with a closed form.
    wrt : str, int or Constraint
        ``"budget"`` or ``"circuit_power"``, of shape (links,); ``"noise"`` or ``"self_interference"``,
        (links, subchannels); or the limit of a constraint, in the shape that it was given. Name that by its index, by
        the object, or as ``"min_rate"``, ``"mask"``, ``"cap"`` or ``"shared_budget"`` where the game has one of the
        kind.

    Returns
    -------
    Sensitivity
    """
    if not isinstance(eq, Equilibrium) or not eq.solved:
        raise InputError("sensitivity needs a solved Equilibrium, as solve returns it.")
    game = eq.game
    data = game_data(game)
    require_closed_form(game, "sensitivity")
    shape, shift = _unit_shifts(game, wrt)
    linearised = Linearisation(data, eq.power, eq._point.prices)
    degeneracies = weakly_active_constraints(game, linearised)
    if np.any(shift.mask * (data.mask == 0)):
        degeneracies.append("a mask of zero cannot be lowered, and is held there")
    power = _power_derivatives(linearised, shift)
    if power is None:
        degeneracies.append("the equilibrium is not isolated, so no derivative exists")
        power = np.full((shift.sides, *eq.power.shape), np.nan)
    rate = _rate_derivatives(eq, linearised, shift, power)
    consumed = power.sum(axis=2) / game.amplifier_efficiency
    if wrt == "circuit_power":
        consumed += np.eye(game.links)
    efficiency = bits_per_joule(rate - eq.efficiency * consumed, game.consumed_power(eq.power))
    message = "The equilibrium is regular."
    if degeneracies:
        message = f"The equilibrium is degenerate: {'; '.join(degeneracies)}."
        warnings.warn(message, stacklevel=2)
    return Sensitivity(
        power=_parameter_last(power, shape),
        rate=_parameter_last(rate, shape),
        efficiency=_parameter_last(efficiency, shape),
        degenerate=bool(degeneracies),
        message=message,
    )


def _parameter_last(derivatives: Array, shape: tuple[int, ...]) -> Array:
    return np.moveaxis(derivatives, 0, -1).reshape(derivatives.shape[1:] + shape)


def _floor_per_watt(data: GameData) -> Array:
    """(links, subchannels): the floor's rise for a watt of noise or interference; 0 where a link cannot transmit."""
    return np.where(np.isfinite(data.attenuation), data.attenuation, 0.0)


def _rate_derivatives(eq: Equilibrium, linearised: Linearisation, shift: Shift, power: Array) -> Array:
    """(entries, links): in bit/s, where ``power`` holds the derivatives of the powers."""
    data = linearised.data
    floor = shift.floor + _floor_per_watt(data) * np.array([interference(data.gains, each) for each in power])
    nats = linearised.rate_change(power, floor, shift.phi)
    return nats.sum(axis=2) * bits_per_nat(eq.game)


def _unit_shifts(game: Game, wrt: str | int | Constraint) -> tuple[tuple[int, ...], Shift]:
    """The parameter's shape, and what a unit of each of its entries changes in the solver's data."""
    data = game_data(game)
    per_link = (game.links,)
    per_subchannel = (game.links, game.subchannels)
    if wrt == "budget":
        return per_link, Shift(game.links, budget=_basis(game, per_link, per_link))
    if wrt == "circuit_power":
        psi = _basis(game, per_link, per_link) * game.amplifier_efficiency * game.is_energy
        return per_link, Shift(game.links, psi=psi)
    if wrt == "noise":
        floor = _basis(game, per_subchannel, per_subchannel) * _floor_per_watt(data)
        return per_subchannel, Shift(data.noise.size, floor=floor)
    if wrt == "self_interference":
        return per_subchannel, Shift(data.noise.size, phi=_basis(game, per_subchannel, per_subchannel) * game.snr_gap)

    kind, limit, part = game.stated[_constraint_index(game, wrt)]
    if kind == "min_rate":
        return limit.shape, Shift(limit.size, min_rate=_basis(game, limit.shape, per_link) * part / bits_per_nat(game))
    if kind == "mask":
        return limit.shape, Shift(limit.size, mask=_basis(game, limit.shape, per_subchannel) * part)
    room = np.zeros((limit.size, data.cap_rows))
    room[:, part] = _basis(game, limit.shape, part.shape) / limit
    return limit.shape, Shift(limit.size, room=room)


def _basis(game: Game, shape: tuple[int, ...], solver_shape: tuple[int, ...]) -> Array:
    """A unit change of each entry of a parameter, broadcast to the shape that the solver holds it in."""
    size = int(np.prod(shape))
    entries = size * game.noise.size
    if entries > _MOST_ENTRIES:
        raise InputError(f"these derivatives have {entries:,} entries, and the limit is {_MOST_ENTRIES:,}.")
    missing_axes = (1,) * (len(solver_shape) - len(shape))
    return np.broadcast_to(np.eye(size).reshape(size, *missing_axes, *shape), (size, *solver_shape))


def _constraint_index(game: Game, wrt: str | int | Constraint) -> int:
    constraints = list(enumerate(game.constraints))
    if isinstance(wrt, str):
        names = list(dict.fromkeys(each.short_name for each in Constraint.kinds().values() if each.short_name))
        if wrt not in names:
            raise unknown("parameter", wrt, ["budget", "circuit_power", "noise", "self_interference", *names])
        matches = [index for index, each in constraints if each.short_name == wrt]
    elif isinstance(wrt, Constraint):
        matches = [index for index, each in constraints if wrt is each]
        if not matches:  # The game holds a copy of a constraint of the user's own class.
            matches = [index for index, each in constraints if original(wrt) is original(each)]
    else:
        matches = [index for index, _ in constraints if wrt == index]
    if len(matches) != 1:
        raise InputError(f"wrt={wrt!r} matches {len(matches)} of the game's constraints. Give the index of one.")
    return matches[0]


def _power_derivatives(linearised: Linearisation, shift: Shift) -> Array | None:
    """(entries, links, subchannels): the solution of the linearised system, or None if that is singular."""
    ridge = _ridge_needed(linearised)
    if ridge is None:
        return None
    movable_masks = np.where(linearised.data.mask > 0, shift.mask, 0.0)
    return linearised.response(replace(shift, mask=movable_masks), ridge)


def _ridge_needed(linearised: Linearisation) -> float | None:
    """0 if the system can be solved as it is, a small ridge if only its blocks are singular, and None if it is.

    One subchannel's block can be singular while the whole system is not. A random right side tells the two apart:
    only in a singular system does the answer depend on the ridge's size.
    """
    totals = linearised.power.sum(axis=1, keepdims=True)
    probe = Shift(1, floor=np.random.default_rng(0).uniform(0.5, 1.5, (1, *linearised.power.shape)) * totals)
    with_small = linearised.response(probe, _SMALL_RIDGE)
    with_large = linearised.response(probe, _LARGE_RIDGE)
    if with_small is None or with_large is None:
        return None
    scale = np.abs(with_small).max(axis=2, keepdims=True) + totals
    ridge_effect = np.abs(with_small - with_large)
    if (ridge_effect > _SINGULAR_CHANGE * scale).any():
        return None
    without = linearised.response(probe, 0.0)
    if without is not None and (np.abs(without - with_small) <= ridge_effect + _LARGE_RIDGE * scale).all():
        return 0.0
    return _SMALL_RIDGE
