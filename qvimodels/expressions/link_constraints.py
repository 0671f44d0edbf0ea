"""The rules that the game's constraints write over one link's `LinkView`."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.expressions.link_view import link_view
from qvimodels.expressions.rule_set import RuleSet
from qvimodels.expressions.rule_sizes import RuleSizes, sample_allocations
from qvimodels.expressions.rule_violations import checked_excesses
from qvimodels.expressions.trees import Leaves
from qvimodels.game.game import Game
from qvimodels.game.links import ROUNDING, Measurement, links_of
from qvimodels.game.rates.base import Conic

_DEAD_FLOOR_FACTOR = 1e9  # The whole budget then gives a dead subchannel an SNR below 1e-9.


def finite_floor(floor: Array, budget: float) -> Array:
    """``floor`` with a very large number for each dead subchannel: the modelling layers take no infinity."""
    live = np.isfinite(floor)
    return np.where(live, floor, _DEAD_FLOOR_FACTOR * (floor[live].max() + budget))


def negligible_under(floor: Array, budget: float) -> float:
    """The power, in watts, that is only rounding beside this floor and budget.

    `Links.negligible_power` is the same at the noise floor, and serves the certificate. This one counts the
    interference too, as a link's program does.
    """
    return float(ROUNDING * min(floor.min(), budget))


class LinkConstraints(RuleSet):
    """The rules that the constraints at these ``places`` of the game give link ``k``.

    The leaves are the link's power, rate, SINRs, floor and the others' powers. The rate and the SINRs are leaves so
    that each route can put in the form of them that suits its solver.

    Attributes
    ----------
    view
        What the user's functions were given.
    link
        What it knows about itself.
    budget
        In watts.
    bits
        The bit/s of one nat on a subchannel.
    """

    def __init__(self, game: Game, k: int, places: Iterable[int]) -> None:
        view = link_view(game, k)
        super().__init__(
            given=[view.power, view.rate, view.sinr, view.others, view.floor],
            chosen=[view.power, view.rate, view.sinr],
            what="link.power or link.rate",
        )
        self.view = view
        self.link = links_of(game)[k]
        self.budget = game.budget[k]
        self.bits = links_of(game).bits
        self.kept_in_silence.add(id(view.floor))
        for place in places:
            constraint = game.constraints[place]
            where = f"constraints[{place}] ({type(constraint).__name__}) on link {k}"
            self.add(place, partial(constraint.rules, view), where, convex=place not in game.stated)

    def leaves(self, *, power: Any, rate: Any, sinr: Any, others: Any, floor: Any) -> Leaves:
        """Numbers or expressions for the leaves, in the shapes and units of `LinkView`."""
        view = self.view
        return {
            id(view.power): power,
            id(view.rate): rate,
            id(view.sinr): sinr,
            id(view.others): others,
            id(view.floor): floor,
        }

    def leaves_under(self, measured: Measurement, *, power: Any, nats: Any, sinr: Any) -> Leaves:
        """The leaves for this power, rate and SINR, with the floor and the others' powers as ``measured``."""
        floor = finite_floor(measured.floor, self.budget)
        return self.leaves(power=power, rate=self.bits * nats, sinr=sinr, others=measured.others, floor=floor)

    def values(self, power: Array, measured: Measurement) -> Leaves:
        """The leaves as numbers, if the link sends ``power``."""
        nats = np.float64(self.link.rate(power, measured.floor))
        return self.leaves_under(
            measured, power=power, nats=nats, sinr=self.link.rate_model.sinr(power, measured.floor)
        )

    def scaled_sinr(self, power: Any, sizes: Array, floor: Array) -> Conic:
        """The SINRs of the CVXPY ``power``, whose entries are of about these (N,) ``sizes``. Zeros if none is read."""
        if id(self.view.sinr) not in self.used:
            return Conic(np.zeros(len(sizes)), constraints=[])
        return self.link.rate_model.scaled_sinr(sizes / floor, power / sizes)

    def samples(self, typical: Array | float, measured: Measurement) -> list[Leaves]:
        """The leaves at a few sample allocations: of about these (N,) powers, or roughly even with about this total."""
        subchannels = len(measured.floor)
        power = np.asarray(typical) if np.ndim(typical) else np.full(subchannels, typical / subchannels)
        return [self.values(sample, measured) for sample in sample_allocations(power)]

    def sizes_near(self, typical: Array | float, measured: Measurement) -> RuleSizes:
        """A solver's sizes, for allocations of about these (N,) powers, or with about this total."""
        return self.sizes(self.samples(typical, measured))

    def excesses_at(self, power: Array, measured: Measurement) -> list[Array]:
        """The `checked_excesses` of the rules, if the link sends ``power``."""
        total = power.sum() or negligible_under(measured.floor, self.budget)
        nearby = self.samples(power, measured)
        even = self.samples(total, measured)
        return checked_excesses(self, self.values(power, measured), nearby=nearby, even=even)

    def shortfall_at(self, power: Array, measured: Measurement) -> float:
        """The worst excess of a constraint that asks for rate, as a minimum does. Minus infinity if none asks."""
        asking = [
            number for number, rule in enumerate(self.rules) if rule.from_constraint and rule.involves(self.view.rate)
        ]
        if not asking:
            return -np.inf
        excesses = self.excesses_at(power, measured)
        return max(float(excesses[number].max()) for number in asking)
