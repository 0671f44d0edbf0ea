"""One link's own problem in Pyomo, with the other links' powers as numbers."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.complementarity.powers import LOW_SNR, min_rate_relation
from qvimodels.complementarity.rules import translate_rules
from qvimodels.complementarity.utilities.climbing import Climber
from qvimodels.complementarity.utilities.soft_kinks import SoftKinks
from qvimodels.complementarity.utilities.translation import translate_utility
from qvimodels.expressions.link_constraints import finite_floor
from qvimodels.expressions.link_rules import stated_link_rules
from qvimodels.expressions.shared_rules import shared_rules
from qvimodels.game.game import Game
from qvimodels.game.links import links_of, require_model_size


class LinkModel:
    """Maximises link ``k``'s utility against ``power``, under all the game's constraints.

    Its variables are the link's powers as shares of its budget, on the subchannels that its mask leaves open.

    Attributes
    ----------
    subchannels
        Those that have a variable.
    floor, mask
        On those, as shares of the budget. The mask is at most 1.
    climber : Climber
    """

    def __init__(self, game: Game, k: int, power: Array) -> None:
        require_model_size(game, whole_game=False)
        self._game = game
        self._k = k
        self._link = links_of(game)[k]
        self._measured = links_of(game).measure(k, power)
        if self._link.best_effort:
            raise InputError(f"link {k} has a best-effort minimum rate, which needs a concave problem.")
        budget = self._link.budget
        self.subchannels = np.flatnonzero(self._link.mask > 0)
        self.floor = self._measured.floor[self.subchannels] / budget
        self.mask = np.minimum(self._link.mask[self.subchannels] / budget, 1.0)

        model = pyo.ConcreteModel()
        masks = dict(zip(self.subchannels.tolist(), self.mask.tolist(), strict=True))
        model.x = pyo.Var(masks, bounds=lambda _, n: (0, masks[n]), initialize=lambda _, n: masks[n] / len(masks))
        model.limits = pyo.ConstraintList()
        self._model = model
        self._watts = [budget * model.x[n] if n in masks else 0.0 for n in range(game.subchannels)]
        kinks = SoftKinks(model)
        self._add_objective_and_own_limits(kinks, typical_total=power[k].sum() or budget)
        self._add_shared_limits(power)
        self.climber = Climber(
            model,
            list(model.x.values()),
            kinks,
            significant=np.minimum(self.floor, self.mask),
            owners=np.zeros(len(masks), dtype=int),
        )

    def to_watts(self, shares: Array) -> Array:
        """(subchannels,), cut back to the mask and the budget."""
        power = np.zeros(self._game.subchannels)
        power[self.subchannels] = self._link.budget * shares / max(shares.sum(), 1.0)
        return np.minimum(power, self._link.mask)

    def to_shares(self, power: Array) -> Array:
        return power[self.subchannels] / self._link.budget

    def _add_objective_and_own_limits(self, kinks: SoftKinks, typical_total: float) -> None:
        link = self._link
        floor = self._measured.floor
        live = np.flatnonzero(np.isfinite(floor)).tolist()
        is_low = bool(link.budget / floor.min() < LOW_SNR)
        sinr: list[Any] = [0.0] * len(floor)
        nats = link.rate_model.nats_in_silence * (len(floor) - len(live))
        for n in live:
            scaled_floor = float(floor[n]) / link.budget
            model = link.rate_model[n]
            sinr[n] = model.sinr(self._model.x[n], scaled_floor)
            nats += model.in_pyomo(self._model.x[n], scaled_floor, low_sinr=is_low, kinks=kinks.of_numbers())

        rules = stated_link_rules(self._game, self._k)
        leaves = rules.leaves(
            power=self._watts,
            rate=rules.bits * nats,
            sinr=sinr,
            others=self._measured.others,
            floor=finite_floor(floor, link.budget),
        )
        samples = rules.samples(typical_total, self._measured)
        own = translate_utility(self._model, self._game, self._k, leaves=leaves, samples=samples, kinks=kinks)
        self._model.utility = pyo.Objective(expr=own.utility, sense=pyo.maximize)
        self._add([sum(self._model.x.values()) <= 1, min_rate_relation(nats, link.min_rate), *own.relations])

    def _add_shared_limits(self, power: Array) -> None:
        links = links_of(self._game)
        for shares, room in zip(links.cap_matrix(self._k), links.cap_room(self._k, power).tolist(), strict=True):
            if shares[self.subchannels].any():
                load = sum(float(shares[n]) * self._watts[n] for n in np.flatnonzero(shares))
                self._add([load / room <= 1 if room else load <= 0])
        if shared := shared_rules(self._game):
            everyone = power.tolist()
            everyone[self._k] = self._watts
            rules = translate_rules(self._model, shared, leaves=shared.leaves(everyone), samples=shared.samples(power))
            self._add(rules.relations())

    def _add(self, relations: list[Any]) -> None:
        for relation in relations:
            if relation is not None:
                self._model.limits.add(relation)
