"""The weighted sum of all the links' utilities in Pyomo, and its local optima."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyomo.environ as pyo

from qvimodels.common.errors import OutOfTime
from qvimodels.common.validation import Array
from qvimodels.complementarity.powers import PowerVariables, min_rate_relation
from qvimodels.complementarity.utilities.climbing import ROUGH, SHARP, WIDE, Climber
from qvimodels.complementarity.utilities.soft_kinks import SoftKinks
from qvimodels.complementarity.utilities.translation import translate_utility
from qvimodels.game.game import Game

_LEAST_CHANGE = 1e-3  # of what the first start moves in the sum: the least scale of any run


def maximise_sum_utility(game: Game, weights: Array, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
    """As `cooperative.cooperate`, for ``sum(weights * utility)``. The first run stays on its start's peak."""
    model = pyo.ConcreteModel()
    powers = PowerVariables(model, game, reference=starts[0])
    kinks = SoftKinks(model)
    _add_objective_and_limits(powers, weights, kinks)

    owners, subchannels = np.array(list(model.x)).T
    unit = np.array(powers.unit)[owners]
    noise_floor = powers.links.floors(np.zeros(game.noise.shape))
    significant = np.minimum(np.minimum(noise_floor, game.limits.mask), game.budget[:, None])[owners, subchannels]
    try:
        climber = Climber(
            model, list(model.x.values()), kinks, significant=significant / unit, owners=owners, deadline=deadline
        )
    except OutOfTime:
        return
    least_change = _LEAST_CHANGE * climber.change(starts[0][owners, subchannels] / unit)

    def in_watts(end: Array) -> Array:
        power = np.zeros(game.noise.shape)
        power[owners, subchannels] = end * unit
        return np.minimum(power, game.limits.mask) / np.maximum(power.sum(axis=1) / game.budget, 1.0)[:, None]

    highest = -np.inf
    for number, start in enumerate(starts):
        end = climber.climb(start[owners, subchannels] / unit, WIDE if number else ROUGH, least_change=least_change)
        yield in_watts(end)
        # Only a new best is worth finishing. But under constraints the highest end so far need not be feasible.
        value = climber.value(end)
        if value > highest or (kinks and game.constraints):
            yield in_watts(climber.climb(end, SHARP, least_change=least_change))
        highest = max(highest, value)


def _add_objective_and_limits(powers: PowerVariables, weights: Array, kinks: SoftKinks) -> None:
    model = powers.model
    relations = [*powers.caps().values(), *powers.shared_rules().relations()]
    terms = []
    for k, weight in enumerate(weights.tolist()):
        x = powers.allocation(k, model.x)
        rate = powers.rate(k, x, kinks.of_numbers())
        leaves = powers.leaves(k, x, rate)
        own = translate_utility(model, powers.game, k, leaves=leaves, samples=powers.samples(k), kinks=kinks)
        relations += [powers.budget(k, x), min_rate_relation(rate, powers.links[k].required_rate)]
        relations += [*powers.masks(k, x).values(), *own.relations]
        if weight:
            terms.append(weight * own.utility)
    model.limits = pyo.ConstraintList()
    for relation in relations:
        if relation is not None:
            model.limits.add(relation)
    model.goal = pyo.Objective(expr=sum(terms), sense=pyo.maximize)
