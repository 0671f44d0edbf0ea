"""The allocation that the links would choose together, as a local optimum from IPOPT."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from qvimodels.common.errors import OutOfTime
from qvimodels.common.validation import Array
from qvimodels.complementarity.powers import PowerVariables, min_rate_relation
from qvimodels.game.game import Game
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.ipopt.scaled_program import IpoptInput
from qvimodels.variational.program import Program

_IPOPT_OPTIONS = {"bound_relax_factor": 0.0, "max_iter": 500, "mu_init": 1e-3, "bound_push": 1e-6, "tol": 1e-10}


class GoalForm(NamedTuple):
    """A goal as this model writes it. With both fields off it is ``sum_k w_k R_k``."""

    least_rate: bool = False  # ``min_k w_k R_k`` in place of the sum
    per_consumed_power: bool = False  # divided by the power that all the links consume


def cooperate(game: Game, goal: GoalForm, weights: Array, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
    """Maximise the goal from each start in turn, under every constraint of the game.

    The goals are written here anew, in Pyomo, as an independent check of the other cooperative methods.

    Parameters
    ----------
    weights : (links,)
    starts : each (links, subchannels), in watts
        The first sets the units, so no link may be silent in it.

    Yields
    ------
    (links, subchannels), in watts
        Where IPOPT ends, whether or not it converged. Nothing, if the derivatives would overrun the deadline.
    """
    cooperative = _CooperativeModel(game, goal, weights, reference=starts[0])
    try:
        program = Program(cooperative.model, deadline)
    except OutOfTime:
        return
    instance = Instance(program)
    runner = IpoptRunner(instance, deadline=deadline)
    for start in starts:
        cooperative.start_from(start)
        run = runner.run(IpoptInput(program.values(), instance.bounds), _IPOPT_OPTIONS)
        program.load(run.x)
        yield cooperative.powers.read()


class _CooperativeModel:
    """Maximises ``model.rate``, or ``model.rate / model.consumed``. Both are 1 at the reference.

    The two totals are variables of their own, since their plain ratio would have a dense Hessian.
    """

    def __init__(self, game: Game, goal: GoalForm, weights: Array, reference: Array) -> None:
        model = pyo.ConcreteModel()
        self.model = model
        self.powers = PowerVariables(model, game, reference)
        model.limits = pyo.ConstraintList()
        self._add_limits([*self.powers.caps().values(), *self.powers.shared_rules().relations()])
        weighted_rates = [float(weights[k]) * self._add_link(k) for k in range(game.links)]

        model.rate = pyo.Var()
        if goal.least_rate:
            least_at_reference = min(map(pyo.value, weighted_rates))
            self._rate_bounds = [rate / least_at_reference for rate in weighted_rates]
            self._add_limits([model.rate <= bound for bound in self._rate_bounds])
        else:
            total = sum(weighted_rates)
            self._rate_bounds = [total / pyo.value(total)]
            model.limits.add(model.rate == self._rate_bounds[0])

        model.consumed = pyo.Var(bounds=(0, None))
        amplifiers = sum(model.power[k, n] / float(game.amplifier_efficiency[k]) for k, n in model.usable)
        consumed = amplifiers + float(game.circuit_power.sum())
        self._consumed = consumed / pyo.value(consumed)
        model.limits.add(model.consumed == self._consumed)

        value = model.rate / model.consumed if goal.per_consumed_power else model.rate
        model.goal = pyo.Objective(expr=game.links * value, sense=pyo.maximize)

    def start_from(self, power: Array) -> None:
        """Set the variables to match ``power``, (links, subchannels) in watts."""
        for (k, n), variable in self.model.x.items():
            variable.set_value(float(power[k, n]) / self.powers.unit[k])
        self.model.rate.set_value(min(map(pyo.value, self._rate_bounds)))
        self.model.consumed.set_value(pyo.value(self._consumed))

    def _add_link(self, k: int) -> Any:
        """Add link ``k``'s own constraints, and return its rate in nats."""
        powers = self.powers
        x = powers.allocation(k, self.model.x)
        rate = powers.rate(k, x)
        self._add_limits([powers.budget(k, x), min_rate_relation(rate, powers.links[k].required_rate)])
        self._add_limits(list(powers.masks(k, x).values()))
        self._add_limits(powers.own_rules(k, x, rate, with_utility=False).relations())
        return rate

    def _add_limits(self, relations: list[Any]) -> None:
        for relation in relations:
            if relation is not None:
                self.model.limits.add(relation)
