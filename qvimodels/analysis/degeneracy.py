"""The constraints that are tight at an equilibrium while their multiplier is zero, so that it has a kink there."""

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.data import POWER
from qvimodels.closed_form.linearisation import Linearisation
from qvimodels.closed_form.waterfilling.subchannel import level_by_power
from qvimodels.common.validation import Array
from qvimodels.game.game import Game

_NEAR = 1e-7  # the share of its scale within which a slack or a multiplier counts as zero
_SUBCHANNELS_NAMED = 5
_TINY = 1e-300  # keeps a divisor from zero


def weakly_active_constraints(game: Game, linearised: Linearisation) -> list[str]:
    """A phrase for each."""
    # Not `Game.rate`: the multipliers belong to these powers on these floors, and no allocation has exactly both.
    nats = game.rate_model.nats(linearised.power, linearised.floors).sum(axis=1)
    phrases = []
    for k, n in np.argwhere(_water_at_edge(linearised))[:_SUBCHANNELS_NAMED]:
        phrases.append(f"the water level of link {k} touches the floor or mask of subchannel {n}")
    for k in np.flatnonzero(_budget_just_binds(game, linearised, nats)):
        phrases.append(f"the budget of link {k} only just binds")
    for k in np.flatnonzero(_minimum_just_binds(linearised, nats)):
        phrases.append(f"the minimum rate of link {k} only just binds")
    cap_is_full = linearised.data.cap_load(linearised.power) >= 1 - _NEAR
    nats_at_stake = min(nats.sum(), game.rate_model.nats_moved(linearised.power, linearised.floors))
    if (cap_is_full & (linearised.prices <= _NEAR * nats_at_stake)).any():
        phrases.append("a cap only just binds")
    return phrases


def _water_at_edge(linearised: Linearisation) -> NDArray[np.bool_]:
    """(links, subchannels): where the water level gives a power of just 0, or just the mask."""
    totals = linearised.power.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        # To first order about the best response, which is exact without self-interference.
        by_power = level_by_power(linearised.floors, linearised.data.full_phi(), linearised.power)
        unclipped = linearised.power + (1 / linearised.marginal_price - linearised.levels) / by_power
        return np.minimum(np.abs(unclipped), np.abs(unclipped - linearised.data.mask)) <= _NEAR * totals


def _budget_just_binds(game: Game, linearised: Linearisation, nats: Array) -> NDArray[np.bool_]:
    """(links,): where the budget is spent, but has no multiplier or no power that could move.

    The multiplier is the link's whole price of a watt, less what its objective puts on one: its efficiency, for an
    energy link.
    """
    data = linearised.data
    power = linearised.power
    totals = power.sum(axis=1)
    whole_price = linearised.state["theta"] / linearised.state["weight"].clip(_TINY)
    efficiency = nats / (data.psi + totals).clip(_TINY)
    own_price = np.where(game.is_energy, efficiency, data.nats_per_watt * (data.form == POWER))
    marginal_rate = (1 / linearised.levels).max(axis=1)
    no_multiplier = whole_price - own_price <= _NEAR * marginal_rate
    movable = ((power > 0) & (power < data.mask)).any(axis=1)
    spent = totals >= data.budget * (1 - _NEAR)
    return spent & (no_multiplier | ~movable)


def _minimum_just_binds(linearised: Linearisation, nats: Array) -> NDArray[np.bool_]:
    """(links,): where the rate is at its minimum with no multiplier. A link that minimises power always has one."""
    data = linearised.data
    at_minimum = (data.min_rate > 0) & (nats <= data.min_rate * (1 + _NEAR))
    no_multiplier = linearised.state["weight"] >= 1 - _NEAR  # The weight is 1 / (1 + multiplier).
    return at_minimum & no_multiplier & (data.form != POWER)
